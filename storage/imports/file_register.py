"""Know a file again by its bytes, so that no reading of it doubles the record in silence."""

import hashlib
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from storage.files import Contents, FileError, ReadOptions
from storage.files.folders import printable
from storage.imports.removal import Brought, brought_by, remove_source
from storage.store.sources import Source, add_source, load_sources
from storage.store.writer import Writer

# Stores keep the fingerprints of their files, so these never change.
_PRINTED = ("v", "i", "time", "label", "module", "cells_in_series", "reported", "weather", "flags")


class Replacement(NamedTuple):
    """What becomes of a file's earlier imports."""

    whole: list[Source]
    """These give way."""
    partly: list[Source]
    """Of these, only the named module's sweeps do."""
    kept: set[int]
    """Those that hold the file's other modules, with `partly`."""
    removed: Counter[str]
    """The rows that go, by module."""


class Register:
    """A site's sources."""

    def __init__(self, writer: Writer, site: str, replacing: Sequence[Path]) -> None:
        self._writer, self._site = writer, site
        self._sources: dict[int, Source] = {}
        self._by_digest: dict[str, set[int]] = defaultdict(set)
        self._by_name: dict[str, set[int]] = defaultdict(set)
        self._by_folder: dict[str, set[int]] = defaultdict(set)
        for source in load_sources(writer.db, site).values():
            self._note(source)
        digests = {_digest(path) for path in replacing if path.is_file()}
        self._replaceable = {s.id for s in self._sources.values() if s.digest in digests}

    def beside(self, source: Source) -> set[int]:
        """The sources from the same folder, itself included."""
        return self._by_folder[str(Path(source.name).parent)]

    def _indexes(self, source: Source) -> list[set[int]]:
        return [self._by_digest[source.digest], self._by_name[source.name], self.beside(source)]

    def _note(self, source: Source) -> None:
        self._sources[source.id] = source
        for index in self._indexes(source):
            index.add(source.id)

    def replacement(
        self, path: Path, contents: Contents, options: ReadOptions, module: str | None
    ) -> Replacement:
        """With a `module`, what the file brought in for its other modules stays."""
        plan = Replacement([], [], set(), Counter())
        earlier = self._by_digest[_digest(path)] & self._replaceable if self._replaceable else set()
        several = bool(earlier) and len(contents.module_names() - {None}) > 1
        for old in (self._sources[each] for each in sorted(earlier)):
            # Other columns of the same file may well be another module's.
            if module and (several or old.columns != options.columns):
                brought = brought_by(self._writer, old.id)
                if brought.modules - {module}:
                    plan.kept.add(old.id)
                    if _gives_up(old, brought, contents, options, module):
                        plan.partly.append(old)
                        plan.removed[module] += brought.sweeps[module]
        plan.whole.extend(self._with_joined(earlier - plan.kept, plan.kept))
        for old in plan.whole:
            brought = brought_by(self._writer, old.id)
            plan.removed.update(brought.sweeps + brought.power)
        return plan

    def _with_joined(self, doomed: set[int], kept: set[int]) -> list[Source]:
        """These sources, with those that their sweeps are joined to."""
        while doomed:
            linked = [{s.id, *s.joined} for s in self._sources.values() if s.joined]
            more = set().union(*(ids for ids in linked if ids & doomed)) & self._sources.keys()
            if more <= doomed:
                break
            doomed |= more
        if missing := doomed - (self._replaceable - kept):
            raise FileError(
                f"its sweeps are joined with those of {self._sources[min(missing)].name}; "
                "give both files to replace them"
            )
        return [self._sources[each] for each in sorted(doomed, reverse=True)]

    def remove(self, source: Source) -> None:
        remove_source(self._writer, source.id)
        del self._sources[source.id]
        for index in (*self._indexes(source), self._replaceable):
            index.discard(source.id)

    def enter(
        self,
        path: Path,
        contents: Contents,
        options: ReadOptions,
        module: str | None,
        kept: set[int],
    ) -> tuple[Source, list[str]]:
        """The file's source, stored now unless it was read this way before, and any warnings."""
        digest, place = _digest(path), path.resolve()
        earlier = [self._sources[each] for each in sorted(self._by_digest[digest])]
        cells = {sweep.cells_in_series for sweep in contents.sweeps}
        source = Source(
            0,
            printable(place),
            digest,
            site=self._site,
            format=contents.format,
            timezone=contents.timezone,
            timezone_assumed=contents.timezone_assumed,
            date_order=options.date_order,
            columns=dict(options.columns),
            fingerprint=_fingerprint(contents),
            energy=list(options.energy),
            energy_fingerprint=_energy_fingerprint(contents),
            module=module or printable(path.absolute().parent.resolve().name) or "module",
            module_given=module is not None,
            cells_in_series=cells.pop() if len(cells) == 1 else None,
        )
        if earlier and module is None:
            # A file that was moved to another folder is still of the same module.
            source.module, source.module_given = earlier[-1].module, earlier[-1].module_given
        for other in (each for each in earlier if each.id not in kept):
            clock = (other.timezone, other.date_order) != (source.timezone, source.date_order)
            energies = {other.energy_fingerprint, source.energy_fingerprint} - {""}
            differs = other.fingerprint != source.fingerprint or len(energies) > 1
            if differs and (clock or other.module == source.module):
                raise FileError(
                    f"it was imported before ({_reading_of(other)}) and reads differently now "
                    f"({_reading_of(source)}); give --replace to put this reading in its place"
                )
        for other in earlier:
            if _choices(other) == _choices(source):
                return other, []
        rivals = [each for each in earlier if each.id not in kept]
        warnings = self._doubts(source, rivals if contents.module_names() else [])
        with self._writer.transaction():
            add_source(self._writer.db, source, time.time())
        self._note(source)
        return source, warnings

    def _doubts(self, source: Source, earlier: list[Source]) -> list[str]:
        warnings = []
        versions = (self._sources[each] for each in self._by_name[source.name])
        zones = {s.timezone for s in versions if s.digest != source.digest} - {
            None,
            source.timezone,
        }
        if zones and source.timezone:
            warnings.append(
                f"an earlier file of this name was read in {zones.pop()}, this one in "
                f"{source.timezone}; rows that are in both are now in the store twice"
            )
        alike = [s for s in earlier if s.energy_fingerprint == source.energy_fingerprint]
        if any(s.fingerprint == source.fingerprint and s.module != source.module for s in alike):
            warnings.append(
                f"this file was imported before without --module {source.module}; rows that "
                "are now under two names are kept, and --replace would keep only these"
            )
        return warnings


def _gives_up(
    old: Source, brought: Brought, contents: Contents, options: ReadOptions, module: str
) -> bool:
    """Whether an import that stays has sweeps of this module that the file's new reading replaces.

    Raises FileError for weather and power, which leave a collected store only with their file.
    """
    clock = (old.timezone, old.date_order) != (contents.timezone, options.date_order)
    read = _fingerprint(contents), old.energy_fingerprint and _energy_fingerprint(contents)
    differs = module in brought.modules and (old.fingerprint, old.energy_fingerprint) != read
    if (clock and brought.readings) or (differs and (brought.power[module] or old.joined)):
        others = ", ".join(sorted(brought.modules - {module})[:12])
        raise FileError(
            f"what it brought in for {module} cannot be parted from what it brought in for "
            f"{others}; leave --module out to replace all of it"
        )
    return differs


def _choices(source: Source) -> tuple[object, ...]:
    return source.module, source.module_given, source.columns, source.energy_fingerprint


def _digest(path: Path) -> str:
    if not path.is_file():
        raise FileError("only a regular file can be imported; save the stream to one first")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _fingerprint(contents: Contents) -> str:
    """Leaves out which log serves which quantity: choosing another adds no row twice."""
    digest = hashlib.sha256()
    for sweep in contents.sweeps:
        digest.update(
            repr({x: getattr(sweep, x) for x in _PRINTED} | {"v": None, "i": None}).encode()
        )
        if sweep.v is not None and sweep.i is not None:
            digest.update(sweep.v.tobytes() + sweep.i.tobytes())
    for log in contents.power:
        digest.update(repr((log.module, log.ac)).encode() + log.time.tobytes() + log.p.tobytes())
    for series in contents.weather[:1]:
        digest.update(series.time[:1].tobytes() + series.time[-1:].tobytes())
    return digest.hexdigest()[:32]


def _energy_fingerprint(contents: Contents) -> str:
    """Apart from the rest, so that a file's energy can be added to its stored weather."""
    digest = hashlib.sha256()
    for log in contents.energy:
        digest.update(repr((log.module, log.ac)).encode())
        digest.update(log.time.tobytes() + log.duration.tobytes() + log.energy.tobytes())
    return digest.hexdigest()[:32] if contents.energy else ""


def _reading_of(source: Source) -> str:
    said = [f"times in {source.timezone}"] if source.timezone else []
    said += [f"dates as {source.date_order}"] if source.date_order else []
    said += [f"--column {role}={name}" for role, name in source.columns.items()]
    said += [f"--energy {word}" for word in source.energy]
    return ", ".join(said) or "no options"
