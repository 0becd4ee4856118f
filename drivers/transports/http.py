"""JSON over HTTP. Each request has a connection of its own, so no reply can answer another."""

import json
import socket
import threading
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from typing import NamedTuple

from pydantic import field_validator

from drivers.errors import InstrumentError
from drivers.instrument import Options
from drivers.transports.link import Link, cause_of, host_and_port, tcp_endpoint

_MAX_REPLY_BYTES = 4_000_000


class HttpOptions(Options):
    @field_validator("address")
    @classmethod
    def _is_a_server(cls, address: str) -> str:
        # The address is not quoted, since it may hold a password.
        with suppress(ValueError):
            if address.startswith("http://") and host_and_port(address[7:], 80):
                return address
        raise ValueError("write it as http://host or http://host:port, with nothing else")

    @property
    def server(self) -> tuple[str, int]:
        return host_and_port(self.address.removeprefix("http://"), 80)

    def endpoint(self) -> str:
        return tcp_endpoint(*self.server)


class Reply(NamedTuple):
    status: int
    body: bytes


class HttpLink(Link):
    """Requests may overlap. No proxy is used, no redirect followed, and no reply quoted."""

    def __init__(self, options: HttpOptions) -> None:
        super().__init__()
        self._options = options

    def request(
        self, path: str, payload: object, headers: Mapping[str, str], timeout: float
    ) -> Reply:
        """GET, or POST if the payload is not None. The time-out covers the whole exchange."""
        body = None if payload is None else json.dumps(payload, allow_nan=False).encode()

        def exchange() -> bytes:
            return b"%d %s" % self._request(path, body, headers, timeout)

        # The tap is not shown the headers, which hold the token.
        request = b"POST %s %s" % (path.encode(), body) if body else b"GET " + path.encode()
        status, _, content = self.tap.fetch(request, exchange).partition(b" ")
        return Reply(int(status), content)

    def _request(
        self, path: str, body: bytes | None, headers: Mapping[str, str], timeout: float
    ) -> Reply:
        deadline = time.monotonic() + timeout
        with closing(HTTPConnection(*self._options.server, timeout=timeout)) as connection:
            try:
                connection.connect()
            except (OSError, UnicodeError) as error:
                message = f"cannot reach {self._options.address}: {cause_of(error)}"
                raise InstrumentError(message) from None
            # A socket's own time-out starts again with every byte that trickles in.
            alarm = threading.Timer(deadline - time.monotonic(), _cut, [connection.sock])
            alarm.daemon = True
            alarm.start()
            reply = None
            try:
                with suppress(OSError, HTTPException, ValueError):
                    reply = _exchange(connection, path, body, headers)
            finally:
                alarm.cancel()
        if time.monotonic() >= deadline:
            raise InstrumentError(f"no whole reply in {timeout:g} s")
        if reply is None:
            raise InstrumentError("the connection was lost, or the reply is not HTTP")
        if len(reply.body) > _MAX_REPLY_BYTES:
            raise InstrumentError(f"the reply is longer than {_MAX_REPLY_BYTES:,} bytes")
        return reply

    def abandon(self) -> None:
        """Nothing outlives a request, so the server's other instruments need not start again."""

    def _open(self) -> None:
        """Each request connects."""

    def _close(self) -> None:
        """Each request disconnects."""


def _exchange(
    connection: HTTPConnection, path: str, body: bytes | None, headers: Mapping[str, str]
) -> Reply:
    headers = {"Accept": "application/json", "Connection": "close", **headers}
    if body is None:
        connection.request("GET", path, headers=headers)
    else:
        connection.request("POST", path, body, headers | {"Content-Type": "application/json"})
    with connection.getresponse() as response:
        return Reply(response.status, response.read(_MAX_REPLY_BYTES + 1))


def _cut(peer: socket.socket) -> None:
    with suppress(OSError):
        peer.shutdown(socket.SHUT_RDWR)
