import os
import shutil

import pytest

from storage.upload import mounts
from storage.upload.errors import UploadError
from tests.storage.upload.fleet import Site


def batches(folder):
    return [each for each in folder.rglob("*") if each.is_file()]


@pytest.mark.parametrize("store_began_anew", [False, True])
@pytest.mark.parametrize("leaves_mount_point", [False, True])
def test_nothing_is_sent_into_the_place_of_a_missing_disk(
    site, store_began_anew, leaves_mount_point
):
    site.upload()
    away = site.drop.rename(site.folder / "unmounted")
    if leaves_mount_point:
        site.drop.mkdir()
    if store_began_anew:
        site.store.unlink()
    site.time += 600
    site.measure(2)
    with pytest.raises(UploadError, match="mount its disk"):
        site.upload()
    assert (batches(site.drop), site.backlog().sweeps) == ([], 2)
    away.replace(site.drop)
    assert site.upload().sweeps == 2


def test_batches_may_be_taken_away_and_a_new_folder_accepted(site):
    site.upload()
    for each in site.drop.iterdir():
        shutil.rmtree(each)
    assert site.measure(1).upload().sweeps == 1
    site.drop.rename(site.folder / "old")
    site.drop.mkdir()
    assert site.upload(resend=range(1, 99)).sweeps == 4
    assert site.measure(1).upload().sweeps == 1


def test_a_disk_that_was_mounted_is_missed_though_batches_lie_under_it(site, monkeypatch):
    with monkeypatch.context() as mounted:
        mounted.setattr(os.path, "ismount", lambda path: path in (site.drop, path.parent))
        site.upload()
    with pytest.raises(UploadError, match="nothing is mounted at"):
        site.measure(1).upload()


def test_even_the_first_upload_waits_for_a_disk_in_fstab(tmp_path, monkeypatch):
    (folder := tmp_path / "my nas").mkdir()
    place = str(folder).replace(" ", r"\040")
    (tmp_path / "fstab").write_text(f"# disks\n\nnas:/pv {place} nfs nofail 0 0\n")
    monkeypatch.setattr(mounts, "_FSTAB", tmp_path / "fstab")
    site = Site(folder).measure()
    with pytest.raises(UploadError, match="which is not mounted"):
        site.upload()
    assert not site.drop.exists()
