"""Follow modules, sensors and instruments through changes of name."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from config.quantities import QUANTITIES
from processing.history.evidence import Table, Version

Names = dict[str, dict[str, str]]
"""By section, each old name's new one. All change at once, so two can be exchanged."""

# The keys that say where a thing is connected.
WIRING = {
    "instruments": ("driver", "address", "unit", "channel"),
    "sensors": ("instrument", "channel"),
    "modules": ("load", "switch", "relay"),
}
_REFERENCES = {
    "instruments": {},
    "sensors": {"instrument": "instruments", "temperature": "sensors"},
    "modules": dict.fromkeys(("load", "switch"), "instruments")
    | {quantity.key: "sensors" for quantity in QUANTITIES.values()},
}


class Renaming(NamedTuple):
    as_of: str
    """That of the version which brought it."""
    names: Names
    turn: int
    """How often the site had made this very change before. With `names`, it is the identity."""


def combined(renamings: Iterable[Renaming]) -> Names:
    """One change that does what these do one after the other."""
    whole: Names = {}
    for renaming in renamings:
        for section, step in renaming.names.items():
            so_far = whole.get(section, {})
            whole[section] = step | {old: step.get(new, new) for old, new in so_far.items()}
    return whole


def since(renamings: Iterable[Renaming], as_of: str) -> Names:
    """From the names of that moment to today's."""
    return combined(each for each in renamings if each.as_of > as_of)


def unheard(renamings: Iterable[Renaming], theirs: Collection[Renaming], as_of: str) -> Names:
    """From the names of another store, which has made `theirs` and has got as far as `as_of`."""
    made = [each[1:] for each in theirs]
    return since((each for each in renamings if each[1:] not in made), as_of)


def undone(names: Names) -> Names:
    return {section: {new: old for old, new in each.items()} for section, each in names.items()}


def renamed(names: Names, section: str, name: str) -> str:
    return names.get(section, {}).get(name, name)


def in_new_names(version: Version, names: Names) -> Version:
    if not names:
        return version
    sections = {
        section: {
            renamed(names, section, name): _with_references(table, section, names)
            for name, table in version.tables(section).items()
        }
        for section in WIRING
    }
    # A specimen without a serial number is named after its place.
    specimens = {}
    for name, table in version.tables("specimens").items():
        place, mark, number = name.rpartition(" #")
        specimens[f"{renamed(names, 'modules', place)}{mark}{number}"] = table
    return version._replace(document=version.document | sections | {"specimens": specimens})


def _with_references(table: Table, section: str, names: Names) -> Table:
    changed = dict(table)
    for key, target in _REFERENCES[section].items():
        if isinstance(value := table.get(key), list):
            changed[key] = [renamed(names, target, each) for each in value]
        elif value is not None:
            changed[key] = renamed(names, target, value)
    return changed


def find_renaming(
    versions: Sequence[Version],
    earlier: Sequence[Renaming],
    new: Version,
    stored: Mapping[str, Collection[str]],
) -> Renaming | None:
    """What a new version renames. `versions` are those before it, in the names they have so far.

    `stored` has by section the names that have rows, which no config need ever have had.
    """
    names: Names = {}
    for section in WIRING:
        # Instruments come first, so that the wiring of the others compares in the same names.
        wired = [
            {name: _with_references(x, section, names) for name, x in v.tables(section).items()}
            for v in versions
        ]
        past = combined(earlier).get(section, {})
        if found := _Section(section, wired, new, past, stored.get(section, {})).changes():
            names[section] = found
    turn = sum(each.names == names for each in earlier)
    return Renaming(new.as_of, names, turn) if names else None


class _Section:
    def __init__(
        self,
        section: str,
        before: Sequence[Mapping[str, Table]],
        new: Version,
        past: Mapping[str, str],
        stored: Collection[str],
    ) -> None:
        self._keys, self._before, self._past = WIRING[section], before, past
        self._last = before[-1] if before else {}
        self._new, self._day = new.tables(section), new.time[:10]
        self._known = {*stored, *(name for tables in before for name in tables)}

    def changes(self) -> dict[str, str]:
        wanted = {
            old: name
            for name, table in self._new.items()
            for former in table.get("formerly") or ()
            if (old := self._meant(former, name)) and old != name
        }
        wanted = self._taken_back(wanted) | wanted
        # One that is refused keeps its name, which may be in the way of another.
        while wanted.keys() - (changes := self._possible(wanted)).keys():
            wanted = {old: name for old, name in wanted.items() if old in changes}
        return changes

    def _possible(self, wanted: Mapping[str, str]) -> dict[str, str]:
        changes: dict[str, str] = {}
        for old, name in wanted.items():
            joined = [name] * (name in self._known and name not in wanted and name not in changes)
            joined += [other for other, to in changes.items() if to == name]
            leaving = [name] if name in joined and self._gives_way(name, old) else []
            if not any(self._stood_together(old, x) for x in joined if x not in leaving):
                changes |= {each: self._retired(each) for each in leaving} | {old: name}
        return changes

    def _meant(self, former: str, name: str) -> str | None:
        """What stands today for a name in `formerly`, which may have been there for years."""
        for holder, table in self._last.items():
            if former in (table.get("formerly") or ()):
                if holder == name and self._is_claimed(name):
                    break
                if holder in (name, *self._new[name]["formerly"]) or holder not in self._new:
                    return holder
        if former in self._known:
            return former
        since = self._past.get(former)
        return since if since not in self._new else None

    def _is_claimed(self, name: str) -> bool:
        """Whether this edit gives what had the name another one."""
        return any(
            name in (table.get("formerly") or ())
            and name not in (self._last.get(other, {}).get("formerly") or ())
            for other, table in self._new.items()
            if other != name
        )

    def _taken_back(self, wanted: Mapping[str, str]) -> dict[str, str]:
        """An earlier config was put back, which knows nothing of the new names."""
        return {
            now: name
            for name in self._new
            if name not in self._known and name not in wanted.values()
            if (now := self._past.get(name, "")) in self._last and now not in self._new
            if self._wired_alike(now, name)
        }

    def _gives_way(self, name: str, old: str) -> bool:
        """Whether what had this name so far is another thing, which has left."""
        earlier = [tables[name] for tables in self._before if name in tables]
        if not earlier:
            return False
        moved_in = not self._same(earlier[-1], self._new[name])
        if name not in self._last:
            return moved_in or self._stood_together(old, name)
        return moved_in and old in self._last

    def _retired(self, name: str) -> str:
        retired = f"{name[:70]} (until {self._day})"
        while retired in self._known:
            retired += "'"
        return retired

    def _stood_together(self, one: str, other: str) -> bool:
        return any(one in tables and other in tables for tables in self._before)

    def _wired_alike(self, old: str, name: str) -> bool:
        return self._same(self._last[old], self._new[name])

    def _same(self, one: Table, other: Table) -> bool:
        return all(one.get(key) == other.get(key) for key in self._keys)
