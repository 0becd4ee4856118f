"""A site's findings as HTML, for the page and for the report.

`python -m daq.web.long_term` is the page's worker: see `daq.web.analysis_process`.
"""

import json
import os
import sqlite3
import sys
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from config.calibration import Calibration
from config.settings import Settings
from daq.analysis import Outlook, Request
from daq.analysis.budget import TERMS
from daq.analysis.checks.findings import DOUBTS, EVENTS
from daq.web import field_charts, field_tables, stability, study_charts, trend_charts
from daq.web.analysis_process import LongTerm
from daq.web.findings import OVERLAY_TEMPERATURE, SiteFindings, site_findings
from daq.web.render import plain, render
from daq.web.wording import UNITS, amount, said_once
from processing.curve import FLAGS
from processing.trends.cause import CAUSES
from processing.trends.drift import VERDICTS
from processing.trends.filters import Filters
from processing.trends.lifetime_models import MODELS
from processing.trends.projection import LONGEST
from storage.store.database import open_for_reading
from storage.store.errors import StoreError


def long_term(found: SiteFindings, *, live: bool) -> LongTerm:
    """A `live` view links to other pages and to its downloads; a report stands alone."""
    shared = {
        "site": found,
        "live": live,
        "charts": trend_charts,
        "studies": study_charts,
        "field_charts": field_charts,
        "field_tables": field_tables,
        "stability": stability,
        "amount": amount,
        "UNITS": UNITS,
        "said_once": _said_once,
        "formula": _formula,
        "CAUSES": CAUSES,
        "DOUBTS": DOUBTS,
        "EVENTS": EVENTS,
        "TERMS": TERMS,
        "FLAGS": FLAGS,
        "VERDICTS": VERDICTS,
        "MODELS": MODELS,
        "LONGEST": LONGEST,
        "OVERLAY_TEMPERATURE": OVERLAY_TEMPERATURE,
        "DEFAULTS": vars(Filters()),
    }
    return LongTerm(
        overview=render("trends/overview.html", **shared),
        modules={x.name: render("trends/module.html", m=x, **shared) for x in found.modules},
        methods=render("trends/methods.html", **shared),
        tables=plain(found.tables()) if live else {},
    )


def _said_once(results: Iterable[Any], name: str) -> list[tuple[list[str], str]]:
    return said_once((getattr(each, name), each.warnings) for each in results)


def _formula(entry: Calibration) -> str:
    terms = entry.model_dump(exclude_none=True, exclude={"start", "due", "certificate"})
    return ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in terms.items())


def _work() -> None:
    def say(**message: object) -> None:
        print(json.dumps(message), flush=True)

    if hasattr(os, "nice"):
        os.nice(10)
    job = json.load(sys.stdin)
    settings = Settings.model_validate_json(job["settings"]) if job["settings"] else None
    try:
        with closing(open_for_reading(Path(job["store"]))) as db:
            request = Request(settings=settings)
            found = site_findings(
                db, job["site"], request, Outlook(), lambda x: say(progress=x), job["control"]
            )
        say(result=vars(long_term(found, live=True)))
    except (StoreError, sqlite3.Error) as error:
        say(error=str(error))
    except BrokenPipeError:
        # The server has gone.
        os._exit(1)


if __name__ == "__main__":
    _work()
