"""Work grows in step with the store. It is counted in SQLite's own instructions, not timed."""

import io
from contextlib import closing
from datetime import date

import pytest

from storage.files import ReadOptions, read_file
from storage.imports.importer import Importer
from storage.queries import csv_export, history
from storage.queries.selection import Selection
from storage.store.database import open_for_writing
from storage.store.records import Slot
from storage.store.writer import Writer
from tests.storage.files.samples import NOON, load, stamp, write

DATES = Selection((), date(2024, 1, 1), date(2030, 1, 1))


def parameters(folder, count, day=0):
    """Ids start again in each day's file."""
    rows = [(k % 5, stamp(NOON + 86400 * day + k), 200 + k) for k in range(count)]
    return write(folder / f"{day}.csv", "curve,time,p_mp", rows)


def exporting(db, folder, count):
    assert csv_export.export(db, "sweeps", io.StringIO(), DATES) == count


def reading_history(db, folder, count):
    tables = history.StoreTables(db, "imported", DATES.condition("time", None))
    assert list(tables.sweeps("m")["p_mp"]) == list(range(200, 200 + count))


def importing_more(db, folder, count):
    path = parameters(folder, count, day=1)
    assert Importer(db, module="m").add(path, read_file(path), ReadOptions()).sweeps == count


def replacing(db, folder, count):
    path = folder / "0.csv"
    assert Importer(db, None, "m", [path]).add(path, read_file(path), ReadOptions()).sweeps == count


@pytest.mark.parametrize("work", [exporting, reading_history, importing_more, replacing])
def test_four_times_the_rows_take_four_times_the_work(tmp_path, monkeypatch, work):
    monkeypatch.setattr(csv_export, "_PAGE", 5)
    monkeypatch.setattr(history, "_PAGE", 5)

    def instructions(count):
        folder, ticks = tmp_path / str(count), []
        load(folder / "site.db", parameters(folder, count), module="m")
        with closing(open_for_writing(folder / "site.db")) as db:
            with (writer := Writer(db)).transaction():
                for k in range(count):
                    writer.add_slot(Slot("imported", "m", NOON + k, 1, "dark"))
            db.conn.set_progress_handler(lambda: ticks.append(1), 100)
            work(db, folder, count)
        return len(ticks)

    assert instructions(400) < 4.4 * instructions(100)
