"""A file through which the kernel reads an instrument, and which may block for ever."""

import threading
from pathlib import Path

from drivers.errors import InstrumentError
from drivers.transports.link import Link, cause_of

_PAGE_BYTES = 4096


class FileLink(Link):
    def __init__(self) -> None:
        super().__init__()
        self._reader: threading.Thread | None = None

    def read(self, path: Path, timeout: float) -> bytes:
        return self.tap.fetch(b"read " + bytes(path), lambda: self._read(path, timeout))

    def _read(self, path: Path, timeout: float) -> bytes:
        """No call interrupts the kernel's read, so a late one is left to its thread."""
        outcome: list[bytes | OSError] = []

        def work() -> None:
            try:
                with path.open("rb") as file:
                    outcome.append(file.read(_PAGE_BYTES))
            except OSError as error:
                outcome.append(error)

        with self.lock:
            if self._reader and self._reader.is_alive():
                raise InstrumentError(f"an earlier read of {path} still hangs")
            self._reader = threading.Thread(target=work, name="sysfs", daemon=True)
            self._reader.start()
            self._reader.join(timeout)
            if self._reader.is_alive():
                raise InstrumentError(f"{path} gave nothing in {timeout:g} s")
        if isinstance(outcome[0], OSError):
            raise InstrumentError(f"cannot read {path}: {cause_of(outcome[0])}")
        return outcome[0]

    def _open(self) -> None:
        """Each read opens the file anew, which is what starts a measurement."""

    def _close(self) -> None:
        """Nothing stays open."""
