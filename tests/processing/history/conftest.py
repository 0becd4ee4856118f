import pytest

from tests.storage.chronicle import Chronicle


@pytest.fixture
def site(tmp_path, monkeypatch):
    chronicle = Chronicle(tmp_path, monkeypatch)
    yield chronicle
    chronicle.stop()
