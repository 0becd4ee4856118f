import pytest

from tests.storage.upload.fleet import Site


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path).measure()


@pytest.fixture
def central(tmp_path):
    return tmp_path / "central.db"
