"""Who may see the page, and the headers that keep a browser from being turned against it."""

import base64
import hashlib
import hmac
import re
from dataclasses import dataclass, field
from ipaddress import ip_address

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

TOKEN_VARIABLE = "IVDAQ_WEB_TOKEN"
SHORTEST_TOKEN = 12

_HEADERS = {
    # Plotly sets styles inline; it needs no inline script and no eval.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_HOST = re.compile(r"(?:\[(?P<v6>[^]]+)\]|(?P<name>[^:]+))(?::\d+)?")


@dataclass(frozen=True)
class Access:
    """Raises ValueError unless it is safe to listen so."""

    host: str
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        try:
            ip_address(self.address)
        except ValueError:
            raise ValueError(
                f"--host {self.host!r} is not an IP address: give one of this computer's"
            ) from None
        if self.token is None and not _is_loopback(self.host):
            raise ValueError(
                f"on {self.host} others can reach the page, so it needs a token: set "
                f"{TOKEN_VARIABLE}, or give --token-file FILE"
            )
        if self.token is not None and len(self.token) < SHORTEST_TOKEN:
            raise ValueError(f"the token is too short: use {SHORTEST_TOKEN} characters or more")

    @property
    def address(self) -> str:
        return "127.0.0.1" if self.host == "localhost" else self.host

    def refusal(self, headers: Headers) -> Response | None:
        # Another site's script can reach loopback through a name of its own that points here.
        named = _HOST.fullmatch(headers.get("host", ""))
        if _is_loopback(self.host) and not (named and _is_loopback(named["v6"] or named["name"])):
            return PlainTextResponse("The Host header must be localhost or 127.0.0.1.\n", 421)
        if self.token and not _same(_offered(headers), self.token.encode()):
            return PlainTextResponse(
                "Give the token as the password, with any user name, or as a bearer token.\n",
                401,
                {"WWW-Authenticate": 'Basic realm="ivdaq", charset="UTF-8"'},
            )
        return None


class Guard:
    """Wraps the whole application, so that errors and static files are covered too."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = (
            None if scope["type"] == "lifespan" else self._access.refusal(Headers(scope=scope))
        )
        await (refusal or self._app)(scope, receive, with_headers)


def _is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def _offered(headers: Headers) -> bytes:
    scheme, _, value = headers.get("authorization", "").encode("latin-1").partition(b" ")
    if scheme.lower() == b"basic":
        try:
            return base64.b64decode(value).partition(b":")[2]
        except ValueError:
            return b""
    return value.strip() if scheme.lower() == b"bearer" else b""


def _same(offered: bytes, token: bytes) -> bool:
    """By digests, so that the time taken does not tell the token's length either."""
    return hmac.compare_digest(hashlib.sha256(offered).digest(), hashlib.sha256(token).digest())
