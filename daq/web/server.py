"""Listen, and serve the page until a signal says stop."""

import signal
import socket
from contextlib import suppress

import uvicorn

from daq.web.access import Access
from daq.web.app import application
from daq.web.store import Store

_SHUTDOWN_SECONDS = 3


def listen(access: Access, port: int) -> socket.socket:
    """Raises OSError."""
    family = socket.AF_INET6 if ":" in access.address else socket.AF_INET
    return socket.create_server((access.address, port), family=family)


def address_of(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


def serve(listener: socket.socket, store: Store, access: Access) -> None:
    config = uvicorn.Config(
        application(store, access),
        log_level="warning",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    # uvicorn raises the signal again once it has stopped; being asked to stop is no failure.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])
