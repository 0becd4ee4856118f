"""Names come from files, instruments and other sites. None of them may command the terminal."""

import io
import re
import sys
from typing import TextIO

# Control characters but tab and line feed, and those that reorder the text around them.
_ACTIVE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def inert(text: str) -> str:
    """With each character that a terminal would act on spelt out, as `\\x1b`."""
    return _ACTIVE.sub(lambda found: ascii(found[0])[1:-1], text)


class _Guarded(io.TextIOWrapper):
    def __init__(self, stream: io.TextIOWrapper) -> None:
        self.verbatim = stream
        super().__init__(
            stream.buffer,
            stream.encoding,
            stream.errors,
            line_buffering=stream.line_buffering,
            write_through=True,
        )

    def write(self, text: str) -> int:
        super().write(inert(text))
        return len(text)


def guard_streams() -> None:
    """Make all that is printed or logged inert, whichever command does it."""
    if type(sys.stdout) is io.TextIOWrapper:
        # A terminal without ° or ² must not stop a command.
        sys.stdout.reconfigure(errors="replace", write_through=True)
        sys.stdout = _Guarded(sys.stdout)
    if type(sys.stderr) is io.TextIOWrapper:
        sys.stderr = _Guarded(sys.stderr)


def verbatim(stream: TextIO) -> TextIO:
    """The stream without its guard: for Rich's own colours, and for data that goes to a file."""
    return getattr(stream, "verbatim", stream)
