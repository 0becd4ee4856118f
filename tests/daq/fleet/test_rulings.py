"""Exclusions and verdicts on the clock reach a data set, its readers and its analysis."""

from contextlib import closing

import pytest

from storage.fleet.dataset import DataSet
from storage.fleet.history_tables import DataSetTables
from storage.fleet.layout import ALL
from storage.queries.history import StoreTables
from storage.store.database import open_for_reading
from tests.daq.fleet.commands import run
from tests.daq.fleet.stores import duck
from tests.sites import rows
from tests.storage.reprocess.test_mending import reprocessed, spoiled
from tests.storage.store.test_rulings import exclude, take_back
from tests.storage.upload.fleet import Site

pytestmark = pytest.mark.xdist_group("fleet")


def export(site, *options):
    run("export", "--db", site.store, "--format", "parquet", "-o", site.folder / "data", *options)


def analysed(site):
    """How many sweeps, power rows and readings count, which store and data set must agree on."""
    with closing(open_for_reading(site.store)) as db:
        counts = [
            (
                int(tables.sweeps("m1")["usable"].sum()),
                len(tables.power("m1", only_imported=False)),
                len(tables.log("poa")),
            )
            for tables in (
                StoreTables(db, site.name, "1"),
                DataSetTables(DataSet(str(site.folder / "data")), site.name, ALL),
            )
        ]
    assert counts[0] == counts[1]
    plain = duck(f"SELECT id FROM '{site.folder}/data/**/*.parquet' WHERE usable ORDER BY id")
    assert plain.to_pylist() == rows(site.store, "SELECT id FROM sweeps WHERE usable ORDER BY id")
    return counts[0]


def test_an_exclusion_comes_and_goes_with_any_export_and_outlasts_reprocessing(tmp_path):
    site = Site(tmp_path).measure(5)
    export(site)
    by_module, _ = exclude(site, 0, 1, module="m1"), exclude(site, 4, 4, sensor="poa")
    export(site, "--from", "2027-01-01")
    assert analysed(site) == (2, 3, 4)
    run("reprocess", "--db", tmp_path / "data")
    assert analysed(site) == (2, 3, 4)
    take_back(site, by_module)
    export(site, "--from", "2027-01-01")
    assert analysed(site) == (4, 5, 4)


def test_a_mended_store_mends_the_data_set_that_it_had_spoiled(tmp_path):
    site = spoiled(tmp_path, "jumped_ahead")
    export(site)
    before = analysed(site)
    reprocessed(site.store)
    export(site)
    after = analysed(site)
    assert (before[0], after[0]) == (6, 9)
    run("reprocess", "--db", tmp_path / "data")
    assert analysed(site) == after
