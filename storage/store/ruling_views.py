"""The views of format 2 through which notes and verdicts mark weather, power and slots.

`storage.store.rulings` does the same for a data set, and marks sweeps.
"""

from storage.store.verdicts import CLOCK_FAULT, CLOCK_FLAG, MIXED, OVERRULED, PHANTOM, RIGHT, WRONG

# Each holds all that the views ask of a note, so that no attachment is read to get past it.
INDEXES = """
CREATE INDEX note_retractions ON note (retracts) WHERE retracts IS NOT NULL;

CREATE INDEX note_exclusions ON note (site, time, until, module, sensor, uid, kind)
WHERE kind = 'exclude';

CREATE INDEX verdict_replaced ON verdict (replaces) WHERE replaces IS NOT NULL;
"""


def _judged(site: str, *kinds: str, also: str = "1", clock: str = "t.clock") -> str:
    """Whether a verdict of these kinds is on the row `t`."""
    return f"""EXISTS (SELECT 1 FROM verdicts v WHERE v.clock IS {clock} AND v.site = {site}
        AND v.kind IN ('{"', '".join(kinds)}') AND {also}
        AND (v.clock IS NOT NULL OR t.time >= v.time AND t.time < v.until))"""


def _misdated(site: str, doubted: str) -> str:
    # The first test is made once for a whole query.
    return f"""iif(NOT EXISTS (SELECT 1 FROM verdict) OR t.source IS NOT NULL,
        t.fault IS '{CLOCK_FAULT}',
        iif({doubted}, NOT {_judged(site, RIGHT)}, {_judged(site, WRONG)}))"""


def _excluded(site: str, subject: str) -> str:
    return f"""iif(EXISTS (SELECT 1 FROM exclusions), EXISTS (SELECT 1 FROM exclusions x
        WHERE x.site = {site} AND t.time BETWEEN x.time AND x.until AND {subject}), 0)"""


_DOUBTED = f"t.fault IS '{CLOCK_FAULT}'"
READING_IS_MISDATED = _misdated("s.site", _DOUBTED)
"""SQL on the reading `t` of the sensor `s`."""
_OF_POWER = _misdated("m.site", f"{_DOUBTED} OR {_judged('m.site', MIXED)}")
_POWER = ", ".join(
    f"iif({_OF_POWER}, NULL, t.{x}) AS {x}" for x in ("voltage", "current", "power", "energy")
)
_DOUBTED_SWEEP = f"(SELECT instr(flags, '{CLOCK_FLAG}') FROM sweep WHERE sweep.id = t.sweep)"
_OF_GAP = "v.clock IS NULL AND v.cause = t.cause AND coalesce(v.module = m.name, 1)"

SLOT_COUNTS = f"""NOT (EXISTS (SELECT 1 FROM verdict) AND (
    iif(t.clock IS NULL AND {_DOUBTED_SWEEP},
        {_judged("m.site", WRONG, OVERRULED, MIXED)} AND NOT {_judged("m.site", RIGHT)},
        {_judged("m.site", WRONG, OVERRULED)})
    OR t.clock_before IS NOT NULL
        AND {_judged("m.site", WRONG, OVERRULED, clock="t.clock_before")}
    OR t.outcome = 'missed' AND {_judged("m.site", PHANTOM, also=_OF_GAP)}))"""
"""SQL for the slot `t` of the module `m` being one that really was."""

VIEWS = f"""
CREATE VIEW verdicts AS
SELECT uid AS id, site, kind, clock, time, until, error, module, cause FROM verdict v
WHERE kind != 'withdrawn' AND NOT EXISTS (SELECT 1 FROM verdict r WHERE r.replaces = v.uid);

CREATE VIEW exclusions AS
SELECT uid AS id, site, module, sensor, time, until FROM note n
WHERE kind = 'exclude' AND NOT EXISTS (SELECT 1 FROM note r WHERE r.retracts = n.uid);

CREATE VIEW weather AS
SELECT s.site, s.name AS sensor, s.quantity, t.time, t.raw,
    iif({READING_IS_MISDATED}, NULL, t.value) AS value,
    CASE WHEN {READING_IS_MISDATED} THEN '{CLOCK_FAULT}'
        WHEN t.value IS NULL THEN coalesce(nullif(t.fault, '{CLOCK_FAULT}'),
            iif(t.raw IS NULL, 'missing', 'out of range')) END AS fault,
    {_excluded("s.site", "x.module IS NULL AND coalesce(x.sensor = s.name, 1)")} AS excluded
FROM reading t JOIN sensor s ON s.id = t.sensor;

CREATE VIEW power AS
SELECT m.site, m.name AS module, t.time, t.duration, {_POWER}, t.side,
    iif({_OF_POWER}, '{CLOCK_FAULT}', NULL) AS fault,
    {_excluded("m.site", "x.sensor IS NULL AND coalesce(x.module = m.name, 1)")} AS excluded
FROM operating_point t JOIN module m ON m.id = t.module;

CREATE VIEW slots AS
SELECT m.site, m.name AS module, t.time, t.period, t.count, t.outcome, t.cause,
    (SELECT uid FROM sweep WHERE sweep.id = t.sweep) AS sweep, t.clock
FROM slot t JOIN module m ON m.id = t.module WHERE {SLOT_COUNTS};
"""
