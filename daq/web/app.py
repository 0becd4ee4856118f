"""The routes, and what a request is told when it cannot be answered."""

import sqlite3
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from daq.web import api, assets, module_page, pages
from daq.web.access import Access, Guard
from daq.web.background import JobFailed
from daq.web.render import render
from daq.web.store import Store
from daq.web.visit import Services
from storage.store.errors import StoreError

_ROUTES = {
    "/": pages.now,
    "/module": module_page.module,
    "/sweep": pages.sweep,
    "/long-term": pages.long_term,
    "/attachment": pages.attachment,
    "/api/status": api.status,
    "/api/sweeps": api.sweeps,
    "/metrics": api.metrics,
    "/static/{name}": assets.static,
}


def application(store: Store, access: Access) -> ASGIApp:
    services = Services(store)

    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        yield
        services.worker.stop()

    app = Starlette(
        routes=[Route(path, answer) for path, answer in _ROUTES.items()],
        exception_handlers={HTTPException: _refusal}
        | dict.fromkeys((StoreError, sqlite3.Error, OSError, JobFailed), _unavailable),
        lifespan=lifespan,
    )
    app.state.services = services
    return Guard(app, access)


def _refusal(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    unrouted = error.detail == "Not Found"
    cause = f"there is no page {request.scope['path']!r}" if unrouted else error.detail
    return _problem(request, error.status_code, cause, error.headers)


def _unavailable(request: Request, error: Exception) -> Response:
    cause = f"the store failed: {error}" if isinstance(error, sqlite3.Error) else str(error)
    return _problem(request, 503, cause, {"Retry-After": "5"})


def _problem(
    request: Request, status: int, cause: str, headers: Mapping[str, str] | None
) -> Response:
    path = request.scope["path"]
    if path.startswith("/api/") or "csv" in request.query_params:
        return JSONResponse({"error": cause}, status, headers)
    waiting = status == 503 and not request.app.state.services.store.path.exists()
    page = render(
        "problem.html",
        status=status,
        cause=cause,
        waiting=waiting,
        root="../" * (path.count("/") - 1),
        site=None,
        module=None,
    )
    # A store that is yet to be made is no fault of the page.
    return HTMLResponse(page, 200 if waiting else status, headers)
