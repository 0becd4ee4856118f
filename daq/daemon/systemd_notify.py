"""systemd's notification protocol, sd_notify(3). Without systemd it does nothing."""

import os
import socket
import time
from contextlib import suppress


def child_environment() -> dict[str, str]:
    """Ours, less the socket: only the daemon itself may speak to systemd."""
    return {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        limit = os.environ.get("WATCHDOG_USEC", "")
        for_us = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._pause = int(limit) / 4e6 if for_us and limit.isdigit() else None
        self._fed_at = float("-inf")

    def send(self, message: str) -> None:
        if self._address:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as peer, suppress(OSError):
                peer.setblocking(False)
                peer.sendto(message.encode(), self._address)

    def feed_watchdog(self) -> None:
        if self._pause is not None and time.monotonic() - self._fed_at >= self._pause:
            self._fed_at = time.monotonic()
            self.send("WATCHDOG=1")
