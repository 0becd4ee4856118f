"""Put one file's sweeps in a store: each is new, there already, or half of a stored one."""

from collections.abc import Sequence, Set

from processing.curve import CurveModel, Flag
from processing.sweep.raw import Sweep
from processing.sweep.result import Result
from processing.sweep.timestamps import to_text
from processing.sweep.weather import Weather
from storage.imports.log_rows import RowImport
from storage.imports.removal import remove_sweeps
from storage.imports.sweep_parts import merged, same_sweep
from storage.queries.raw_sweeps import Stored, load_sweeps
from storage.store.sources import update_source

# Raw rows go in first and are modelled when all files are in, since any of them may hold weather.
_UNMODELLED = Result(Weather(), CurveModel(flags=(Flag("not_modelled"),)), "", {}, 25.0)
_BATCH = 1000
# Longer ids, such as those of an export, are unique wherever their files lie.
_LONGEST_PLAIN_ID = 20


class SweepImport:
    def __init__(self, rows: RowImport, beside: Set[int], together: Set[int]) -> None:
        """Ids such as 1, 2, 3 recur in unrelated files, so they join only those of the sources
        `beside` this one in its folder, or given `together` with it.
        """
        self._rows, self._beside, self._together = rows, beside, together
        self._writer, self._db, self._source = rows.writer, rows.writer.db, rows.source
        self._had_sweeps: dict[int, bool] = {}
        self._last_before = self._db.execute("SELECT max(id) FROM sweep").fetchall()[0][0] or 0
        self._rejoined: set[int | None] = set()

    def add(self, sweeps: Sequence[Sweep]) -> None:
        for start in range(0, len(sweeps), _BATCH):
            # Whatever can be worked out before taking the lock.
            batch = [(sweep.uid, sweep) for sweep in sweeps[start : start + _BATCH]]
            with self._rows.pacer.transaction():
                self._add_batch(batch)

    def _add_batch(self, batch: list[tuple[str, Sweep]]) -> None:
        new: dict[str | None, Sweep] = {}
        for uid, sweep in batch:
            self._rows.added.modules[sweep.module] = None
            if uid in new or sweep.label in new:
                self._write(new)
            if (twin := self._twin(sweep)) is None:
                new[uid] = sweep
            elif (
                twin.source is None
                or twin.uid == sweep.label
                or (both := merged(twin.sweep, sweep)) is None
            ):
                # A measured sweep is never added to, nor any sweep from its own export.
                self._rows.added.present += 1
            else:
                self._write(new)
                self._replace(twin, both)
        self._write(new)

    def _write(self, new: dict[str | None, Sweep]) -> None:
        if new:
            results = [_UNMODELLED] * len(new)
            rows = self._writer.add_sweeps(list(new.values()), results, source=self._source.id)
            self._rows.added.sweeps += len(rows) - rows.count(None)
            self._rows.added.present += rows.count(None)
            new.clear()

    def _replace(self, twin: Stored, both: Sweep) -> None:
        source = self._source
        remove_sweeps(self._writer, [twin.row])
        self._rejoined.add(self._writer.add_sweep(both, _UNMODELLED, source=source.id))
        self._rows.added.joined += 1
        if twin.source is not None and twin.source not in (source.id, *source.joined):
            source.joined.append(twin.source)
            update_source(self._db, source)

    def _is_new(self, stored: Stored) -> bool:
        """Whether this reading of the file brought it in."""
        ours = stored.source == self._source.id and stored.row > self._last_before
        return ours and stored.row not in self._rejoined

    def _twin(self, sweep: Sweep) -> Stored | None:
        """The stored form of the same measurement."""
        module = self._writer.module_id(sweep.site, sweep.module)
        if module not in self._had_sweeps:
            any_sweep = self._db.execute("SELECT 1 FROM sweep WHERE module = ? LIMIT 1", [module])
            self._had_sweeps[module] = bool(any_sweep.fetchall())
        if not self._had_sweeps[module]:
            return None
        # An export labels each sweep with its id in the store.
        known = "s.uid IN (?, ?) AND +s.module = ?"
        if found := load_sweeps(self._db, known, [sweep.uid, sweep.label, module]):
            return found[0]
        near, far = [], []
        if sweep.time is not None:
            near = load_sweeps(
                self._db, "s.module = ? AND s.time = ?", [module, to_text(sweep.time)]
            )
        for each in self._same_label(sweep, module):
            half = not (each.sweep.points and (each.sweep.readings or each.sweep.reported))
            unique = len(sweep.label or "") > _LONGEST_PLAIN_ID
            if each.source in self._beside or unique or (sweep.points and each.sweep.points):
                near.append(each)
            elif each.source in self._together and half:
                far.append(each)
        for group in (near, far):
            # Within one file, rows that differ are different sweeps.
            found = [each for each in group if not self._is_new(each)]
            place = same_sweep(sweep, [each.sweep for each in found])
            if place is not None:
                return found[place]
        return None

    def _same_label(self, sweep: Sweep, module: int) -> list[Stored]:
        """Other days' curves have the same ids; only those that could be this one are loaded."""
        undated = "SELECT 1 FROM sweep WHERE module = ? AND time IS NULL LIMIT 1"
        if not sweep.label or not (
            sweep.time is None or self._rows.sql(undated, [module]).fetchall()
        ):
            return []
        return load_sweeps(
            self._db,
            "s.module = ?1 AND s.label = ?2 AND (?3 IS NULL OR +s.time IS NULL) "
            "AND (?4 IS NULL OR c.v IS NULL OR c.v = ?4)",
            [module, sweep.label, sweep.time, sweep.points.v.tobytes() if sweep.points else None],
        )
