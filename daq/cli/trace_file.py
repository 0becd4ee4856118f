"""`--trace FILE`: keep what was said on the wires while a command ran."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.common import Failure, WrongUsage, warn

if TYPE_CHECKING:
    from config.loading import Config

TraceOption = Annotated[
    Path | None,
    typer.Option("--trace", metavar="FILE", help="Record the exchange on the wire in this file."),
]
Ask = Callable[[dict[str, Any]], dict[str, Any]]


def check_trace_path(path: Path, config: "Config") -> None:
    """Refuse, before any instrument is touched, a file that cannot be written or must not be."""
    from drivers.tracing.transcript import FIRST_LINE

    try:
        real, store = os.path.realpath(path), os.path.realpath(config.store_path)
        if real in (store + ending for ending in ("", "-wal", "-shm", "-journal")):
            raise WrongUsage(f"{path} is the site's store: name another file for --trace")
        is_new = not path.exists()
        if not is_new and not (path.is_file() and _starts_as(path, FIRST_LINE.encode())):
            raise WrongUsage(f"{path} exists and is not a trace: name another file for --trace")
        path.open("ab").close()
        if is_new:
            Path(real).unlink()
    except OSError as error:
        raise WrongUsage(f"cannot write the trace to {path}: {error.strerror}") from None


def _starts_as(path: Path, start: bytes) -> bool:
    """An empty file does too."""
    with path.open("rb") as file:
        return file.read(len(start)) in (start, b"")


@contextmanager
def tracing(path: Path | None, ask: Ask) -> Iterator[None]:
    """The file is written however the block ends: a failure is what a trace is wanted for."""
    if path is None:
        yield
        return
    request = {"do": "trace", **ask({"do": "trace"})}
    try:
        yield
    finally:
        pages = [ask(request)]
        while not pages[-1]["is_last"]:
            pages.append(ask(request))
        try:
            path.write_text("".join(page["text"] for page in pages), encoding="utf-8")
        except OSError as error:
            raise Failure(f"cannot write the trace to {path}: {error.strerror}") from None
        if pages[0]["is_cut"]:
            warn("the trace reached its limit of size or time, and lacks what came after")
        print(f"Wrote the trace to {path}.", file=sys.stderr)
