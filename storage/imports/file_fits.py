"""Model the curves in files as an import would, but with no store."""

from bisect import insort
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from processing.curve import Device, is_usable
from processing.curve.branches import split
from processing.sweep.raw import PARAMETERS, Points, Sweep
from processing.sweep.result import Result, derive_many
from processing.sweep.timestamps import to_text
from storage.files import Contents, FileSweep, ReadOptions
from storage.files.contents import Floats, Sweeps
from storage.files.folders import printable
from storage.files.tables.roles import way_of
from storage.imports.sweep_parts import as_record, merged, same_sweep
from storage.queries.reference_current import SAMPLE, Evidence, evidence, sample_rank, usual_current

_TRACER = {name: f"{name}_tracer" for name in PARAMETERS}
_NO_POINTS = np.empty(0)


@dataclass
class File:
    path: Path
    rows: int
    curves: int
    used: bool
    """It has points, or details that belong to another file's."""


class _Curve(NamedTuple):
    file: File
    number: int
    found: FileSweep
    sweep: Sweep

    @property
    def module(self) -> str | Path:
        return self.sweep.module or self.file.path


@dataclass(frozen=True)
class Fitted:
    source: str
    curve: str
    """Its id in the file, or else its place there from 1."""
    title: str
    sweep: Sweep
    v: Floats
    i: Floats
    result: Result

    def as_row(self) -> dict[str, object]:
        sweep, model = self.sweep, self.result.model
        flags = [flag.name for flag in model.flags]
        return {
            "source": self.source,
            "curve": self.curve,
            "module": sweep.module or None,
            "time": None if sweep.time is None else to_text(sweep.time),
            "n_points": len(self.v),
            **{k: x for k, x in vars(self.result.weather).items() if k != "temp_sensor"},
            **{k: x for k, x in vars(model).items() if not k.endswith("_corrected")},
            "flags": flags,
            "usable": is_usable(flags),
            **{column: sweep.reported.get(name) for name, column in _TRACER.items()},
            **self.result.of_device(),
        }

    def branch(self, label: str, title: str) -> "Fitted":
        """One of the two curves that the file has, with the hysteresis of the pair."""
        way, ways, branches = way_of(label) or "", split(self.v, self.i), self.result.branches
        if not (ways and branches):
            return replace(self, curve=label, title=title)
        own = getattr(branches, way)
        of_points = {*branches.forward.flags, *branches.reverse.flags}
        others = [flag for flag in self.result.model.flags if flag not in of_points]
        result = replace(self.result, model=replace(own, flags=(*others, *own.flags)))
        v, i = self.v[getattr(ways, way)], self.i[getattr(ways, way)]
        return Fitted(self.source, label, title, self.sweep, v, i, result)


class Curves:
    """Call `add` for each file, then `join`, then `fitted`."""

    def __init__(self, options: ReadOptions | None = None) -> None:
        given = options or ReadOptions()
        self._area, self._bifaciality = given.area, given.bifaciality
        self._found, self._pairs = Sweeps(), 0
        self._files: list[File] = []
        """Those whose rows are in `_found`."""
        self._details: dict[tuple[str, object], list[_Curve]] = defaultdict(list)
        self._has_light = False
        self._usual: dict[str | Path, float | None] = {}

    def __len__(self) -> int:
        return len(self._found) + self._pairs

    def add(self, path: Path, contents: Contents) -> File:
        """Takes the sweeps of `contents` for its own."""
        curves = 0
        for found in contents.sweeps:
            curves += found.v is not None
            self._pairs += bool(found.branches)
            self._has_light = self._has_light or any("poa" in name for name in found.weather)
        file = File(path, len(contents.sweeps), curves, bool(curves))
        if curves:
            # A row whose points are lost still gets its line of output.
            if self._files:
                self._found.extend(contents.sweeps)
            else:
                self._found = contents.sweeps
            self._files.append(file)
        else:
            for number, found in enumerate(contents.sweeps, 1):
                detail = _Curve(file, number, found, _record(found))
                for key in _keys(detail.sweep):
                    self._details[key].append(detail)
        return file

    def join(self) -> None:
        """Find the files that hold the curves' times and weather, and each module's usual Isc."""
        if not (self._details or self._has_light):
            return
        samples: dict[str | Path, list[tuple[str, Evidence]]] = defaultdict(list)
        for curve in chain.from_iterable(self._batches()):
            if self._has_light:
                # The same sample that an import takes, gathered in one pass.
                sample, rank = samples[curve.module], sample_rank(curve.sweep.uid)
                if len(sample) < SAMPLE or rank < sample[-1][0]:
                    insort(
                        sample, (rank, evidence(curve.sweep, self._bifaciality)), key=itemgetter(0)
                    )
                    del sample[SAMPLE:]
        self._usual = {name: usual_current([x for _, x in each]) for name, each in samples.items()}

    def fitted(self) -> Iterator[list[Fitted]]:
        """In file order, some hundreds at a time."""
        names = {
            file.path: (printable(file.path), printable(file.path.name)) for file in self._files
        }
        for batch in self._batches():
            sheet = partial(Device, area=self._area, bifaciality=self._bifaciality)
            devices = [sheet(x.found.cells_in_series, self._usual.get(x.module)) for x in batch]
            results = derive_many([curve.sweep for curve in batch], None, devices)
            fits = []
            for (file, number, found, sweep), result in zip(batch, results, strict=True):
                (source, name), label = names[file.path], sweep.label or str(number)
                title = f"{name} {label}" if file.curves > 1 else name
                v, i = (_NO_POINTS if x is None else x for x in (found.v, found.i))
                fit = Fitted(source, label, title, sweep, v, i, result)
                fits += [fit.branch(each, f"{name} {each}") for each in found.branches] or [fit]
            yield fits

    def _batches(self) -> Iterator[list[_Curve]]:
        places = ((file, k + 1) for file in self._files for k in range(file.rows))
        for batch in self._found.batches():
            yield [
                _Curve(file, number, found, self._joined(_record(found), file))
                for found, (file, number) in zip(batch, places, strict=False)
            ]

    def _joined(self, sweep: Sweep, file: File) -> Sweep:
        if not self._details:
            return sweep
        found = next((self._details[key] for key in _keys(sweep) if key in self._details), [])
        found = [each for each in found if each.file.path.parent == file.path.parent] or found
        if (place := same_sweep(sweep, [each.sweep for each in found])) is None:
            return sweep
        found[place].file.used = True
        return merged(sweep, found[place].sweep) or sweep


def _record(found: FileSweep) -> Sweep:
    # Nothing is stored, so nothing is rounded to the store's float32.
    return as_record(found, "", found.module or "", cast(Any, Points))


def _keys(sweep: Sweep) -> list[tuple[str, object]]:
    return [(sweep.module, key) for key in (sweep.time, sweep.label) if key is not None]
