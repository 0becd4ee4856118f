"""One controller for each instrument, and the way for other commands to go through it.

A claim is a listening socket in Linux's abstract namespace: it needs no folder that every user can
write, and the kernel releases it however the process ends. Any account can take such a name, so
its holder is believed only if it may run the site.
"""

import hashlib
import json
import logging
import os
import select
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Self

from config.loading import Config
from daq.daemon.peers import Peer

log = logging.getLogger(__name__)

Message = dict[str, Any]

_MAX_MESSAGE_BYTES = 10_000_000
_REQUEST_SECONDS = 5.0
_ONLOOKERS = 16


class ControlError(OSError):
    """The instruments belong to another process, or it cannot be talked to."""


def store_resource(config: Config) -> str:
    return os.path.realpath(config.store_path)


def resources(config: Config) -> list[str]:
    """What a controller of this site must have to itself: its store and its connections."""
    from drivers.catalogue import options_of

    endpoints = [options_of(each).endpoint() for each in config.settings.instruments.values()]
    # A port may also be known by the name that its link points to.
    devices = [os.path.realpath(endpoint) for endpoint in endpoints if endpoint[0] == "/"]
    # But a pseudo-terminal's number goes to the next simulator as soon as it closes.
    devices = [device for device in devices if not device.startswith("/dev/pts/")]
    return list(dict.fromkeys([store_resource(config), *endpoints, *devices]))


class Claim:
    """Raises ControlError if another process holds any of the resources, the store first."""

    def __init__(self, wanted: list[str]) -> None:
        self._listeners: dict[str, socket.socket] = {}
        self._handle: Callable[[Message], Message] | None = None
        self._serving: tuple[threading.Thread, socket.socket] | None = None
        self.change(wanted)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._handle = None
        self.change([])

    def change(self, wanted: list[str]) -> None:
        """Hold exactly these; if one of them is taken, hold what was held before."""
        added: dict[str, socket.socket] = {}
        for resource in (each for each in dict.fromkeys(wanted) if each not in self._listeners):
            address = _address(resource)
            listener = added[resource] = socket.socket(socket.AF_UNIX)
            try:
                listener.bind(address)
                listener.listen()
            except OSError:
                for each in added.values():
                    each.close()
                raise ControlError(_taken(resource, wanted[0])) from None
        if self._serving:
            (thread, stop), self._serving = self._serving, None
            stop.close()
            thread.join()
        for resource in self._listeners.keys() - set(wanted):
            self._listeners.pop(resource).close()
        self._listeners |= added
        if self._handle:
            self.serve(self._handle)

    def serve(self, handle: Callable[[Message], Message]) -> None:
        """Answer other commands, each on a thread of its own, until the claim ends."""
        stopped, stop = socket.socketpair()
        listeners = list(self._listeners.values())
        # So that other accounts cannot use up the daemon's threads and files.
        onlookers = threading.Semaphore(_ONLOOKERS)

        def answer(client: socket.socket, may_command: bool) -> None:
            try:
                _answer(client, handle, may_command)
            finally:
                if not may_command:
                    onlookers.release()

        def accept() -> None:
            with stopped:
                while stopped not in (ready := select.select([*listeners, stopped], [], [])[0]):
                    with suppress(OSError):
                        client = ready[0].accept()[0]
                        may_command = Peer.of(client).user in (0, os.geteuid())
                        if may_command or onlookers.acquire(blocking=False):
                            work = partial(answer, client, may_command)
                            threading.Thread(target=work, daemon=True).start()
                        else:
                            client.close()

        self._handle = handle
        self._serving = threading.Thread(target=accept, name="control", daemon=True), stop
        self._serving[0].start()


def peer_at(resource: str) -> Peer | None:
    """Whoever listens at a resource's name, to be believed or not."""
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(_REQUEST_SECONDS)
        return None if client.connect_ex(_address(resource)) else Peer.of(client)


def holder_of(resource: str, store: str | None = None) -> int | None:
    """The process that has claimed a resource, if it may run the site of `store`.

    That is the resource itself, unless it is given.
    """
    peer = peer_at(resource)
    return peer.process if peer and peer.may_run(store or resource) else None


def ask(resource: str, request: Message, seconds: float, store: str | None = None) -> Message:
    """Put a request to the process that `holder_of` gives."""
    peer, reply = exchange(resource, request, seconds)
    if not peer.may_run(store or resource):
        raise ControlError(_taken(resource, store or resource))
    if "error" in reply:
        raise ControlError(reply["error"])
    return reply


def exchange(resource: str, request: Message, seconds: float) -> tuple[Peer, Message]:
    """Put a request to whoever listens."""
    try:
        with socket.socket(socket.AF_UNIX) as client:
            client.settimeout(seconds)
            client.connect(_address(resource))
            _send(client, request)
            return Peer.of(client), _receive(client, seconds)
    except (OSError, ValueError) as error:
        raise ControlError(f"the ivdaq that holds {resource} did not answer: {error}") from error


def _taken(resource: str, store: str) -> str:
    peer = peer_at(resource)
    if peer and peer.may_run(store):
        return (
            f"{resource} is in use by another ivdaq (process {peer.process}); "
            "an instrument has one controller at a time"
        )
    if peer:
        return (
            f"{resource} is held by {peer}, who may not write this site's store; "
            "it is another ivdaq or poses as one, so end that process"
        )
    return (
        f"{resource} is held by a process that does not answer; "
        f"find it with `ss -xap | grep {_address(resource)[1:]}`, and end it"
    )


def _answer(client: socket.socket, handle: Callable[[Message], Message], may_command: bool) -> None:
    with client, suppress(OSError, ValueError):
        request = _receive(client, _REQUEST_SECONDS)
        # Anyone may ask how things stand.
        if request != {"do": "state"} and not may_command:
            reply = {"error": f"the daemon runs as user {os.geteuid()}: ask as that user or root"}
        else:
            try:
                reply = handle(request)
            except ControlError as error:
                reply = {"error": str(error)}
            except Exception as error:
                log.exception("a request failed")
                reply = {"error": f"the daemon failed: {error!r}"}
        _send(client, reply)


def _send(peer: socket.socket, message: Message) -> None:
    peer.sendall(json.dumps(message).encode() + b"\n")


def _receive(peer: socket.socket, seconds: float) -> Message:
    """Within `seconds` in all, however slowly the bytes come."""
    deadline, line = time.monotonic() + seconds, bytearray()
    while not line.endswith(b"\n"):
        if (left := deadline - time.monotonic()) <= 0 or len(line) > _MAX_MESSAGE_BYTES:
            raise TimeoutError("its message has no end")
        peer.settimeout(left)
        if not (more := peer.recv(65_536)):
            raise ConnectionError("it closed the connection")
        line += more
    peer.settimeout(seconds)
    with suppress(RecursionError):
        if isinstance(message := json.loads(line), dict):
            return message
    raise ValueError("its message is not one of ivdaq's")


def _address(resource: str) -> str:
    if sys.platform != "linux":
        raise ControlError("operating a site needs Linux; the demo and the file commands do not")
    return f"\0ivdaq/{hashlib.sha256(os.fsencode(resource)).hexdigest()[:32]}"
