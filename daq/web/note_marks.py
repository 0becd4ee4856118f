"""Draw the log book's notes on any chart that has time across it."""

import textwrap
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta, tzinfo
from typing import Any

from config.settings import Settings
from daq.web.charts import Chart, label
from processing.trends.lifetime_models import DAYS_A_YEAR
from storage.store.notes import EXCLUDE, Note

_INK, _STRUCK = "#52606d", "#a33c00"
# With more, their names would run into each other.
_MOST_NAMED = 8
_LONGEST_TEXT = 300

Place = Callable[[datetime], Any]


def concerning(notes: Sequence[Note], settings: Settings | None, module: str) -> list[Note]:
    """Without those on other modules, or on sensors that only other modules use."""
    others: set[str] = set()
    if settings and module in settings.modules:
        own = {name for names in settings.sensors_of(module).values() for name in names}
        others = settings.quantities.keys() - own
    return [x for x in notes if x.module == module or not (x.module or x.sensor in others)]


def with_notes(figure: Chart | None, notes: Sequence[Note], zone: tzinfo) -> Chart | None:
    """A line for each moment and a band for each period, with the text shown on pointing.

    Time is across a chart whose axis is of dates, or whose `meta` says that it is of `months` or
    of years from an `origin`. Any other chart is left as it is.
    """
    if not figure or not notes or not (axis := _time_axis(figure)):
        return figure
    first, last, place = axis
    shown = []
    for note in notes:
        start, end = (_local(time, zone) for time in (note.time, note.until or note.time))
        if start <= last and end >= first:
            shown.append((note, place(max(start, first)), place(min(end, last))))
    layout = figure["layout"]
    shapes = [_shape(*each) for each in shown]
    tags = [_tag(note, x, zone, k, len(shown)) for k, (note, x, _) in enumerate(shown)]
    if layout.get("meta", {}).get("calendar"):
        days = [max(_local(note.time, zone), first) for note, _, _ in shown]
        shapes, tags = [], [tag | _cell(day) for tag, day in zip(tags, days, strict=True)]
    return figure | {
        "layout": layout
        | {"shapes": [*layout.get("shapes", ()), *shapes]}
        | {"annotations": [*layout.get("annotations", ()), *tags]}
    }


def _time_axis(figure: Chart) -> tuple[datetime, datetime, Place] | None:
    """The times that it shows, and where it puts one."""
    across, meta = figure["layout"].get("xaxis", {}), figure["layout"].get("meta", {})
    values = across.get("range") or [x for each in figure["data"] for x in each.get("x", ())]
    if not len(values):
        return None
    if origin := meta.get("origin"):
        start, year = _moment(origin), timedelta(DAYS_A_YEAR)
        return start, start + max(values) * year, lambda time: (time - start) / year
    if months := meta.get("months"):
        return _moment(f"{months[0]}-01"), _end_of(months[-1]), lambda x: _among(months, x)
    if across.get("type") != "date":
        return None
    texts = [str(each) for each in values]
    first, last = _moment(min(texts)), _moment(max(texts))
    # A point stands for its whole day or month, and a note may come just before the first.
    margin = timedelta(0) if "range" in across else (last - first) / 20
    are_days = len(texts[0]) == len("2026-01-01")
    if are_days and "range" not in across:
        margin = max(margin, timedelta(16 if all(x.endswith("-15") for x in texts) else 1))
    # A day is drawn around its midnight.
    shift = timedelta(0.5 * are_days)
    return first - margin, last + margin, lambda time: f"{time - shift:%Y-%m-%d %H:%M:%S}"


def _among(months: Sequence[str], time: datetime) -> float:
    """Plotly puts the nth category at n, and gives it half a unit on each side."""
    place = sum(month <= f"{time:%Y-%m}" for month in months) - 1
    start, end = _moment(f"{months[place]}-01"), _end_of(months[place])
    return place - 0.5 + min((time - start) / (end - start), 1)


def _cell(day: datetime) -> dict[str, Any]:
    """A calendar has months across and days down, so a note is a dot on its day."""
    place = {"x": f"{day:%Y-%m}-15", "y": day.day, "yref": "y", "yshift": 0}
    return place | {"text": "●", "xanchor": "center", "yanchor": "middle"}


def _shape(note: Note, start: object, end: object) -> dict[str, Any]:
    edge = {"color": _INK, "width": 1, "dash": "dot"}
    shape = {"xref": "x", "yref": "paper", "x0": start, "x1": end, "y0": 0, "y1": 1, "line": edge}
    if note.until:
        return shape | {"type": "rect", "fillcolor": "rgba(82,96,109,0.14)"}
    return shape | {"type": "line"}


def _tag(note: Note, x: object, zone: tzinfo, place: int, count: int) -> dict[str, Any]:
    times = [f"{_local(each, zone):%Y-%m-%d %H:%M}" for each in (note.time, note.until) if each]
    text = note.text if len(note.text) <= _LONGEST_TEXT else f"{note.text[:_LONGEST_TEXT]}…"
    lines = [" to ".join(times), f"{note.kind}, {note.subject}", *textwrap.wrap(text, 50)]
    is_named = count <= _MOST_NAMED
    return {
        "x": x,
        "xref": "x",
        "y": 1,
        "yref": "paper",
        "xanchor": "left" if is_named else "center",
        "yanchor": "top",
        "yshift": -15 * (place % 3) * is_named,
        "showarrow": False,
        "text": f"<b>{label(note.kind)}</b>" if is_named else "▼",
        "font": {"size": 10, "color": _STRUCK if note.kind == EXCLUDE else _INK},
        "hovertext": "<br>".join(map(label, lines)),
        "hoverlabel": {"bgcolor": "white"},
    }


def _local(time: str, zone: tzinfo) -> datetime:
    return datetime.fromisoformat(time).astimezone(zone).replace(tzinfo=None)


def _moment(value: str | date) -> datetime:
    return datetime.fromisoformat(str(value)).replace(tzinfo=None)


def _end_of(month: str) -> datetime:
    return (_moment(f"{month}-01") + timedelta(32)).replace(day=1)
