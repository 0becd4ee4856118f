"""Import files: raw rows first, then results for every sweep that they add or touch."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sqlite_utils import Database

from config.settings import Settings
from processing.sweep.timestamps import to_text
from storage.files import Contents, FileError, ReadOptions
from storage.imports.descriptions import describe
from storage.imports.file_register import Register
from storage.imports.log_rows import Added, RowImport
from storage.imports.removal import remove_source
from storage.imports.sweep_parts import as_record
from storage.imports.sweeps import SweepImport
from storage.imports.weather import import_weather
from storage.queries.selection import Selection, sites_in
from storage.queries.weather_join import LONGEST_GAP
from storage.reprocess.site_results import Progress, SiteResults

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
        self._register = Register(self._writer, self.site, replacing)
        self._renamed: str | None = None
        self._given: set[int] = set()
        self._restated: set[str] = set()

    def add(self, path: Path, contents: Contents, options: ReadOptions) -> Added:
        """Raises FileError, and adds nothing, where the file would double or mix up the record."""
        try:
            wanted = self._module_names(contents)
            plan = self._register.replacement(path, contents, options, self.module)
            for old in plan.whole:
                if old.serves:
                    self._mark_stale(*_ALWAYS)
                self._register.remove(old)
            for old in plan.partly:
                with self._writer.transaction():
                    module = self._writer.module_id(self.site, str(self.module))
                remove_source(self._writer, old.id, module)
            whose = self.module or contents.module
            source, warnings = self._register.enter(path, contents, options, whose, plan.kept)
        except FileError as error:
            raise FileError(f"{path}: {error}") from None
        names = {own: name or source.module for own, name in wanted.items()}
        rows = RowImport(self._writer, source)
        rows.added.warnings += warnings
        rows.added.removed = plan.removed
        self._given.add(source.id)
        self._restated |= describe(rows, contents, options, names)
        sweeps = SweepImport(rows, self._register.beside(source), self._given)
        for batch in contents.sweeps.batches():
            sweeps.add(
                [as_record(x, self.site, names[x.module]) for x in batch if x.module in names]
            )
        for log in contents.power:
            if log.module in names:
                rows.power(log, names[log.module])
        for meter in contents.energy:
            if meter.module in names:
                rows.energy(meter, names[meter.module])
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
        own = contents.module_names()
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
            first, last = stale.split()
            touched = f"(s.time BETWEEN '{first}' AND '{last}' OR {touched})"
        work = []
        for module, name in Selection().modules_of(self.db, self.site):
            where = f"s.source IS NOT NULL AND {touched}"
            if name in self._restated:
                where = "s.source IS NOT NULL"
            if results.count(module, where):
                usual = results.usual_current(name)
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
