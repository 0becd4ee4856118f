"""One controller for each instrument, and the way for other commands to go through it.

A claim is a listening socket in Linux's abstract namespace: it needs no folder that every user can
write, and the kernel releases it however the process ends.
"""

import hashlib
import json
import logging
import os
import select
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from config.loading import Config

log = logging.getLogger(__name__)

Message = dict[str, Any]

_MAX_MESSAGE_BYTES = 10_000_000
_REQUEST_SECONDS = 5.0


class ControlError(OSError):
    """The instruments belong to another process, or it cannot be talked to."""


def store_resource(config: Config) -> str:
    return str(config.store_path.resolve())


def resources(config: Config) -> list[str]:
    """What a controller of this site must have to itself: its store and its connections."""
    from drivers.catalogue import options_of

    endpoints = [options_of(each).endpoint() for each in config.settings.instruments.values()]
    # A port may also be known by the name that its link points to.
    devices = [str(Path(endpoint).resolve()) for endpoint in endpoints if endpoint[0] == "/"]
    return list(dict.fromkeys([store_resource(config), *endpoints, *devices]))


class Claim:
    """Raises ControlError if another process holds any of the resources."""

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
                raise ControlError(
                    f"{resource} is in use by another ivdaq (process {holder_of(resource)}); "
                    "an instrument has one controller at a time"
                ) from None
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

        def accept() -> None:
            with stopped:
                while stopped not in (ready := select.select([*listeners, stopped], [], [])[0]):
                    with suppress(OSError):
                        client = ready[0].accept()[0]
                        threading.Thread(target=_answer, args=(client, handle), daemon=True).start()

        self._handle = handle
        self._serving = threading.Thread(target=accept, name="control", daemon=True), stop
        self._serving[0].start()


def holder_of(resource: str) -> int | None:
    """The process that has claimed a resource, if any has."""
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(_REQUEST_SECONDS)
        return None if client.connect_ex(_address(resource)) else _peer(client)[0]


def ask(resource: str, request: Message, seconds: float) -> Message:
    """Put a request to the process that holds a resource."""
    try:
        with socket.socket(socket.AF_UNIX) as client:
            client.settimeout(seconds)
            client.connect(_address(resource))
            _send(client, request)
            reply = _receive(client)
    except (OSError, ValueError) as error:
        raise ControlError(f"the ivdaq that holds {resource} did not answer: {error}") from error
    if "error" in reply:
        raise ControlError(reply["error"])
    return reply


def _answer(client: socket.socket, handle: Callable[[Message], Message]) -> None:
    with client, suppress(OSError, ValueError):
        client.settimeout(_REQUEST_SECONDS)
        request = _receive(client)
        # Anyone may ask how things stand.
        if request != {"do": "state"} and _peer(client)[1] not in (0, os.geteuid()):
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


def _receive(peer: socket.socket) -> Message:
    with peer.makefile("rb") as stream:
        line = stream.readline(_MAX_MESSAGE_BYTES)
    if not line:
        raise ConnectionError("it closed the connection")
    message: Message = json.loads(line)
    return message


def _peer(connection: socket.socket) -> tuple[int, int]:
    """The process and the user at the other end."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    process, user, _ = struct.unpack("iII", credentials)
    return process, user


def _address(resource: str) -> str:
    if sys.platform != "linux":
        raise ControlError("operating a site needs Linux; the demo and the file commands do not")
    return f"\0ivdaq/{hashlib.sha256(os.fsencode(resource)).hexdigest()[:32]}"
