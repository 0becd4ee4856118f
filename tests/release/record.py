"""Copies of what the release wrote."""

import gzip
import shutil
import tarfile
from pathlib import Path

FROZEN = Path(__file__).with_name("frozen")


def thaw(folder):
    """Put site.toml, site.db, batches/ and fleet/ into a folder."""
    shutil.copy(FROZEN / "site.toml", folder)
    (folder / "site.db").write_bytes(gzip.decompress((FROZEN / "site.db.gz").read_bytes()))
    for name in ("batches", "fleet"):
        with tarfile.open(FROZEN / f"{name}.tar.gz") as archive:
            archive.extractall(folder, filter="data")
    return folder
