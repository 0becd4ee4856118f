"""What programs read: `/api/status`, `/api/sweeps` and `/metrics`."""

import sqlite3
import time

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from daq.web.metrics import MEDIA_TYPE, exposition
from daq.web.render import link, plain
from daq.web.visit import visit
from processing.curve import FLAGS
from processing.sweep.timestamps import to_text
from storage.queries.paging import Listing, Span, page_of
from storage.store.errors import StoreError

_USUAL_PAGE, _LONGEST_PAGE = 100, 1000


def status(request: Request) -> Response:
    with visit(request, "site") as here:
        sites = here.nows()
    ok = not any(now.status.alarms or now.state == "stopped" for now in sites)
    found = {"time": to_text(time.time()), "ok": ok, "sites": [now.as_json() for now in sites]}
    return JSONResponse(plain(found))


def sweeps(request: Request) -> Response:
    with visit(request, "site", "module", "from", "to", "flag", "usable", "limit", "after") as here:
        query, spans = here.query, list[tuple[int, Span | None]]()
        dated = any([query.moment("from"), query.moment("to")])
        for site in query.sites(here.sites):
            span = query.span(site)
            for name, row in site.modules.items():
                if row is not None and query.text("module") in (None, name):
                    spans += [(row, span)] if dated else [(row, None), (row, span)]
        listing = Listing(spans, query.choice("flag", FLAGS), query.truth("usable"))
        limit = query.number("limit", _USUAL_PAGE, _LONGEST_PAGE)
        page = page_of(here.db, listing, limit, query.after(here.db))
    following = page.after and link(request.url.path, request.query_params, after=page.after)
    return JSONResponse(plain({"sweeps": page.sweeps, "next": following}))


def metrics(request: Request) -> Response:
    try:
        with visit(request) as here:
            sites = here.nows()
    except (StoreError, sqlite3.Error, OSError):
        sites = None
    return Response(exposition(sites), media_type=MEDIA_TYPE)
