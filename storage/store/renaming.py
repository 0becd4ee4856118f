"""Give a store's modules and sensors their new names. Rows refer to them by id, so few change."""

import json
from collections import defaultdict
from typing import Any

from sqlite_utils import Database

from processing.history.names import Names, Renaming, renamed

# By the table of names, the tables of rows and the tables that spell the name out.
_OWNERS = {
    "module": (("sweep", "slot", "operating_point"), ("note", "verdict")),
    "sensor": (("reading",), ("note",)),
}


def stored_names(db: Database, site: str) -> dict[str, set[str]]:
    """By section of the config."""
    sql = "SELECT name FROM {} WHERE site = ?"
    return {f"{x}s": {name for (name,) in db.execute(sql.format(x), [site])} for x in _OWNERS}


def rename(db: Database, site: str, renaming: Renaming) -> None:
    """Make and record a change of names, unless the store has made it already."""
    key = [site, json.dumps(renaming.names, sort_keys=True), renaming.turn, renaming.as_of]
    known = "UPDATE renaming SET as_of = min(as_of, ?4) WHERE (site, names, turn) = (?1, ?2, ?3)"
    if db.execute(known, key).rowcount:
        return
    db.execute("INSERT INTO renaming (site, names, turn, as_of) VALUES (?, ?, ?, ?)", key)
    for owner, (_, spelling_out) in _OWNERS.items():
        names = renaming.names.get(f"{owner}s", {})
        _rename_owners(db, site, owner, names)
        for table in spelling_out:
            db.execute(
                f"UPDATE {table} SET {owner} = value FROM json_each(?) "
                f"WHERE site = ? AND {owner} = key",
                [json.dumps(names), site],
            )
    sources = "SELECT id, options FROM source WHERE json_extract(options, '$.site') = ?"
    for row, options in db.execute(sources, [site]).fetchall():
        changed = renamed_options(options, renaming.names)
        db.execute("UPDATE source SET options = ? WHERE id = ?", [changed, row])


def renamed_row(table: str, row: dict[str, Any], names: Names) -> dict[str, Any]:
    """A row of any table, from a store that has yet to make this change."""
    if table == "source":
        return row | {"options": renamed_options(row["options"], names)}
    columns = {"name": table} if table in _OWNERS else {}
    columns |= {owner: owner for owner, (_, tables) in _OWNERS.items() if table in tables}
    return row | {
        x: renamed(names, f"{owner}s", row[x]) for x, owner in columns.items() if x in row
    }


def renamed_options(text: str, names: Names) -> str:
    """Those of an imported file."""
    options = json.loads(text)
    changed = options | {
        "module": renamed(names, "modules", options.get("module", "")),
        "serves": {x: renamed(names, "sensors", y) for x, y in options.get("serves", {}).items()},
        "stated": {renamed(names, "modules", x): y for x, y in options.get("stated", {}).items()},
    }
    is_same = all(changed[key] == value for key, value in options.items())
    return text if is_same else json.dumps(changed, separators=(",", ":"), sort_keys=True)


def _rename_owners(db: Database, site: str, owner: str, names: dict[str, str]) -> None:
    """Where two come to have one name, the rows of the later pass to the earlier."""
    rows = defaultdict(list)
    sql = f"SELECT id, name FROM {owner} WHERE site = ? ORDER BY id"
    for row, name in db.execute(sql, [site]).fetchall():
        if name in names or name in names.values():
            rows[names.get(name, name)].append(row)
            # No name has a line break, so none is in the way of another.
            db.execute(f"UPDATE {owner} SET name = char(10) || id WHERE id = ?", [row])
    for name, (kept, *joining) in rows.items():
        db.execute(f"UPDATE {owner} SET name = ? WHERE id = ?", [name, kept])
        for row in joining:
            for table in _OWNERS[owner][0]:
                db.execute(f"UPDATE {table} SET {owner} = ? WHERE {owner} = ?", [kept, row])
            db.execute(f"DELETE FROM {owner} WHERE id = ?", [row])
            of_it = [owner, str(row)]
            db.execute("UPDATE change SET key = ?3 WHERE kind = ?1 AND key = ?2", [*of_it, kept])
            db.execute("DELETE FROM revision WHERE kind = ? AND key = ?", of_it)
