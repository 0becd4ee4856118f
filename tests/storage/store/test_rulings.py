"""Exclusions, in a site's store and in one that is collected from it."""

import json
from contextlib import closing
from itertools import permutations

import pytest

from processing.sweep.raw import Sample, Sweep
from processing.sweep.result import derive
from storage.store.database import open_for_writing
from storage.store.notes import add_note, notes_of, retract
from tests.sites import NOON, rows
from tests.storage.upload.fleet import Site, collect, record


def exclude(site, first, last, module=None, sensor=None, store=None):
    """From and to so many minutes after noon."""
    with closing(open_for_writing(store or site.store)) as db:
        period = {"time": NOON + 60 * first, "until": NOON + 60 * last}
        return add_note(db, site.name, module, kind="exclude", text="x", sensor=sensor, **period)


def take_back(site, uid):
    with closing(open_for_writing(site.store)) as db:
        retract(db, next(note for note in notes_of(db) if note.id == uid), "wrong")


def struck(store, view="sweeps"):
    """The places of the rows that are excluded."""
    found = rows(store, f"SELECT * FROM {view} ORDER BY time")
    if view == "sweeps":
        assert all(json.loads(x["flags"]) == ["excluded"] * (not x["usable"]) for x in found)
    return [k for k, x in enumerate(found) if x.get("excluded") or x.get("usable") == 0]


@pytest.mark.parametrize(
    ("module", "sensor", "views"),
    [
        (None, None, {"sweeps", "power", "weather"}),
        ("m1", None, {"sweeps", "power"}),
        (None, "poa", {"sweeps", "weather"}),
        (None, "back1", {"sweeps"}),
        ("m1", "poa", {"sweeps"}),
        ("m2", None, set()),
        (None, "wind", set()),
    ],
)
def test_what_is_stored_and_what_comes_later_is_struck_out(tmp_path, module, sensor, views):
    site = Site(tmp_path).measure(3)
    other = Site(tmp_path, "other", store="other.db").measure(5)
    exclude(site, 1, 3, module, sensor, other.store)
    uid = exclude(site, 1, 3, module, sensor)
    site.measure(2).calibrate(1.001)
    for view in ("sweeps", "power", "weather"):
        assert struck(site.store, view) == [1, 2, 3] * (view in views)
        assert struck(other.store, view) == []
    assert all(x["p_mp"] > 200 for x in rows(site.store, "SELECT p_mp FROM sweeps"))
    take_back(site, uid)
    assert [struck(site.store, view) for view in views] == [[]] * len(views)


def test_a_retraction_restores_only_what_nothing_else_speaks_against(tmp_path):
    site = Site(tmp_path).measure(4)
    first, _ = exclude(site, 0, 9), exclude(site, 2, 2)
    with site.writing() as writer:
        sweep = Sweep(site.name, "m1", NOON + 300, None, flags=("not_regulating",))
        writer.add_sweep(sweep, derive(sweep))
    take_back(site, first)
    found = rows(site.store, "SELECT usable, flags FROM sweeps ORDER BY time")
    assert [x["usable"] for x in found] == [1, 1, 0, 1, 0]
    assert "excluded" not in found[-1]["flags"]


def test_a_temperature_sensor_that_only_checks_another_costs_no_sweep(tmp_path):
    site = Site(tmp_path).measure(1)
    exclude(site, 1, 9, sensor="back2")
    good, dead = [Sample(0, 40), Sample(1, 40)], [Sample(0, None, "dead")] * 2
    with site.writing() as writer:
        for minute, first in enumerate((good, dead), 1):
            readings = {"temp_module": {"back1": first, "back2": good}}
            sweep = Sweep(site.name, "m1", NOON + 60 * minute, None, readings=readings)
            writer.add_sweep(sweep, derive(sweep))
    found = rows(site.store, "SELECT temp_sensor FROM sweeps WHERE flags LIKE '%excluded%'")
    assert found == [{"temp_sensor": "back2"}]


def test_sweeps_notes_and_retractions_are_collected_in_any_order(tmp_path):
    site = Site(tmp_path).measure(2)
    site.upload()
    first, _ = exclude(site, 0, 2), exclude(site, 3, 3, sensor="poa")
    site.upload()
    site.measure(3).upload()
    take_back(site, first)
    site.upload()
    assert struck(site.store) == [3]
    for number, order in enumerate(permutations(site.batches())):
        collect(site.drop, store := tmp_path / f"all-{number}.db", order)
        assert record(store) == record(site.store), order
