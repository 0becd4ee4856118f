"""The page's script and style, and Plotly's own script: served from here, or put in a report."""

import gzip
import hashlib
from functools import cache
from importlib.resources import files

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

_TYPES = {
    "plotly.js": "text/javascript",
    "page.js": "text/javascript",
    "page.css": "text/css",
    "icon.svg": "image/svg+xml",
}


@cache
def asset(name: str) -> bytes:
    if name == "plotly.js":
        from plotly.offline import get_plotlyjs

        return str(get_plotlyjs()).encode()
    return files("daq.web").joinpath("static", name).read_bytes()


def static(request: Request) -> Response:
    name = request.path_params["name"]
    if name not in _TYPES:
        raise HTTPException(404, f"there is no file {name!r}")
    packed, tag = _packed(name)
    # A phone fetches Plotly's megabytes once, and anew after an upgrade.
    headers = {"ETag": tag, "Cache-Control": "private, no-cache", "Vary": "Accept-Encoding"}
    if request.headers.get("if-none-match") == tag:
        return Response(None, 304, headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed, 200, headers | {"Content-Encoding": "gzip"}, _TYPES[name])
    return Response(asset(name), 200, headers, _TYPES[name])


@cache
def _packed(name: str) -> tuple[bytes, str]:
    content = asset(name)
    return gzip.compress(content, 2), f'W/"{hashlib.sha256(content).hexdigest()[:16]}"'
