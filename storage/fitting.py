"""Model the curves in files as an import would, but with no store."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from processing.curve import Device, is_usable
from storage.files import Contents, FileSweep
from storage.files.contents import Floats
from storage.files.folders import printable
from storage.imports.halves import as_record, merged, same_sweep
from storage.imports.reference import SAMPLE, usual_current
from storage.records import PARAMETERS, Points, Sweep
from storage.results import Result, derive
from storage.times import to_text


@dataclass
class File:
    path: Path
    curves: int
    used: bool
    """It has points, or details that belong to another file's."""


@dataclass
class _Curve:
    file: File
    number: int
    found: FileSweep
    sweep: Sweep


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
            **{f"{name}_tracer": sweep.reported.get(name) for name in PARAMETERS},
        }


class Curves:
    """Call `add` for each file, then `join`, then `fitted`."""

    def __init__(self) -> None:
        self._curves: list[_Curve] = []
        self._details: list[_Curve] = []

    def __len__(self) -> int:
        return len(self._curves)

    def add(self, path: Path, contents: Contents) -> File:
        count = sum(found.v is not None for found in contents.sweeps)
        file = File(path, count, bool(count))
        for number, found in enumerate(contents.sweeps, 1):
            sweep = as_record(replace(found, v=None), "", found.module or "")
            if found.v is not None:
                # Nothing is stored, so nothing is rounded to the store's float32.
                sweep = replace(sweep, points=Points(cast(Any, found.v), cast(Any, found.i)))
            # In a file of curves, a row whose points are lost still gets its line of output.
            (self._curves if count else self._details).append(_Curve(file, number, found, sweep))
        return file

    def join(self) -> None:
        """Give curves the times and weather that other files hold under the same id or time."""
        by_key: dict[tuple[str, object], list[_Curve]] = {}
        for detail in self._details:
            for key in _keys(detail.sweep):
                by_key.setdefault(key, []).append(detail)
        for curve in self._curves if by_key else []:
            found = next((by_key[key] for key in _keys(curve.sweep) if key in by_key), [])
            beside = [each for each in found if each.file.path.parent == curve.file.path.parent]
            found = beside or found
            place = same_sweep(curve.sweep, [each.sweep for each in found])
            if place is not None:
                curve.sweep = merged(curve.sweep, found[place].sweep) or curve.sweep
                found[place].file.used = True

    def fitted(self) -> Iterator[Fitted]:
        """In file order."""
        modules: dict[object, list[Sweep]] = {}
        for curve in self._curves:
            modules.setdefault(curve.sweep.module or curve.file.path, []).append(curve.sweep)
        usual = {
            module: usual_current(sorted(sweeps, key=lambda s: s.uid[-8:])[:SAMPLE])
            for module, sweeps in modules.items()
            if any("poa_global" in sweep.readings for sweep in sweeps)
        }
        for curve in self._curves:
            sweep, path = curve.sweep, curve.file.path
            device = Device(curve.found.cells_in_series, usual.get(sweep.module or path))
            label = sweep.label or str(curve.number)
            title = printable(path.name) + (f" {label}" if curve.file.curves > 1 else "")
            v, i = (np.empty(0) if x is None else x for x in (curve.found.v, curve.found.i))
            yield Fitted(printable(path), label, title, sweep, v, i, derive(sweep, None, device))


def _keys(sweep: Sweep) -> list[tuple[str, object]]:
    return [(sweep.module, key) for key in (sweep.time, sweep.label) if key is not None]
