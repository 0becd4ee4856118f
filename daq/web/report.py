"""The long-term view as one file, which fetches nothing and runs no script but its own."""

import base64
import hashlib
import time
from collections.abc import Callable
from datetime import tzinfo
from importlib.metadata import version

from sqlite_utils import Database

from daq.analysis import Outlook, Request
from daq.web.assets import asset
from daq.web.findings import site_findings
from daq.web.long_term import long_term
from daq.web.render import render
from storage.queries.selection import Selection
from storage.queries.time_ranges import span_of
from storage.store.notes import Note, attachment_of, image_type, images_among, notes_of


def report(
    db: Database,
    request: Request,
    outlook: Outlook,
    tell: Callable[[str], None] = lambda _: None,
    control: str | None = None,
) -> str:
    Selection((control,) if control else ()).check(db)
    sites = []
    for name in request.sites(db):
        if request.selection.modules_of(db, name):
            found = site_findings(db, name, request, outlook, tell, control)
            notes = _notes(db, name, request, found.zone)
            sites.append((found, long_term(found, live=False), notes, _images(db, notes)))
    scripts = [asset(name) for name in ("plotly.js", "page.js")]
    hashes = [base64.b64encode(hashlib.sha256(each).digest()).decode() for each in scripts]
    return render(
        "report.html",
        sites=sites,
        selection=request.selection,
        now=time.time(),
        version=version("ivdaq"),
        style=asset("page.css").decode(),
        scripts=[each.decode() for each in scripts],
        hashes=hashes,
    )


def _notes(db: Database, site: str, request: Request, zone: tzinfo) -> list[Note]:
    chosen = request.selection
    span = span_of(chosen.first, chosen.last, zone)
    notes = notes_of(db, site, chosen.modules)
    return [x for x in notes if span.start <= (x.until or x.time) and x.time < span.end]


def _images(db: Database, notes: list[Note]) -> dict[str, str]:
    """By the note's id, an address that holds the image itself."""
    files = {uid: attachment_of(db, uid) for uid in images_among(db, notes)}
    return {
        uid: f"data:{image_type(file.content)};base64,{base64.b64encode(file.content).decode()}"
        for uid, file in files.items()
        if file
    }
