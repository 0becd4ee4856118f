"""The files behind imported rows: how each was read, and which of its sensors serve sweeps."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields

from sqlite_utils import Database

from processing.sweep.timestamps import to_text


@dataclass
class Source:
    """A row of the `source` table; all from `site` on is its `options` column."""

    id: int
    name: str
    digest: str
    site: str = ""
    format: str = ""
    timezone: str | None = None
    timezone_assumed: bool = False
    date_order: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    fingerprint: str = ""
    """A digest of what was read, which differs when the same file is read another way."""
    energy: list[str] = field(default_factory=list)
    """The words of --energy."""
    energy_fingerprint: str = ""
    module: str = ""
    """The module of rows that name none."""
    module_given: bool = False
    cells_in_series: int | None = None
    serves: dict[str, str] = field(default_factory=dict)
    """By quantity, the sensor that sweeps are joined to: `module`'s if it was given, or all."""
    chosen: list[str] = field(default_factory=list)
    """The quantities in `serves` whose column the user named."""
    joined: list[int] = field(default_factory=list)
    """Other sources that hold halves of the same sweeps."""
    stated: dict[str, dict[str, float | None]] = field(default_factory=dict)
    """By module, its `area` and `bifaciality`. None where each sweep has its own."""

    def options(self) -> str:
        own = {k: x for k, x in asdict(self).items() if k not in ("id", "name", "digest")}
        return json.dumps(own, separators=(",", ":"), sort_keys=True)


def load_sources(db: Database, site: str) -> dict[int, Source]:
    names = {each.name for each in fields(Source)}
    rows = db.execute(
        "SELECT id, name, digest, options FROM source "
        "WHERE json_extract(options, '$.site') = ? ORDER BY id",
        [site],
    )
    return {
        row: Source(row, name, digest, **{k: x for k, x in json.loads(text).items() if k in names})
        for row, name, digest, text in rows
    }


def add_source(db: Database, source: Source, now: float) -> None:
    sql = "INSERT INTO source (name, digest, time, options) VALUES (?, ?, ?, ?)"
    row = [source.name, source.digest, to_text(now), source.options()]
    source.id = db.execute(sql, row).lastrowid or 0


def update_source(db: Database, source: Source) -> None:
    db.execute("UPDATE source SET options = ? WHERE id = ?", [source.options(), source.id])


def stated(
    sources: Mapping[int, Source], module: str, key: str, own: int | None = None
) -> float | None:
    """What a sweep's `own` import says of its module, or else the last import that says it."""
    said = {row: x.stated[module] for row, x in sources.items() if key in x.stated.get(module, ())}
    return said[own if own is not None and own in said else max(said)][key] if said else None


def serving(sources: dict[int, Source], module: str) -> dict[str, list[str]]:
    """A module's logged sensors by quantity: the latest choice, its own, then the oldest."""

    def rank(source: Source, quantity: str) -> tuple[int, ...]:
        if quantity in source.chosen:
            return 0, not source.module_given, -source.id
        return 1, not source.module_given, source.module != module, source.id

    offers = sorted(
        (rank(source, quantity), quantity, sensor)
        for source in sources.values()
        if not source.module_given or source.module == module
        for quantity, sensor in source.serves.items()
    )
    found: dict[str, dict[str, None]] = {}
    for _, quantity, sensor in offers:
        found.setdefault(quantity, {})[sensor] = None
    return {quantity: list(sensors) for quantity, sensors in found.items()}
