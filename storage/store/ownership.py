"""What root makes in another account's folder belongs to that account.

Otherwise one command run with sudo leaves a store or an upload folder that the service cannot use.
"""

import os
from contextlib import suppress
from pathlib import Path


def hand_over(made: Path) -> None:
    """Give what this process has just made to the owner of its folder."""
    # Some file systems have no owners, and a network one may not take root's word.
    with suppress(OSError):
        if os.geteuid() == 0 and (folder := made.parent.stat()).st_uid != 0:
            os.chown(made, folder.st_uid, folder.st_gid, follow_symlinks=False)


def make_folders(folder: Path) -> None:
    for each in (*reversed(folder.parents), folder):
        if not each.is_dir():
            each.mkdir(exist_ok=True)
            hand_over(each)


def make_file(path: Path) -> None:
    """An empty one, with its folders, unless there is one."""
    path = Path(os.path.realpath(path))
    make_folders(path.parent)
    with suppress(FileExistsError):
        path.touch(0o644, exist_ok=False)
        hand_over(path)
