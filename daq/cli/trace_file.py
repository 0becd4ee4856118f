"""`--trace FILE`: keep what was said on the wires while a command ran."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.common import WrongUsage, warn
from daq.cli.output_files import Kind, check_replaceable, written_whole

if TYPE_CHECKING:
    from config.loading import Config

TraceOption = Annotated[
    Path | None,
    typer.Option("--trace", metavar="FILE", help="Record the exchange on the wire in this file."),
]
Ask = Callable[[dict[str, Any]], dict[str, Any]]
TRACE = Kind("a trace", (), rb"# ivdaq trace, format ")


def check_trace_path(path: Path, config: "Config") -> None:
    """Refuse, before any instrument is touched, a file that cannot be written or must not be."""
    real, store = Path(os.path.realpath(path)), config.store_path.resolve()
    # The command itself may be about to make the store.
    if real == store or str(real).startswith(f"{store}-"):
        raise WrongUsage(f"{path} is kept for the site's store; choose another name")
    check_replaceable(path, TRACE)
    is_device = path.is_char_device() or path.is_fifo()
    if path.is_dir() or not (is_device or os.access(f"{real.parent}/", os.W_OK)):
        raise WrongUsage(f"cannot write {path}: name a file in a folder that you may write to")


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
        with written_whole(path, TRACE) as file:
            file.writelines(page["text"] for page in pages)
        if pages[0]["is_cut"]:
            warn("the trace reached its limit of size or time, and lacks what came after")
        print(f"Wrote the trace to {path}.", file=sys.stderr)
