"""Curves from pvlib's diode model, and files made of them."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
from pvlib import pvsystem

from storage.files import ReadOptions, read_file
from storage.imports.importer import Importer
from storage.store.database import open_for_writing

NOON = datetime(2024, 6, 15, 12, tzinfo=UTC).timestamp()


def diode(poa=1000.0):
    return 8.5 * poa / 1000, 1e-9, 0.3, 400.0, 1.65


def truth(poa=1000.0):
    found = pvsystem.singlediode(*diode(poa))
    return {name: float(found[name]) for name in ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")}


def curve(poa=1000.0, points=60):
    v = np.linspace(0, truth(poa)["v_oc"], points)
    return v.round(4), pvsystem.i_from_v(v, *diode(poa)).round(5)


def stamp(time, spelling="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(time, UTC).strftime(spelling)


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def write(path, header, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{header}\n{lines(rows)}", encoding="utf-8")
    return path


def write_curves(path, lights, every=600, start=NOON, spelling="%Y-%m-%dT%H:%M:%SZ"):
    """A curve for each irradiance, told apart by time alone."""
    rows = [
        (stamp(start + k * every, spelling), *point)
        for k, poa in enumerate(lights)
        for point in zip(*curve(poa), strict=True)
    ]
    return write(path, "time,v,i", rows)


def query(store, sql, *values):
    with closing(sqlite3.connect(store)) as db:
        return db.execute(sql, values).fetchall()


def column(store, sql, *values):
    return [row[0] for row in query(store, sql, *values)]


def load(store, *paths, module=None, settings=None, replace=False, **options):
    """Import files as the command does; returns what each added."""
    options = ReadOptions(**options)
    with closing(open_for_writing(store, create=True)) as db:
        importer = Importer(db, settings, module, paths if replace else ())
        added = [importer.add(path, read_file(path, options), options) for path in paths]
        importer.finish()
    return added


def dump(store):
    tables = "sweep", "curve", "result", "reading", "operating_point", "source"
    return {table: query(store, f"SELECT * FROM {table}") for table in tables}
