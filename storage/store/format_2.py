"""What format 2 adds to format 1: a site's history, and more of each measurement."""

from storage.store import ruling_views
from storage.store.format_1 import VIEW_COLUMNS_OF_SWEEPS

_SIX = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "ff")
BRANCH_COLUMNS = tuple(f"{name}_{way}" for way in ("forward", "reverse") for name in _SIX)
"""The keys of the JSON in `result.branches`, and columns of the view `sweeps`."""

# Each is NULL in the rows that a store already has. Recent SQLite reads a table through for each.
COLUMNS = {
    "config": ("as_of TEXT", "loaded INTEGER"),
    "sweep": ("as_of TEXT", "clock INTEGER"),
    "result": (
        *("poa_rear REAL", "poa_effective REAL", "area REAL", "lead_resistance REAL"),
        *("scan_rate REAL", "hysteresis_index REAL", "branches TEXT"),
    ),
    "slot": ("clock INTEGER", "clock_before INTEGER", "doubted INTEGER"),
    "reading": ("as_of TEXT", "clock INTEGER"),
    "operating_point": ("as_of TEXT", "clock INTEGER", "raw_zero REAL", "fault TEXT"),
    "event": ("as_of TEXT",),
    "note": ("sensor TEXT", "until TEXT", "retracts TEXT", "written TEXT", "as_of TEXT"),
}

TABLES = """
CREATE TABLE specimen (
    id INTEGER PRIMARY KEY, site TEXT NOT NULL, module TEXT NOT NULL, name TEXT NOT NULL,
    since TEXT, until TEXT, as_of TEXT,
    serial TEXT, model TEXT, area REAL, cells_in_series INTEGER, nameplate TEXT NOT NULL
) STRICT;

CREATE INDEX specimen_by_module ON specimen (site, module);

CREATE TABLE renaming (
    id INTEGER PRIMARY KEY, site TEXT NOT NULL, as_of TEXT NOT NULL, names TEXT NOT NULL,
    turn INTEGER NOT NULL, UNIQUE (site, names, turn)
) STRICT;

CREATE TABLE verdict (
    id INTEGER PRIMARY KEY AUTOINCREMENT, uid TEXT NOT NULL UNIQUE, site TEXT NOT NULL,
    kind TEXT NOT NULL, clock INTEGER, time TEXT NOT NULL, until TEXT NOT NULL, error REAL,
    module TEXT, cause TEXT, replaces TEXT
) STRICT;

CREATE INDEX verdict_by_clock ON verdict (clock);
"""

# What concerns the tables of format 1. A row may pass to another module or sensor, since
# `formerly` can join two names.
RULES = f"""{ruling_views.INDEXES}
CREATE INDEX slot_missed ON slot (module, time) WHERE outcome = 'missed';

DROP TRIGGER sweep_is_raw;

CREATE TRIGGER sweep_is_raw BEFORE UPDATE OF id, uid, time, duration, load, label, n_points,
    readings, reported, flags, config, source, as_of, clock ON sweep
BEGIN SELECT RAISE(ABORT, 'raw data is never changed'); END;

DROP TRIGGER reading_is_raw;

CREATE TRIGGER reading_is_raw BEFORE UPDATE OF time, raw, fault, as_of, clock ON reading
BEGIN SELECT RAISE(ABORT, 'raw data is never changed'); END;
"""


def _of_specimen(column: str) -> str:
    """Not a join, so that it costs nothing unless it is asked for."""
    return f"""(SELECT p.{column} FROM specimen p WHERE p.site = m.site AND p.module = m.name
        AND coalesce(p.as_of <= coalesce(s.as_of, s.time), p.since <= s.time, 1)
        ORDER BY p.id DESC LIMIT 1)"""


LIGHT = "iif(instr(r.flags, 'rear_unknown'), NULL, coalesce(r.poa_effective, r.poa_global))"
"""SQL for the irradiance that a module responds to, in a result or a sweep `r`."""
_AREA = f"coalesce({_of_specimen('area')}, r.area)"
_BRANCHES = ",\n    ".join(f"json_extract(r.branches, '$.{x}') AS {x}" for x in BRANCH_COLUMNS)

VIEWS = f"""
CREATE VIEW sweeps AS
SELECT {VIEW_COLUMNS_OF_SWEEPS},
    coalesce({_of_specimen("name")}, m.name || ' #1') AS specimen,
    {_AREA} AS area,
    r.i_sc / 10 / {_AREA} AS j_sc,
    r.i_mp / 10 / {_AREA} AS j_mp,
    r.p_mp / nullif(max({LIGHT}, 0), 0) / {_AREA} AS efficiency,
    r.poa_rear, r.poa_effective, r.lead_resistance, r.scan_rate, r.hysteresis_index,
    {_BRANCHES}
FROM sweep s JOIN module m ON m.id = s.module JOIN result r ON r.sweep = s.id;

CREATE VIEW specimens AS
SELECT site, module, name AS specimen, since, until, serial, model, area, cells_in_series, nameplate
FROM specimen;

CREATE VIEW units AS
SELECT site, subject AS instrument, detail AS identity, min(time) AS first_seen,
    max(time) AS last_connected
FROM event WHERE state = 'up' GROUP BY site, subject, detail;

CREATE VIEW notes AS
SELECT uid AS id, site, module, time, kind, text, file_name, length(file) AS file_bytes, file,
    sensor, until
FROM note n
WHERE kind != 'retraction' AND NOT EXISTS (SELECT 1 FROM note r WHERE r.retracts = n.uid);
{ruling_views.VIEWS}"""
