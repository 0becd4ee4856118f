"""An RS-485 line of OPET boards. It is held for one request at a time, never for a sweep."""

from collections.abc import Callable
from typing import TypeVar

from drivers.errors import InstrumentError
from drivers.transports.serial import SerialLink, SerialOptions

Parsed = TypeVar("Parsed")

IS_IDLE = "*OPC?"
_FIRST_ADDRESS = ord("@")


class UnknownCommand(InstrumentError):
    """The board's firmware lacks it, or the request was damaged on the way."""


class OpetBus(SerialLink):
    """A reply names its command but not its board, and a busy board answers when it is done.

    So a command that went unanswered is sent to no board for a further time-out: the late reply
    would pass for the other's.
    """

    def __init__(self, options: SerialOptions) -> None:
        super().__init__(options)
        self._owed_until: dict[str, float] = {}

    def abandon(self) -> None:
        """The line stays open for the other boards."""

    def request(
        self, unit: int, text: str, parse: Callable[[list[str]], Parsed], timeout: float
    ) -> Parsed | None:
        """The reply's values, parsed; None if none came whole. `parse` may raise ValueError."""
        name = text.partition("\t")[0].rstrip("?")
        with self.lock:
            try:
                self.tap.sleep(max(self._owed_until.pop(name, 0.0) - self.tap.monotonic(), 0))
                self.discard_input()
                self.write(f"{chr(_FIRST_ADDRESS + unit)}#{text}\n".encode())
                values = self._values(name, self.tap.monotonic() + timeout)
            except InstrumentError:
                self.close()
                raise
            if values is None:
                # Whose "idle" it was matters little: a board that is not gives no other reply.
                if text != IS_IDLE:
                    self._owed_until[name] = self.tap.monotonic() + timeout
                return None
        if values == ["?"]:
            raise UnknownCommand(f"the board does not know the command {name}")
        try:
            return parse(values)
        except ValueError:
            return None

    def _values(self, name: str, deadline: float) -> list[str] | None:
        """An adapter's echo starts with an address, so it is passed over like any stray line."""
        while line := self.read_line(deadline - self.tap.monotonic()):
            first, *values = line.decode("ascii", "replace").strip().split("\t")
            if first.rstrip("?") == name:
                return values
            # The firmware answers *OPC? with a bare 1, where its manual repeats the command.
            if not values and (first == "?" or (first == "1" and IS_IDLE.startswith(name))):
                return [first]
        return None
