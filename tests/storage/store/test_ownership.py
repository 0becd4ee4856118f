import os

import pytest

from storage.store.database import open_for_writing
from storage.store.errors import StoreError
from tests.storage.upload.fleet import Site

SERVICE = (54321, 54322)


def owners(folder):
    return {(path.lstat().st_uid, path.lstat().st_gid) for path in folder.rglob("*")}


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_all_that_root_makes_in_the_services_folder_is_the_services(tmp_path):
    os.chown(tmp_path, *SERVICE)
    site = Site(tmp_path, to="nas/pv", store="deep/er/site.db").measure()
    site.upload()
    with site.writing():
        assert len(site.batches()) == len(list(tmp_path.rglob("*-wal"))) == 1
        assert owners(tmp_path) == {SERVICE}


def test_no_store_is_made_under_the_name_of_anothers_log(tmp_path):
    Site(tmp_path).measure()
    with pytest.raises(StoreError, match="is part of the store"):
        open_for_writing(tmp_path / "site.db-wal", create=True)
    assert [path.name for path in tmp_path.iterdir()] == ["site.db"]
