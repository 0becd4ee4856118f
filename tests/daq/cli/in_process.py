"""Run a command without starting a process, for tests that try every command."""

import io
import sys
from types import SimpleNamespace
from unittest.mock import patch

from daq.cli import main


class _Kept(io.BytesIO):
    is_terminal = False

    def isatty(self):
        return self.is_terminal

    def close(self):
        pass


def run(*arguments, terminal=False):
    """An exception that escapes is what a user would see as a traceback."""
    out, err = _Kept(), _Kept()
    out.is_terminal = terminal
    streams = {
        "stdout": io.TextIOWrapper(out, "utf-8", write_through=True),
        "stderr": io.TextIOWrapper(err, "utf-8", "backslashreplace", write_through=True),
    }
    with patch.multiple(sys, argv=["ivdaq", *map(str, arguments)], **streams):
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
    return SimpleNamespace(status=status, out=out.getvalue().decode(), err=err.getvalue().decode())
