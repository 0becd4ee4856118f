"""Import files: raw rows first, then results for every sweep that they add or touch."""

import hashlib
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sqlite_utils import Database

from config.settings import Settings
from storage.files import Contents, FileError, ReadOptions
from storage.files.folders import printable
from storage.halves import as_record
from storage.import_rows import Added, RowImport, remove_source
from storage.import_weather import import_weather
from storage.reprocess import Progress, SiteResults
from storage.selection import Selection, sites_in
from storage.sources import Source, add_source, load_sources
from storage.times import to_text
from storage.weather_join import LONGEST_GAP

DEFAULT_SITE = "imported"
_UNMODELLED = "(SELECT algorithm FROM result WHERE sweep = s.id) = ''"
_ALWAYS = "0", "9"


class Importer:
    """Call `add` for each file, then `finish`. An import that was cut short ends on the next."""

    def __init__(
        self,
        db: Database,
        settings: Settings | None = None,
        module: str | None = None,
        replacing: Sequence[Path] = (),
    ) -> None:
        """`replacing` are the files whose earlier imports give way."""
        sites = [settings.site.name] if settings else sites_in(db)
        self.site = sites[0] if len(sites) == 1 else DEFAULT_SITE
        self.db, self.module = db, module
        self._results = SiteResults(db, self.site, settings)
        self._writer = self._results.writer
        self._sources = load_sources(db, self.site)
        digests = {_digest(path) for path in replacing if path.is_file()}
        self._replaceable = {s.id for s in self._sources.values() if s.digest in digests}
        self._renamed: str | None = None

    def add(self, path: Path, contents: Contents, options: ReadOptions) -> Added:
        """Raises FileError, and adds nothing, where the file would double or mix up the record."""
        try:
            wanted = self._module_names(contents)
            source, warnings = self._source(path, contents, options)
        except FileError as error:
            raise FileError(f"{path}: {error}") from None
        names = {own: name or source.module for own, name in wanted.items()}
        rows = RowImport(self._writer, source)
        rows.added.warnings += warnings
        chosen = [sweep for sweep in contents.sweeps if sweep.module in names]
        rows.sweeps([as_record(sweep, self.site, names[sweep.module]) for sweep in chosen])
        for log in contents.power:
            if log.module in names:
                rows.power(log, names[log.module])
        if contents.weather:
            times = np.concatenate([series.time[[0, -1]] for series in contents.weather])
            reach = max(LONGEST_GAP.values())
            was = self._stale()
            self._mark_stale(to_text(times.min() - reach), to_text(times.max() + reach))
            if not import_weather(rows, contents.weather):
                self._set_stale(was)
        return rows.added

    def _module_names(self, contents: Contents) -> dict[str | None, str | None]:
        """The store's name for each of the file's modules that is wanted; None for the default."""
        own = {s.module for s in contents.sweeps} | {log.module for log in contents.power}
        named = sorted(name for name in own if name)
        if self.module is None:
            return {name: name for name in own}
        if len(named) > 1:
            if self.module not in named:
                raise FileError(
                    f"it holds the modules {', '.join(named[:40])}; give one of them with "
                    "--module, or leave --module out to import them all"
                )
            return {self.module: self.module}
        if named and self._renamed not in (None, named[0]):
            raise FileError(
                f"it is of module {named[0]!r}, and an earlier file of {self._renamed!r}; one "
                "--module would mix them, so import them apart or leave it out"
            )
        self._renamed = named[0] if named else self._renamed
        return dict.fromkeys(own, self.module)

    def _source(
        self, path: Path, contents: Contents, options: ReadOptions
    ) -> tuple[Source, list[str]]:
        digest, name = _digest(path), printable(path.absolute())
        self._replace([s for s in self._sources.values() if s.digest == digest])
        earlier = [s for s in self._sources.values() if s.digest == digest]
        cells = {sweep.cells_in_series for sweep in contents.sweeps}
        folder = printable(path.resolve().parent.name).strip() or "module"
        source = Source(
            0,
            name,
            digest,
            site=self.site,
            format=contents.format,
            timezone=contents.timezone,
            timezone_assumed=contents.timezone_assumed,
            date_order=options.date_order,
            columns=dict(options.columns),
            fingerprint=_fingerprint(contents),
            module=self.module or (earlier[-1].module if earlier else folder),
            module_given=earlier[-1].module_given
            if earlier and not self.module
            else bool(self.module),
            cells_in_series=cells.pop() if len(cells) == 1 else None,
        )
        for other in earlier:
            if other.fingerprint != source.fingerprint:
                raise FileError(
                    f"it was imported before ({_reading_of(other)}) and reads differently now "
                    f"({_reading_of(source)}); give --replace to put this reading in its place"
                )
        warnings = [
            f"an earlier file of this name was read in {other.timezone}, this one in "
            f"{source.timezone}; rows that are in both are now in the store twice"
            for other in self._sources.values()
            if other.name == name
            and other.timezone
            and source.timezone not in (None, other.timezone)
            and other.digest != digest
        ][:1]
        for other in reversed(earlier):
            if (other.module, other.module_given, other.columns) == (
                source.module,
                source.module_given,
                source.columns,
            ):
                return other, []
        if earlier and (contents.sweeps or contents.power) and earlier[-1].module != source.module:
            warnings.append(
                f"this file was imported before, not as module {source.module!r}; "
                "both are kept, and --replace would keep only this one"
            )
        with self._writer.transaction():
            add_source(self.db, source, time.time())
        self._sources[source.id] = source
        return source, warnings

    def _replace(self, earlier: list[Source]) -> None:
        """Sweeps joined from two files are whole again only if both are imported again."""
        doomed = {source.id for source in earlier} & self._replaceable
        while doomed:
            linked = [{s.id, *s.joined} for s in self._sources.values() if s.joined]
            more = set().union(*(ids for ids in linked if ids & doomed)) & self._sources.keys()
            if more <= doomed:
                break
            doomed |= more
        for missing in doomed - self._replaceable:
            raise FileError(
                f"its sweeps are joined with those of {self._sources[missing].name}; "
                "give both files to replace them"
            )
        for each in sorted(doomed, reverse=True):
            if self._sources[each].serves:
                self._mark_stale(*_ALWAYS)
            remove_source(self._writer, each)
            del self._sources[each]
        self._replaceable -= doomed

    def _stale(self) -> str | None:
        """The span of time in which logs have changed since sweeps were joined to them."""
        rows = self.db.execute("SELECT value FROM meta WHERE key = ?", [f"stale {self.site}"])
        return next((value for (value,) in rows.fetchall()), None)

    def _set_stale(self, span: str | None) -> None:
        with self._writer.transaction():
            self.db.execute("DELETE FROM meta WHERE key = ?", [f"stale {self.site}"])
            if span:
                self.db.execute("INSERT INTO meta VALUES (?, ?)", [f"stale {self.site}", span])

    def _mark_stale(self, first: str, last: str) -> None:
        ends = [first, last, *(self._stale() or "").split()]
        self._set_stale(f"{min(ends)} {max(ends)}")

    def finish(self, progress: Progress = lambda done, total: None) -> int:
        """Model the new sweeps, and those whose weather or usual current changed. Returns them."""
        results, stale = self._results, self._stale()
        touched = _UNMODELLED
        if stale:
            first, last = (end.replace("'", "") for end in stale.split())
            touched = f"(s.time BETWEEN '{first}' AND '{last}' OR {touched})"
        work = []
        for module, name in Selection().modules_of(self.db, self.site):
            where = f"s.source IS NOT NULL AND {touched}"
            if results.count(module, where):
                usual = results.usual_current(module, name)
                if results.noted_current(module) != str(usual):
                    where = "s.source IS NOT NULL"
                work.append((module, name, where, usual))
        done, total = 0, sum(results.count(module, where) for module, _, where, _ in work)
        for module, name, where, usual in work:
            for count in results.renew(module, name, where, usual):
                done += count
                progress(done, max(total, done))
            results.note_current(module, usual)
        if stale and stale == self._stale():
            self._set_stale(None)
        return done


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
