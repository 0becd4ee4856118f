"""Know a file again by its bytes, so that no reading of it doubles the record in silence."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from storage.files import Contents, FileError, ReadOptions
from storage.files.folders import printable
from storage.imports.removal import remove_source
from storage.store.sources import Source, add_source, load_sources
from storage.store.writer import Writer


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

    def giving_way(self, path: Path) -> list[Source]:
        """The earlier imports that this file replaces, with those that its sweeps are joined to."""
        doomed = self._by_digest[_digest(path)] & self._replaceable if self._replaceable else set()
        while doomed:
            linked = [{s.id, *s.joined} for s in self._sources.values() if s.joined]
            more = set().union(*(ids for ids in linked if ids & doomed)) & self._sources.keys()
            if more <= doomed:
                break
            doomed |= more
        if missing := doomed - self._replaceable:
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
        self, path: Path, contents: Contents, options: ReadOptions, module: str | None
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
            module=module or printable(path.absolute().parent.resolve().name) or "module",
            module_given=module is not None,
            cells_in_series=cells.pop() if len(cells) == 1 else None,
        )
        if earlier and module is None:
            # A file that was moved to another folder is still of the same module.
            source.module, source.module_given = earlier[-1].module, earlier[-1].module_given
        for other in earlier:
            # Other columns of the same file may well be another module's.
            clock = (other.timezone, other.date_order) != (source.timezone, source.date_order)
            if other.fingerprint != source.fingerprint and (clock or other.module == source.module):
                raise FileError(
                    f"it was imported before ({_reading_of(other)}) and reads differently now "
                    f"({_reading_of(source)}); give --replace to put this reading in its place"
                )
        for other in earlier:
            if _choices(other) == _choices(source):
                return other, []
        warnings = self._doubts(source, earlier if contents.sweeps or contents.power else [])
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
        if any(s.fingerprint == source.fingerprint and s.module != source.module for s in earlier):
            warnings.append(
                f"this file was imported before without --module {source.module}; rows that "
                "are now under two names are kept, and --replace would keep only these"
            )
        return warnings


def _choices(source: Source) -> tuple[object, ...]:
    return source.module, source.module_given, source.columns


def _digest(path: Path) -> str:
    if not path.is_file():
        raise FileError("only a regular file can be imported; save the stream to one first")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _fingerprint(contents: Contents) -> str:
    """Leaves out which log serves which quantity: choosing another adds no row twice."""
    digest = hashlib.sha256()
    for sweep in contents.sweeps:
        digest.update(repr({**vars(sweep), "v": None, "i": None}).encode())
        if sweep.v is not None and sweep.i is not None:
            digest.update(sweep.v.tobytes() + sweep.i.tobytes())
    for log in contents.power:
        digest.update(repr((log.module, log.ac)).encode() + log.time.tobytes() + log.p.tobytes())
    for series in contents.weather[:1]:
        digest.update(series.time[:1].tobytes() + series.time[-1:].tobytes())
    return digest.hexdigest()[:32]


def _reading_of(source: Source) -> str:
    said = [f"times in {source.timezone}"] if source.timezone else []
    said += [f"dates as {source.date_order}"] if source.date_order else []
    said += [f"--column {role}={name}" for role, name in source.columns.items()]
    return ", ".join(said) or "no options"
