"""The page of one module over a day or any range."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

from daq.web.background import Answer, Tell
from daq.web.charts import axis
from daq.web.downloads import csv_download
from daq.web.note_marks import concerning, with_notes
from daq.web.query import refused
from daq.web.render import local, when
from daq.web.store import Site, Store
from daq.web.timeline import (
    MOST_POINTS,
    Logs,
    Timeline,
    logs_of,
    timeline,
    timeline_chart,
    undated_traces,
)
from daq.web.visit import Visit, visit
from processing.sweep.timestamps import from_text, to_text
from storage.queries.csv_export import KINDS, columns_of
from storage.queries.other_sensors import logged_sensors
from storage.queries.paging import Listing, Span, page_of
from storage.queries.selection import Selection
from storage.queries.time_ranges import span_of
from storage.store.notes import notes_of

_LISTED = 200
_OFFERED, _MOST_BESIDE = 30, 4
_PRESETS = {"Day": 1, "Week": 7, "Month": 31, "Year": 365}

Moment = date | datetime


def module(request: Request) -> Response:
    with visit(
        request, "site", "module", "from", "to", "undated", "after", "sensor", "csv"
    ) as here:
        query = here.query
        site = query.site(here.sites)
        first, last = query.moment("from"), query.moment("to")
        table = query.choice("csv", KINDS)
        if site is None:
            return here.page("empty.html", None, tab="module")
        name, span = query.text("module") or next(iter(site.modules)), query.span(site)
        if query.truth("undated") and (first or last):
            raise refused("undated sweeps are outside any dates: leave out from and to")
        if table:
            rows = _exported(here.services.store, table, site, Selection((name,), first, last))
            return csv_download([site.name, name, table], rows)
        sensors, beside = logged_sensors(here.db, site.name), query.every("sensor")
        if len(beside) > _MOST_BESIDE or not sensors.keys() >= set(beside):
            has = ", ".join(list(sensors)[:_OFFERED]) or "none"
            raise refused(f"choose up to {_MOST_BESIDE} of the site's sensors: {has}")
        logs = logs_of(here.db, site, name, beside)
        drawn_anyway = {log.name for log in logs.weather.values()} - set(beside)
        ends = _ends(logs, site)
        has_undated = bool(logs.sweeps.select("1", None, "LIMIT 1"))
        undated = query.truth("undated") or (has_undated and not (ends or first or last))
        if ends and not undated:
            # With no dates, the last day that has data; with one, on to the record's other end.
            last = last or max(ends[1], _day(first or ends[1]))
            first = first or (min(ends[0], _day(last)) if query.text("to") else last)
            span = span_of(first, last, site.zone)
        row = site.modules[name]
        listing = Listing([] if row is None else [(row, None if undated else span)])
        listed = page_of(here.db, listing, _LISTED, query.after(here.db))
        if undated:
            drawn = Timeline(undated_traces(listed.sweeps), tables=["sweeps"])
            answer: Answer[Timeline] = Answer(drawn, 0, False, None)
            across = axis("Sweep (place in the list)")
        else:
            answer = _timeline(here, logs, site, span)
            across = axis(f"Time ({site.zone})", type="date", range=_shown_range(span, site))
        chart = timeline_chart(answer.value.traces, across) if answer.value else None
        notes = concerning(notes_of(here.db, site.name), site.settings, name)
        return here.page(
            "module.html",
            site,
            module=name,
            answer=answer,
            chart=with_notes(chart, notes, site.zone),
            listed=listed,
            sensors=[each for each in sensors if each not in drawn_anyway][:_OFFERED],
            beside=beside,
            undated=undated,
            has_undated=has_undated,
            dates=_dates(first, last),
            ranges=_ranges(first, last, ends) if ends and not undated and first and last else {},
        )


def _ends(logs: Logs, site: Site) -> tuple[date, date] | None:
    """The first and last day of the module's record, apart from a clock that ran ahead."""
    for span in (Span(end=to_text(datetime.now(site.zone).timestamp() + 86_400)), Span()):
        times = [x for log in (logs.sweeps, logs.power) for x in (log.first(span), log.last(span))]
        if days := [local(time, site.zone).date() for time in times if time]:
            return min(days), max(days)
    return None


def _timeline(here: Visit, logs: Logs, site: Site, span: Span) -> Answer[Timeline]:
    if not any(log.exceeds(span, MOST_POINTS) for log in logs):
        return Answer(timeline(logs, site, span), 0, False, None)
    store, name = here.services.store, logs.sweeps.name
    others = tuple(log.name for log in logs.others)

    def work(_: Tell) -> Timeline:
        with store.open() as db:
            return timeline(logs_of(db, site, name, others), site, span)

    key = site.name, name, span, others
    return here.services.timelines.answer(key, store.version(here.db), work)


def _exported(store: Store, table: str, site: Site, chosen: Selection) -> Iterator[Any]:
    """The rows of `ivdaq export`, which reads a page at a time while the client drains them."""
    view, read = KINDS[table]
    with store.open() as db:
        yield columns_of(db, view)
        yield from read(db, site.name, chosen, site.settings)


def _day(moment: Moment) -> date:
    return moment.date() if isinstance(moment, datetime) else moment


def _dates(first: Moment | None, last: Moment | None) -> dict[str, str]:
    return {key: x.isoformat() for key, x in (("from", first), ("to", last)) if x}


def _ranges(first: Moment, last: Moment, ends: tuple[date, date]) -> dict[str, dict[str, str]]:
    """Where the links above the chart lead."""
    first, last = _day(first), _day(last)
    day, length = timedelta(1), last - first + timedelta(1)
    ranges = {}
    if first > ends[0]:
        ranges["‹ Earlier"] = _dates(first - min(length, first - ends[0]), first - day)
    if last < ends[1]:
        ranges["Later ›"] = _dates(last + day, last + min(length, ends[1] - last))
    until = max(min(last, ends[1]), ends[0])
    ranges |= {name: _dates(until - day * (days - 1), until) for name, days in _PRESETS.items()}
    return ranges | {"All": _dates(*ends)}


def _shown_range(span: Span, site: Site) -> list[str] | None:
    if span.start == Span().start or span.end == Span().end:
        return None
    return [when(from_text(end), site.zone) for end in span]
