"""Store what a file and its user say of modules: area, bifaciality and days that do not count."""

from collections.abc import Mapping

from processing.sweep.timestamps import to_text
from storage.files import Contents, ReadOptions
from storage.imports.log_rows import RowImport
from storage.store.notes import EXCLUDE, add_note
from storage.store.sources import update_source

_NOTED = "SELECT 1 FROM note WHERE site = ? AND module IS ? AND time = ? AND until = ? AND kind = ?"


def describe(
    rows: RowImport, contents: Contents, options: ReadOptions, names: Mapping[str | None, str]
) -> set[str]:
    """`names` are the store's for the file's modules. Returns those of which this says more."""
    source, db = rows.source, rows.writer.db
    said = {name: dict(values) for name, values in source.stated.items()}
    given = {"area": options.area or contents.area, "bifaciality": options.bifaciality}
    for name in names.values() or [source.module] * source.module_given:
        said[name] = said.get(name, {}) | {key: x for key, x in given.items() if x is not None}
    for own in names.keys() & {sweep.module for sweep in contents.sweeps if sweep.area}:
        said[names[own]].setdefault("area", None)
    said |= {name: {"area": area} for name, area in contents.areas.items()}
    changed = {name for name, values in said.items() if values != source.stated.get(name, {})}
    if changed:
        source.stated = {name: values for name, values in said.items() if values}
        with rows.writer.transaction():
            update_source(db, source)
    changed = {name for name in changed if any(x is not None for x in said[name].values())}
    rows.added.areas += sum(bool(said[name].get("area")) for name in changed)
    rows.added.bifacial += sum("bifaciality" in said[name] for name in changed)
    for module, time, until, text in contents.exclusions:
        # One that the user has retracted stays so.
        if not rows.sql(
            _NOTED, [source.site, module, to_text(time), to_text(until), EXCLUDE]
        ).fetchall():
            add_note(db, source.site, module, time, EXCLUDE, text, until=until)
            rows.added.exclusions += 1
    return changed
