import pytest

from storage.files import ReadOptions, read_file


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file."""

    def run(content, name="sample.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path, ReadOptions(**options))

    return run
