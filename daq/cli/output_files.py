"""Write a command's output, in place of nothing but a file of the same kind."""

import io
import os
import re
import secrets
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TextIO

from daq.cli.common import Failure, WrongUsage
from daq.cli.terminal import verbatim
from storage.store.side_files import store_behind

_HEAD_BYTES = 4096


class Kind(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    """A text file with such a name is plainly meant to be replaced."""
    ours: bytes
    """How a file that ivdaq wrote begins, whatever its name."""


CSV = Kind("a CSV file", (".csv", ".tsv", ".txt"), rb"(\w+,)*site,(\w+,)+time,")
PAGE = Kind("a web page", (".html", ".htm"), rb"<!doctype html>")
REPORT = Kind("an ivdaq report", (), rb"(?s)<!doctype html>.*<title>PV module performance: ")
"""For a name that the user did not choose."""


def check_replaceable(path: Path, kind: Kind, inputs: Sequence[Path] = ()) -> None:
    if store := store_behind(path):
        raise WrongUsage(f"{path} is part of the store {store}; choose another name")
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise WrongUsage(f"{path} is being read, so it cannot be the output; choose another name")
    if path.is_block_device() or (path.is_file() and not _is_of(kind, path)):
        raise WrongUsage(
            f"{path} exists and is not {kind.name}; choose another name, or remove it first"
        )


def _is_of(kind: Kind, path: Path) -> bool:
    from config.text import declared_encoding

    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    is_text = b"\0" not in head or declared_encoding(head)
    is_named = Path(os.path.realpath(path)).suffix.lower() in kind.suffixes
    is_store = head.startswith(b"SQLite format 3\0")
    return not head or bool(re.match(kind.ours, head) or (is_named and is_text and not is_store))


@contextmanager
def standard_output() -> Iterator[TextIO]:
    """Data goes to a file or a pipe exactly as it is."""
    stream = sys.stdout if sys.stdout.isatty() else verbatim(sys.stdout)
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(encoding="utf-8", errors="replace")
    yield stream
    stream.flush()


@contextmanager
def written_whole(path: Path, kind: Kind, inputs: Sequence[Path] = ()) -> Iterator[TextIO]:
    """A file that appears only when it is complete."""
    check_replaceable(path, kind, inputs)
    # A device or a pipe cannot be renamed into place.
    special = path.exists() and not path.is_file()
    target = Path(os.path.realpath(path))
    partial = path if special else target.with_name(f".ivdaq-{secrets.token_hex(4)}.partial")
    try:
        with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        if not special:
            partial.replace(target)
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not special:
            with suppress(OSError):
                partial.unlink()
