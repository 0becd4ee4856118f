"""The files that belong to a store, whether or not they exist at the moment."""

import os
from pathlib import Path

_SUFFIXES = ("-wal", "-shm", "-journal", "-upload")


def store_behind(path: Path) -> Path | None:
    """The store that keeps its log or its lock under this name."""
    name = os.path.realpath(path)
    # The store is not opened to make sure: closing it would drop this process's locks on it.
    stores = (Path(name.removesuffix(each)) for each in _SUFFIXES if name.endswith(each))
    return next(filter(Path.is_file, stores), None)
