"""`ivdaq fit` on a large file of real curves, beside a script of pandas, pvlib and scipy."""

import json
import sys

import numpy as np

from benchmarks.speed import Row, files
from benchmarks.speed.processes import lines_in, measure
from tests.sites import IVDAQ

CURVES = 20_000
# The peer would take minutes, so it fits every 21st: a step that meets no real curve twice.
STEP = 21
TIMES = 20


def rows(scratch):
    path, out = scratch / "curves.csv", scratch / "out"
    # Fills the cache of byte code.
    measure([IVDAQ, "fit", files.plain_curves(path, 2)], out)
    for layout, write in (("`curve,v,i`", files.plain_curves), ("packed", files.packed_curves)):
        write(path, CURVES)
        theirs, said = peer(path, out)
        expected = column(out, "p_mp")
        work = f"`ivdaq fit --json`, {CURVES:,} curves, {layout}"
        yield row(work, measure([IVDAQ, "fit", path, "--json"], out), theirs, said)
        found = column(out, "p_mp")
        assert len(found) == CURVES
        assert np.nanmedian(np.abs(found[::STEP] / expected - 1)) < 0.01
        yield row("The same, as a table", measure([IVDAQ, "fit", path], out), theirs, "the same")
        assert lines_in(out) == 1 + CURVES

    files.spreadsheet_curves(path, CURVES)
    used = measure([IVDAQ, "fit", path, "--json"], out)
    assert lines_in(out) == CURVES
    work = (
        "`ivdaq fit --json`, as a German Excel saves them, with time and weather on every row "
        f"({path.stat().st_size / 1e6:.0f} MB)"
    )
    yield Row(work, f"{used.seconds:.1f} s, {used.megabytes:.0f} MB", "", "", None)


def peer(path, out):
    """Its start and its reading of the whole file as measured, and its fitting scaled up."""
    used = measure([sys.executable, "-m", "benchmarks.speed.peers", path, STEP], out)
    fitting, count = float(used.errors.splitlines()[-1]), lines_in(out)
    reading, each = used.seconds - fitting, fitting / count
    seconds = reading + each * CURVES
    said = (
        f"{seconds:.0f} s: {reading:.1f} s to start and read, and {each * 1e3:.1f} ms a curve, "
        f"timed on {count} of them; {used.megabytes:.0f} MB"
    )
    return seconds, said


def row(work, used, theirs, said):
    ratio = theirs / used.seconds
    ours = f"{used.seconds:.1f} s, {ratio:.1f} times faster; {used.megabytes:.0f} MB"
    return Row(work, ours, said, f"{TIMES} times", ratio >= TIMES)


def column(path, name):
    return np.array([json.loads(line).get(name) for line in path.read_text().splitlines()], float)
