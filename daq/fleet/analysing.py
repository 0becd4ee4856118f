"""Analyse a data set, one task a module."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sqlite_utils import Database

from daq.analysis import Record, Request
from daq.analysis.loading import Subject, subjects
from storage.fleet.dataset import DataSet
from storage.fleet.history_tables import DataSetTables
from storage.fleet.tasks import Runner
from storage.queries.paging import Span

Analysis = Callable[[Record], Any]


def analyse(
    data: DataSet,
    sites: Database,
    request: Request,
    analysis: Analysis,
    run: Runner,
    progress: Callable[[int, int], None],
) -> list[Any]:
    """Each module's result, by site and name. `sites` is the data set's catalogue, as a store."""
    tasks = [
        partial(_analyse, data, subject, request.selection.span(subject.clock), analysis)
        for subject in subjects(sites, request)
    ]
    found = {}
    for index, results in run(tasks):
        found[index] = results
        progress(len(found), len(tasks))
    return [found[index] for index in sorted(found)]


def _analyse(data: DataSet, subject: Subject, span: Span, analysis: Analysis) -> Any:
    return analysis(subject.record(DataSetTables(data, subject.site, span)))
