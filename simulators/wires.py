"""Serve a device on a loopback socket or a pseudo-terminal, to be met as hardware would be."""

import errno
import os
import select
import socket
import threading
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from simulators.device import Device, FileDevice, HangUp

_PIECE_SECONDS = 0.001


@dataclass
class Adapter:
    """What an RS-485 adapter, or a gateway's, does to the bytes. It may be changed at any time."""

    echo: bool = False
    """Its receiver stays on, so it passes on whatever it sends."""
    zero: bool = False
    """It makes a zero byte as the line turns round after each request."""
    piece: int | None = None
    """The bytes that it passes on at a time, as a USB adapter's timer cuts them."""
    cut: bool = False
    """The bus behind it is broken: no device hears or is heard."""

    def reflect(self, request: bytes) -> bytes:
        return request * self.echo + b"\0" * self.zero

    def deliver(self, data: bytes, send: Callable[[bytes], object]) -> None:
        while self.piece and len(data) > self.piece:
            send(data[: self.piece])
            data = data[self.piece :]
            time.sleep(_PIECE_SECONDS)
        if data:
            send(data)


class Wire:
    def __init__(self, device: Device) -> None:
        self.device = device
        self.adapter = Adapter()
        self._threads: list[threading.Thread] = []
        self._closed, self._closing = socket.socketpair()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closing.close()
        while self._threads:
            self._threads.pop(0).join()
        self._closed.close()

    def _start(self, work: Callable[..., None], *arguments: object) -> None:
        thread = threading.Thread(target=work, args=arguments, name="wire", daemon=True)
        thread.start()
        self._threads[:] = [*(other for other in self._threads if other.is_alive()), thread]

    def _wait_for(self, descriptor: int, seconds: float | None = None) -> bool:
        """Whether there is something to read. Raises HangUp when the wire is closed."""
        ready = select.select([descriptor, self._closed.fileno()], [], [], seconds)[0]
        if self._closed.fileno() in ready:
            raise HangUp
        return bool(ready)

    def _converse(self, descriptor: int, send: Callable[[bytes], object]) -> None:
        device, received = self.device, bytearray()
        speak_at = time.monotonic()
        while True:
            pause = None
            if device.speaks_every:
                if time.monotonic() >= speak_at:
                    speak_at = time.monotonic() + device.speaks_every
                    if not (device.faults.dead or self.adapter.cut):
                        self.adapter.deliver(device.unasked(), send)
                pause = max(speak_at - time.monotonic(), 0)
            if self._wait_for(descriptor, pause):
                if not (data := os.read(descriptor, 65_536)):
                    return
                adapter = self.adapter
                adapter.deliver(adapter.reflect(data), send)
                if not adapter.cut:
                    received += data
                for reply in device.replies(received):
                    adapter.deliver(reply, send)


class TcpWire(Wire):
    """Listens on loopback; port 0 takes a free one."""

    def __init__(self, device: Device, port: int = 0, host: str = "127.0.0.1") -> None:
        self._listener = socket.create_server((host, port))
        super().__init__(device)
        self.port: int = self._listener.getsockname()[1]
        self._in_use = threading.Lock()
        self._start(self._accept)

    def _accept(self) -> None:
        with self._listener, suppress(HangUp):
            while self._wait_for(self._listener.fileno()):
                self._start(self._serve, self._listener.accept()[0])

    def _serve(self, client: socket.socket) -> None:
        exclusive = self.device.one_client
        with client, suppress(HangUp, OSError):
            # The wait lets a client that has just closed be noticed first.
            if exclusive and not self._in_use.acquire(timeout=0.1):
                return
            try:
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.device.connected()
                self._converse(client.fileno(), client.sendall)
            finally:
                if exclusive:
                    self._in_use.release()


class PtyWire(Wire):
    """A serial port. `link`, if given, is made to point at it as a udev rule would."""

    def __init__(self, device: Device, link: Path | None = None) -> None:
        if link and link.is_symlink() and str(link.readlink()).startswith("/dev/pts/"):
            link.unlink()
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self._link = link
        self.path = os.ttyname(self._slave)
        if link:
            link.symlink_to(self.path)
            self.path = str(link)
        super().__init__(device)
        self._start(self._serve)

    def close(self) -> None:
        if self._closed.fileno() < 0:
            return
        super().close()
        os.close(self._master)
        os.close(self._slave)
        if self._link:
            self._link.unlink(missing_ok=True)

    def _serve(self) -> None:
        # A serial line cannot be hung up on: the device only forgets what it had heard.
        while not select.select([self._closed], [], [], 0)[0]:
            with suppress(HangUp):
                self._converse(self._master, self._send)

    def _send(self, data: bytes) -> None:
        # With nobody reading, the port's buffer fills and what follows is lost.
        while data and select.select([], [self._master], [], 0.2)[1]:
            with suppress(BlockingIOError):
                data = data[os.write(self._master, data) :]


class FileWire(Wire):
    """Keeps a file up to date, as the kernel does in /sys. A dead device has none."""

    device: FileDevice

    def __init__(self, device: FileDevice, path: Path) -> None:
        if path.exists() and not (path.is_file() and device.mark in path.read_bytes()):
            raise FileExistsError(errno.EEXIST, "another file has that name")
        path.parent.mkdir(parents=True, exist_ok=True)
        super().__init__(device)
        self.path = path
        self._rewrite()
        self._start(self._serve)

    def _serve(self) -> None:
        while not select.select([self._closed], [], [], self.device.speaks_every)[0]:
            self._rewrite()
        self.path.unlink(missing_ok=True)

    def _rewrite(self) -> None:
        if self.device.faults.dead:
            self.path.unlink(missing_ok=True)
            return
        # Replaced whole, so that no reader finds half of it.
        draft = self.path.with_name(f".{self.path.name}.{os.getpid()}")
        draft.write_bytes(self.device.unasked())
        draft.replace(self.path)
