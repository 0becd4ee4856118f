"""`ivdaq analyze rating`, `thermal`, `losses` and `compare`."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path

from sqlite_utils import Database

from daq.analysis import Record, Request, records
from daq.analysis.field.answer import Answer, Row
from daq.analysis.field.comparison import compare
from daq.analysis.field.losses import losses
from daq.analysis.field.rating import SOURCES, rating
from daq.analysis.field.thermal import thermal, thermal_of_logs
from daq.analysis.field.weather_file import read_weather
from daq.analysis.loading import record_of
from daq.cli.analyze_options import one_of
from daq.cli.analyze_output import print_rows
from daq.cli.analyze_text import notes, say, show_table
from daq.cli.common import Failure, WrongUsage, console
from daq.cli.output_files import Kind, written_whole
from daq.web import field_tables
from daq.web.field_findings import by_specimen
from daq.web.wording import SYMBOLS
from processing.trends.field.days import PERIODS
from storage.files import FileError
from storage.queries.selection import Selection

_PARAMETERS = Kind("a file of ivdaq's parameters", (), rb'\{\s*"(adr|pvsyst|desoto|faiman)": \{')
_INTRODUCTIONS = {
    "rating": "Ratings from the field. Intervals leave out the calibration of sensors and load.",
    "thermal": "Faiman's model: T = T_air + G / (U0 + U1·wind), for wind at this site's mast.",
    "losses": "Where the power goes. Means are weighted by the light.",
    "compare": "Each module over the control, from sweeps taken together; a loss is negative.",
}


@dataclass(frozen=True)
class Question:
    what: str
    irradiance: str | None
    weather: Path | None
    parameters: Path | None
    control: str | None
    period: str | None

    def __post_init__(self) -> None:
        one_of("--irradiance", self.irradiance, list(SOURCES))
        one_of("--period", self.period, list(PERIODS))
        if self.what == "compare" and self.control is None:
            raise WrongUsage("name the module to compare the others with: --control MODULE")
        if self.parameters and self.parameters.exists() and not self.parameters.is_dir():
            raise WrongUsage(f"--parameters takes a folder, and {self.parameters} is a file")

    def of_record(self, timezone: str | None) -> Callable[[Record], Sequence[Answer]]:
        """For `rating` and `losses`, which need nothing else of the store."""
        if self.what == "losses":
            return partial(losses, period=self.period)
        try:
            weather = read_weather(self.weather, timezone) if self.weather else None
        except FileError as error:
            raise Failure(f"--weather {error}") from None
        return partial(rating, irradiance=self.irradiance, weather=weather, period=self.period)

    def of_store(self, db: Database, request: Request) -> list[Answer]:
        if self.control is not None:
            return list(_compared(db, request, self.control, self.period))
        if self.what == "thermal":
            found = [x for each in records(db, request) for x in thermal(each, db, request)]
            return [*found, *thermal_of_logs(db, request)]
        clocks = (request.clock_of(request.settings_of(db, site)) for site in request.sites(db))
        analyse = self.of_record(next((x.site.timezone for x in clocks if x), None))
        return [x for each in records(db, request) for x in analyse(each)]

    def show(self, answers: Sequence[Answer], form: str) -> None:
        if form == "table":
            _tables(self, answers)
        elif form == "json":
            print_rows(list(_newest(answers)), form)
        else:
            by_period = [row for x in answers for row in x.period_rows()] if self.period else []
            print_rows(by_period or [x.row() for x in answers], form)
        if self.parameters:
            _write_parameters(self.parameters, answers)


def _compared(db: Database, request: Request, name: str, period: str | None) -> Iterator[Answer]:
    Selection((name,)).check(db)
    others = 0
    for site in request.sites(db):
        if Selection((name,)).modules_of(db, site):
            control = record_of(db, request, site, name)
            for record in records(db, replace(request, site=site)):
                if record.module != name:
                    others += 1
                    yield from compare(record, control, period)
    if not others:
        raise Failure(f"no other module is chosen at the site of the control {name!r}")


def _modules(answers: Sequence[Answer]) -> Iterator[list[list[Answer]]]:
    """Each module's answers, by specimen. A thermometer with no module stands alone."""
    for _, own in groupby(answers, lambda x: (x.site, x.module or id(x))):
        yield by_specimen(list(own))


def _newest(answers: Sequence[Answer]) -> Iterator[Row]:
    for *earlier, newest in _modules(answers):
        for place, each in enumerate(newest):
            yield each.row() | {"earlier": [specimen[place].row() for specimen in earlier]}


def _tables(question: Question, answers: Sequence[Answer]) -> None:
    say(_INTRODUCTIONS[question.what])
    several = len({each.site for each in answers}) > 1
    for specimens in _modules(answers):
        for own in specimens:
            row = own[0].row()
            title = f"Module {row['module']}" if row["module"] else f"Sensor {row['sensor']}"
            title += f" at {row['site']}" * several
            if len(specimens) > 1:
                pair = filter(None, (row["specimen"], row.get("control_specimen")))
                title += f", specimen {' against '.join(pair)}"
            print()
            say(title)
            given = [each for each in own if not each.is_empty]
            for each in given[:1]:
                say(field_tables.basis(each))
            for each in given:
                timed = each.periods and (question.period or question.what == "losses")
                for table in field_tables.tables(each) + (
                    [field_tables.over_time(each)] if timed else []
                ):
                    print()
                    show_table(table.headings, table.rows)
                    if table.note:
                        say(table.note)
            notes((SYMBOLS.get(x.names().get("parameter", ""), ""), x.warnings) for x in own)


def _write_parameters(folder: Path, answers: Sequence[Answer]) -> None:
    """A file a specimen; the newest has the module's plain name."""
    from daq.analysis.field.parameters import pvlib_parameters

    tell, taken = console(stderr=True).print, set[str]()
    several = len({each.site for each in answers}) > 1
    for specimens in _modules(answers):
        for (each,) in specimens[::-1]:
            words = [each.site] * several + [each.module or each.row()["sensor"]]
            words += [each.specimen or ""] * (each is not specimens[-1][0])
            sets, warnings = pvlib_parameters(each)
            for warning in warnings if sets else ["no parameters, as the record gives no result"]:
                tell(f"{' '.join(words)}: {warning}", soft_wrap=True)
            if not sets:
                continue
            stem = re.sub(r"[^\w-]+", "_", "-".join(words))[:50].lstrip("-")
            # Names may differ only in what a file system leaves out.
            while stem.casefold() in taken:
                stem += "_"
            taken.add(stem.casefold())
            path = folder / f"{stem}.{type(each).__name__.lower()}.json"
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise Failure(f"cannot make {folder}: {error.strerror}") from None
            with written_whole(path, _PARAMETERS) as file:
                file.write(json.dumps(sets, indent=2, allow_nan=False) + "\n")
            tell(f"Wrote {path}.", soft_wrap=True)
