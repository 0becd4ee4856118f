"""The pages for now, for sweeps and for the long term. Each gives its tables as `csv=NAME`."""

from functools import partial
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from daq.web import sweeps
from daq.web.analysis_process import TABLES
from daq.web.control import usual_control
from daq.web.downloads import attachment_download, table_download
from daq.web.now import Now
from daq.web.query import refused
from daq.web.render import link
from daq.web.visit import visit
from storage.queries.paging import beside, sweep_row
from storage.store.notes import attachment_of, images_among, notes_of

MOST_OVERLAID = 12


def now(request: Request) -> Response:
    with visit(request, "site", "csv") as here:
        nows = here.nows()
        if table := here.query.choice("csv", ("modules", "sensors", "instruments", "calibrations")):
            return table_download([table], [row for x in nows for row in _latest(x, table)])
        thumbnails = {
            row["id"]: sweeps.thumbnail(sweeps.shown(here.db, row, each.site.zone))
            for each in nows
            for row in each.status.sweeps.values()
        }
        site = nows[0].site if len(nows) == 1 else None
        return here.page("now.html", site, nows=nows, thumbnails=thumbnails)


def sweep(request: Request) -> Response:
    with visit(request, "id", "csv") as here:
        ids = here.query.every("id")
        if not 0 < len(ids) <= MOST_OVERLAID:
            raise refused(f"choose 1 to {MOST_OVERLAID} sweeps, each as id; there are {len(ids)}")
        shown = []
        for uid in ids:
            if (row := sweep_row(here.db, uid)) is None:
                raise HTTPException(404, f"the store has no sweep {uid!r}")
            shown.append(sweeps.shown(here.db, row, here.sites[row["site"]].zone))
        if table := here.query.choice("csv", ("points", "values", "irradiance")):
            return table_download([table, ids[0]], [row for x in shown for row in x.table(table)])
        first = shown[0].row
        return here.page(
            "sweep.html" if len(shown) == 1 else "overlay.html",
            here.sites[first["site"]],
            module=first["module"],
            ids=ids,
            shown=shown,
            beside=beside(here.db, ids[-1]),
            room=len(ids) < MOST_OVERLAID,
            draw=sweeps,
        )


def long_term(request: Request) -> Response:
    with visit(request, "site", "module", "control", "csv") as here:
        site, module = here.query.site(here.sites), here.query.text("module")
        table, store = here.query.choice("csv", (*TABLES, "notes")), here.services.store
        if site is None or not any(site.modules.values()):
            if table:
                raise HTTPException(404, "no module has data yet")
            return here.page("empty.html", site, tab="long-term")
        control = here.query.choice("control", site.modules)
        # The usual one, named or not, is one analysis.
        control = control or usual_control(sorted(site.modules))
        notes = notes_of(here.db, site.name, [module] if module else [])
        if table == "notes":
            return table_download([site.name, table], [vars(note) for note in notes])
        images = {uid: link("attachment", id=uid) for uid in images_among(here.db, notes)}
        version = store.version(here.db)
    work = partial(here.services.worker.analyse, store.path, site, control)
    answer = here.services.analyses.answer((site.name, control), version, work)
    if table:
        if answer.value is None:
            raise HTTPException(503, "the analysis is under way: ask again", {"Retry-After": "5"})
        rows = answer.value.tables.get(table, [])
        own = [row for row in rows if module is None or row.get("module", module) == module]
        return table_download([site.name, *filter(None, [module]), table], own)
    return here.page(
        "long_term.html", site, module=module, answer=answer, notes=notes, images=images
    )


def attachment(request: Request) -> Response:
    with visit(request, "id") as here:
        if (uid := here.query.text("id")) is None:
            raise refused("give a note's id")
        if (found := attachment_of(here.db, uid)) is None:
            raise HTTPException(404, f"no note {uid!r} has an attachment")
    return attachment_download(found)


def _latest(now: Now, table: str) -> list[dict[str, Any]]:
    status = now.status
    if table == "modules":
        return [
            {k: x for k, x in row.items() if type(x) is not dict} for row in status.sweeps.values()
        ]
    if table == "calibrations":
        return [{"site": status.site} | each._asdict() for each in now.calibrations]
    if table == "sensors":
        return list(status.sensors.values())
    return [
        {"site": status.site, "instrument": name}
        | {key: event and event[key] for key in ("time", "state", "detail")}
        for name, event in status.instruments.items()
    ]
