"""Refuse a folder whose disk is not mounted: batches would go to the controller's own instead."""

import os
from contextlib import suppress
from pathlib import Path

from storage.store.witness import Witness
from storage.upload.errors import UploadError
from storage.upload.names import site_folder

_FSTAB = Path("/etc/fstab")


class FolderGuard:
    """What it remembers is kept outside the store, since that may have begun anew."""

    def __init__(self, root: Path, site: str, store: Path, config_folder: Path) -> None:
        self._root, self._ours, self._store = root, root / site_folder(site), store
        self._witness = Witness("upload", self._ours, config_folder, store.parent)

    def check(self, *, last_sent: str | None, is_meant: bool) -> None:
        """`is_meant` takes the folder as it is, unless /etc/fstab names its disk as well."""
        root, known = self._root.resolve(), self._witness.recall()
        for mount in _in_fstab():
            if root.is_relative_to(mount) and not _is_mounted(mount):
                raise UploadError(
                    f"{self._root} is on {mount}, which is not mounted: mount its disk"
                )
        if is_meant and root.is_dir():
            return
        if not _is_mounted(mount := Path(known.get("mount", root.anchor))):
            raise UploadError(self._gone(f"nothing is mounted at {mount}"))
        if not (last_sent or known) or self._ours.is_dir():
            return
        # A site that was renamed has its batches under the old name.
        if last_sent and any(root.glob(f"*/*/{last_sent}")):
            return
        if not root.is_dir():
            raise UploadError(self._gone("there is no such folder"))
        # Batches may be taken away, but an empty mount point is another folder than before.
        own_disks = {Path(root.anchor).stat().st_dev, self._store.stat().st_dev}
        if root.stat().st_dev in own_disks and known.get("inode") != root.stat().st_ino:
            raise UploadError(self._gone("in its place is a folder with none of the batches"))

    def remember(self) -> None:
        with suppress(OSError):
            root = self._root.resolve()
            mount = next(each for each in (root, *root.parents) if os.path.ismount(each))
            self._witness.remember({"mount": str(mount), "inode": root.stat().st_ino})

    def _gone(self, sign: str) -> str:
        return (
            f"{self._root} has gone ({sign}): mount its disk or, to begin again, make the "
            "folder and run `ivdaq upload --resend all`"
        )


def _in_fstab() -> list[Path]:
    """Bind mounts are left out: one within a disk cannot be told from a plain folder."""
    try:
        rows = [line.split() for line in _FSTAB.read_text(errors="replace").splitlines()]
    except OSError:
        return []
    places = (x[1] for x in rows if len(x) > 3 and x[0][0] != "#" and "bind" not in x[3])
    return [Path(place.replace(r"\040", " ")) for place in places if place.startswith("/")]


def _is_mounted(place: Path) -> bool:
    # Looking inside makes an automount happen, or fail.
    return os.path.isdir(f"{place}/.") and os.path.ismount(place.resolve())  # noqa: PTH112
