"""Cut received bytes into lines, without what an RS-485 adapter adds to them.

A two-wire adapter may hear its own request, and pass it on as an echo. As the line turns round
it may also make a byte of its own, all zeros or all ones.
"""

import re
from collections import deque

_BETWEEN_LINES = b"\x00\xff \t\r\n"
_MOST_ECHOES = 100


class Lines:
    def __init__(self, endings: bytes) -> None:
        """A line ends at any byte of `endings`."""
        self._ending = re.compile(b"[%s]" % endings)
        self._buffer = b""
        self._echoes: deque[bytes] = deque(maxlen=_MOST_ECHOES)

    def __len__(self) -> int:
        return len(self._buffer)

    def add(self, received: bytes) -> None:
        self._buffer += received

    def expect_echo(self, sent: bytes) -> None:
        """Drop these bytes once, if they come back ahead of the next line."""
        # Up to the first byte of its ending, or the echo would be a line before it is whole.
        if text := sent.strip():
            self._echoes.append(sent.lstrip()[: len(text) + 1])

    def take(self) -> bytes | None:
        """The next whole line that is not blank, if there is one."""
        self._drop_echoes()
        if not (found := self._ending.search(self._buffer)):
            return None
        line, self._buffer = self._buffer[: found.start()], self._buffer[found.end() :]
        self._echoes.clear()
        return line

    def discard(self) -> None:
        """Drop everything but the start of an echo, whose end would pass for a reply."""
        self._drop_echoes()
        while found := self._ending.search(self._buffer):
            self._buffer = self._buffer[found.end() :]
            self._drop_echoes()
        if self._buffer and not any(echo.startswith(self._buffer) for echo in self._echoes):
            self._buffer = b""

    def _drop_echoes(self) -> None:
        self._buffer = self._buffer.lstrip(_BETWEEN_LINES)
        while self._buffer and (echo := next(filter(self._buffer.startswith, self._echoes), b"")):
            self._echoes.remove(echo)
            self._buffer = self._buffer[len(echo) :].lstrip(_BETWEEN_LINES)
