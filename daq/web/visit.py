"""What every route begins with: the store opened, its sites, and the request's parameters."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import time

from sqlite_utils import Database
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from daq.web.analysis_process import LongTerm, Worker
from daq.web.background import Background
from daq.web.now import Now, now_at
from daq.web.query import Query
from daq.web.render import render
from daq.web.store import Site, Store
from daq.web.timeline import Timeline


@dataclass(frozen=True)
class Services:
    """What outlives a request."""

    store: Store
    worker: Worker = field(default_factory=Worker)
    timelines: Background[Timeline] = field(default_factory=lambda: Background(kept=16))
    analyses: Background[LongTerm] = field(default_factory=lambda: Background(kept=16))


@dataclass(frozen=True)
class Visit:
    services: Services
    db: Database
    sites: dict[str, Site]
    query: Query

    def nows(self) -> list[Now]:
        path, now = self.services.store.path, time()
        return [now_at(self.db, path, site, now) for site in self.query.sites(self.sites)]

    def page(self, template: str, site: Site | None, **values: object) -> Response:
        """`site` is the one that the links at the top keep to."""
        shared = {"sites": self.sites, "site": site, "module": None, "now": time()}
        return HTMLResponse(render(template, **shared | values))


@contextmanager
def visit(request: Request, *parameters: str) -> Iterator[Visit]:
    """The store is closed again before the answer is sent, however slow the client."""
    services: Services = request.app.state.services
    query = Query(request.query_params, parameters)
    with services.store.open() as db:
        yield Visit(services, db, services.store.sites(db), query)
