"""The store's first format. It is released, so this SQL is never changed."""

_TABLES_1 = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT;

CREATE TABLE config (
    id INTEGER PRIMARY KEY, site TEXT NOT NULL, time TEXT NOT NULL, settings TEXT NOT NULL
) STRICT;

CREATE TABLE source (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, digest TEXT NOT NULL, time TEXT NOT NULL,
    options TEXT NOT NULL, uid TEXT NOT NULL UNIQUE DEFAULT (lower(hex(randomblob(12))))
) STRICT;

CREATE TABLE module (
    id INTEGER PRIMARY KEY, site TEXT NOT NULL, name TEXT NOT NULL, UNIQUE (site, name)
) STRICT;

CREATE TABLE sensor (
    id INTEGER PRIMARY KEY, site TEXT NOT NULL, name TEXT NOT NULL, quantity TEXT,
    UNIQUE (site, name)
) STRICT;

CREATE TABLE sweep (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    uid TEXT NOT NULL UNIQUE,
    module INTEGER NOT NULL REFERENCES module (id),
    time TEXT,
    duration REAL,
    load TEXT,
    label TEXT,
    n_points INTEGER,
    readings BLOB NOT NULL,
    reported TEXT,
    flags TEXT NOT NULL,
    config INTEGER REFERENCES config (id),
    source INTEGER REFERENCES source (id)
) STRICT;

CREATE INDEX sweep_by_time ON sweep (module, time);

CREATE INDEX sweep_by_label ON sweep (module, label) WHERE label IS NOT NULL;

CREATE TABLE curve (
    sweep INTEGER PRIMARY KEY REFERENCES sweep (id), v BLOB NOT NULL, i BLOB NOT NULL
) STRICT;

CREATE TABLE timing (
    sweep INTEGER PRIMARY KEY REFERENCES curve (sweep) ON DELETE CASCADE, step_ms BLOB NOT NULL
) STRICT;

CREATE TABLE calibration_set (id INTEGER PRIMARY KEY, entries TEXT NOT NULL UNIQUE) STRICT;

CREATE TABLE result (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    sweep INTEGER NOT NULL UNIQUE REFERENCES sweep (id),
    config INTEGER REFERENCES config (id),
    algorithm TEXT NOT NULL,
    calibrations INTEGER NOT NULL REFERENCES calibration_set (id),
    poa_before REAL, poa_after REAL, poa_global REAL,
    temp_module REAL, temp_sensor TEXT, temp_air REAL, wind_speed REAL,
    i_sc REAL, v_oc REAL, i_mp REAL, v_mp REAL, p_mp REAL, ff REAL,
    u_i_sc REAL, u_v_oc REAL, u_i_mp REAL, u_v_mp REAL, u_p_mp REAL, u_ff REAL,
    photocurrent REAL, saturation_current REAL, resistance_series REAL, resistance_shunt REAL,
    nNsVth REAL, rmse REAL, ideality REAL, r_sc REAL, r_oc REAL, steps INTEGER,
    temp_reference REAL,
    i_sc_corrected REAL, v_oc_corrected REAL, i_mp_corrected REAL, v_mp_corrected REAL,
    p_mp_corrected REAL, ff_corrected REAL,
    flags TEXT NOT NULL,
    flag_values TEXT,
    usable INTEGER NOT NULL,
    revision INTEGER
) STRICT;

CREATE TABLE slot (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    module INTEGER NOT NULL REFERENCES module (id),
    time TEXT NOT NULL,
    period REAL NOT NULL,
    count INTEGER NOT NULL CHECK (count > 0),
    outcome TEXT NOT NULL CHECK (outcome IN ('swept', 'dark', 'missed')),
    cause TEXT CHECK (outcome != 'missed' OR cause IS NOT NULL),
    sweep INTEGER REFERENCES sweep (id) CHECK ((outcome = 'swept') = (sweep IS NOT NULL))
) STRICT;

CREATE INDEX slot_by_time ON slot (module, time);

CREATE INDEX slot_by_sweep ON slot (sweep) WHERE sweep IS NOT NULL;

CREATE TABLE reading (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    sensor INTEGER NOT NULL REFERENCES sensor (id),
    time TEXT NOT NULL,
    raw REAL, value REAL, fault TEXT,
    source INTEGER REFERENCES source (id),
    revision INTEGER
) STRICT;

CREATE INDEX reading_by_time ON reading (sensor, time);

CREATE TABLE operating_point (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    module INTEGER NOT NULL REFERENCES module (id),
    time TEXT NOT NULL,
    duration REAL, voltage REAL, current REAL, power REAL, energy REAL,
    side TEXT NOT NULL CHECK (side IN ('dc', 'ac')),
    load TEXT, raw_voltage REAL, raw_current REAL, raw_power REAL,
    source INTEGER REFERENCES source (id),
    revision INTEGER
) STRICT;

CREATE INDEX operating_point_by_time ON operating_point (module, time);

CREATE TABLE event (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    site TEXT NOT NULL, time TEXT NOT NULL, subject TEXT NOT NULL, state TEXT NOT NULL, detail TEXT
) STRICT;

CREATE INDEX event_by_subject ON event (site, subject);

CREATE TABLE note (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    uid TEXT NOT NULL UNIQUE DEFAULT (lower(hex(randomblob(12)))),
    site TEXT NOT NULL, module TEXT, time TEXT NOT NULL, kind TEXT NOT NULL, text TEXT NOT NULL,
    file_name TEXT, file BLOB CHECK ((file IS NULL) = (file_name IS NULL))
) STRICT;

CREATE TRIGGER sweep_is_raw BEFORE UPDATE ON sweep
BEGIN SELECT RAISE(ABORT, 'raw data is never changed'); END;

CREATE TRIGGER curve_is_raw BEFORE UPDATE ON curve
BEGIN SELECT RAISE(ABORT, 'raw data is never changed'); END;

CREATE TRIGGER timing_is_raw BEFORE UPDATE ON timing
BEGIN SELECT RAISE(ABORT, 'raw data is never changed'); END;

CREATE TRIGGER reading_is_raw BEFORE UPDATE OF sensor, time, raw, fault ON reading
BEGIN SELECT RAISE(ABORT, 'raw data is never changed'); END;
"""

# The books of upload and collect; docs/upload.md explains revisions.
_UPLOAD_1 = """
CREATE TABLE destination (
    place TEXT PRIMARY KEY, position TEXT NOT NULL, since TEXT NOT NULL, success TEXT, error TEXT
) STRICT;

CREATE TABLE sent (
    id INTEGER PRIMARY KEY,
    place TEXT NOT NULL, number INTEGER NOT NULL, path TEXT NOT NULL, span TEXT NOT NULL,
    state TEXT NOT NULL CHECK (state IN ('sent', 'wanted', 'replaced', 'thinned'))
) STRICT;

CREATE INDEX sent_by_state ON sent (place, state);

CREATE TABLE mark (
    kind TEXT, row INTEGER, revision INTEGER NOT NULL, PRIMARY KEY (kind, row)
) STRICT, WITHOUT ROWID;

CREATE TABLE change (
    id INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, key TEXT NOT NULL
) STRICT;

CREATE TABLE collected (
    name TEXT PRIMARY KEY, site TEXT NOT NULL, number INTEGER NOT NULL,
    previous TEXT, replaces TEXT NOT NULL
) STRICT;

CREATE TABLE revision (
    kind TEXT, key TEXT, revision INTEGER NOT NULL, PRIMARY KEY (kind, key)
) STRICT, WITHOUT ROWID;

CREATE INDEX event_by_time ON event (time);

CREATE INDEX slot_outages ON slot (module, time) WHERE cause = 'ivdaq was not running';

CREATE TRIGGER sweep_removed AFTER DELETE ON sweep
BEGIN INSERT INTO change (kind, key) VALUES ('sweep', old.uid); END;

CREATE TRIGGER source_added AFTER INSERT ON source
BEGIN INSERT INTO change (kind, key) VALUES ('source', new.uid); END;

CREATE TRIGGER source_changed AFTER UPDATE ON source WHEN new.options != old.options
BEGIN INSERT INTO change (kind, key) VALUES ('source', new.uid); END;

CREATE TRIGGER source_removed AFTER DELETE ON source
BEGIN INSERT INTO change (kind, key) VALUES ('source', old.uid); END;

CREATE TRIGGER sensor_changed AFTER UPDATE ON sensor WHEN new.quantity IS NOT old.quantity
BEGIN INSERT INTO change (kind, key) VALUES ('sensor', new.id); END;
"""

_VIEWS_1 = """
CREATE VIEW sweeps AS
SELECT s.uid AS id, m.site, m.name AS module, s.time,
    r.poa_before, r.poa_after, r.poa_global, r.temp_module, r.temp_air, r.wind_speed,
    r.i_sc, r.v_oc, r.i_mp, r.v_mp, r.p_mp, r.ff,
    r.photocurrent, r.saturation_current, r.resistance_series, r.resistance_shunt, r.nNsVth,
    r.rmse, r.flags, r.usable, r.flag_values,
    r.u_i_sc, r.u_v_oc, r.u_i_mp, r.u_v_mp, r.u_p_mp, r.u_ff,
    r.ideality, r.r_sc, r.r_oc, r.steps,
    r.temp_reference, r.i_sc_corrected, r.v_oc_corrected, r.i_mp_corrected, r.v_mp_corrected,
    r.p_mp_corrected, r.ff_corrected,
    json_extract(s.reported, '$.i_sc') AS i_sc_tracer,
    json_extract(s.reported, '$.v_oc') AS v_oc_tracer,
    json_extract(s.reported, '$.i_mp') AS i_mp_tracer,
    json_extract(s.reported, '$.v_mp') AS v_mp_tracer,
    json_extract(s.reported, '$.p_mp') AS p_mp_tracer,
    json_extract(s.reported, '$.ff') AS ff_tracer,
    s.duration, s.n_points, s.load, s.label, r.temp_sensor, r.algorithm,
    (SELECT entries FROM calibration_set c WHERE c.id = r.calibrations) AS calibrations, r.config,
    (SELECT name FROM source WHERE source.id = s.source) AS source
FROM sweep s JOIN module m ON m.id = s.module JOIN result r ON r.sweep = s.id;

CREATE VIEW curves AS
SELECT s.uid AS id, m.site, m.name AS module, s.time, c.v, c.i,
    (SELECT step_ms FROM timing t WHERE t.sweep = s.id) AS step_ms
FROM sweep s JOIN module m ON m.id = s.module JOIN curve c ON c.sweep = s.id;

CREATE VIEW samples AS
SELECT s.uid AS id, m.site, m.name AS module, s.time, s.readings
FROM sweep s JOIN module m ON m.id = s.module;

CREATE VIEW weather AS
SELECT s.site, s.name AS sensor, s.quantity, r.time, r.raw, r.value,
    CASE WHEN r.value IS NULL
        THEN coalesce(r.fault, iif(r.raw IS NULL, 'missing', 'out of range')) END AS fault
FROM reading r JOIN sensor s ON s.id = r.sensor;

CREATE VIEW slots AS
SELECT m.site, m.name AS module, l.time, l.period, l.count, l.outcome, l.cause,
    (SELECT uid FROM sweep WHERE sweep.id = l.sweep) AS sweep
FROM slot l JOIN module m ON m.id = l.module;

CREATE VIEW power AS
SELECT m.site, m.name AS module, p.time, p.duration, p.voltage, p.current, p.power, p.energy,
    p.side
FROM operating_point p JOIN module m ON m.id = p.module;

CREATE VIEW notes AS
SELECT uid AS id, site, module, time, kind, text, file_name, length(file) AS file_bytes, file
FROM note;
"""

SQL = _TABLES_1 + _UPLOAD_1 + _VIEWS_1
VIEW_COLUMNS_OF_SWEEPS = _VIEWS_1.partition("SELECT ")[2].partition("\nFROM sweep s")[0]
"""Later formats add to these."""
