"""The first answers of a site's modules, gathered for the long-term view."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from sqlite_utils import Database

from daq.analysis import Record, Request
from daq.analysis.field.answer import Answer, Row
from daq.analysis.field.comparison import Comparison, compare
from daq.analysis.field.losses import Losses, losses
from daq.analysis.field.rating import Rating, rating
from daq.analysis.field.thermal import Thermal, thermal


class Card(NamedTuple):
    title: str
    download: str
    specimens: list[list[Answer]]
    """Newest first, each with its one answer or its answer for each parameter."""


@dataclass(frozen=True)
class FirstAnswers:
    ratings: list[Rating]
    thermals: list[Thermal]
    losses: list[Losses]
    comparisons: list[Comparison]

    @property
    def cards(self) -> list[Card]:
        kinds: list[tuple[str, str, Sequence[Answer]]] = [
            ("Rating", "matrix", self.ratings),
            ("Operating temperature", "thermal", self.thermals),
            ("Where the power goes", "losses", self.losses),
            ("Against a control", "comparison", self.comparisons),
        ]
        return [Card(title, name, by_specimen(own)[::-1]) for title, name, own in kinds if own]

    def tables(self) -> dict[str, list[Row]]:
        def single(found: Answer) -> Row:
            return {k: x for k, x in found.row().items() if not isinstance(x, dict | list)}

        return {
            "rating": list(map(single, self.ratings)),
            "matrix": [x.names() | cell.row() for x in self.ratings for cell in x.matrix],
            "thermal": list(map(single, self.thermals)),
            "losses": [row for x in self.losses for row in x.period_rows() or [single(x)]],
            "comparison": [row for x in self.comparisons for row in x.period_rows()],
        }


def by_specimen(answers: Sequence[Answer]) -> list[list[Answer]]:
    """One module's answers, by its specimen and that of its control."""
    runs = groupby(answers, lambda x: (x.specimen, x.names().get("control_specimen")))
    return [list(own) for _, own in runs]


def first_answers(
    db: Database, request: Request, record: Record, control: Record | None
) -> FirstAnswers:
    compared = compare(record, control) if control and control.module != record.module else []
    return FirstAnswers(rating(record), thermal(record, db, request), losses(record), compared)
