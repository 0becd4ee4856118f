"""Files and folders on a command line, as the files to read."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

_NOT_DATA = re.compile(
    r"[.~].*|(readme|licen[cs]e|copying)\b.*|(run|sensor)_info_.*|adc_pairs_.*|plt_.*|"
    r".*\.(md|rst|pdf|png|jpe?g|gif|svg|html?|docx?|toml|cfg|ini|log|py|r|db|db-wal|db-shm)",
    re.I,
)


class Found(NamedTuple):
    path: Path
    named: bool
    """False for a file in a folder, which need not be a measurement."""


def find_files(paths: Iterable[Path]) -> list[Found]:
    """In the order given; a folder's files by name. An empty folder stands for itself."""
    found = []
    for path in paths:
        inside = []
        for folder, folders, names in os.walk(path):
            folders[:] = sorted((name for name in folders if name[0] != "."), key=_natural)
            files = (Path(folder, name) for name in sorted(names, key=_natural))
            inside += [
                file for file in files if file.is_file() and not _NOT_DATA.fullmatch(file.name)
            ]
        found += [Found(file, False) for file in inside] or [Found(path, True)]
    return found


def _natural(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def printable(name: object) -> str:
    """A file's name as valid text, whatever bytes it has."""
    return os.fsencode(str(name)).decode(errors="replace")
