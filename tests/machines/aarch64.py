"""Run the demo and the curve tests on emulated 64-bit ARM.

sudo .venv/bin/python -m tests.machines.aarch64 /var/tmp/ivdaq-images
"""

import os
import shutil
import sqlite3
import sys
from contextlib import closing

from tests.machines.debian import CHECKOUT, PINNED, PROJECT, PYTHON, arguments, bootstrap, pip, run

_COMMAND = ["-c", "from daq.cli import main; main()"]
_LIBRARIES = f"usr/local/lib/python{PYTHON}/dist-packages"
_COMPARED = ("i_sc", "v_oc", "p_mp", "resistance_series", "nNsVth")
_TOLERANCE = 1e-6


def build(root, mirror):
    """Debian's arm64 Python, with the pinned libraries as aarch64 wheels."""
    libraries = root / _LIBRARIES
    if libraries.exists():
        return
    bootstrap(root, "arm64", "extract", ["python3", "libstdc++6", "tzdata"], mirror)
    platforms = [f"--platform=manylinux{x}_aarch64" for x in ("2014", "_2_27", "_2_28", "_2_34")]
    tools = ["pytest", "pytest-timeout", "pytest-xdist", "hypothesis"]
    pip(
        *("install", "--target", libraries, "--only-binary=:all:", f"--python-version={PYTHON}"),
        *(*platforms, *PINNED, *PROJECT["project"]["dependencies"], *tools),
    )
    run(sys.executable, "-m", "compileall", "-q", root / f"usr/lib/python{PYTHON}")


def sweeps(folder):
    with closing(sqlite3.connect(folder / "site.db")) as db:
        sql = f"SELECT module, time, flags, {', '.join(_COMPARED)} FROM sweeps"
        return {row[:3]: row[3:] for row in db.execute(sql)}


def main():
    options = arguments(__doc__, "qemu-aarch64-static").parse_args()
    folder = options.folder.resolve()
    root, work = folder / "arm64", folder / "arm64-run"
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir(parents=True)
    build(root, options.mirror)
    pip("install", "--no-deps", "--target", work / "ivdaq", CHECKOUT)
    # The processor of a Raspberry Pi 4.
    arm = ["qemu-aarch64-static", "-cpu", "cortex-a72", "-L", root, root / "usr/bin/python3"]
    path = os.pathsep.join(map(str, (work / "ivdaq", root / _LIBRARIES)))
    here = os.environ | {"PYTHONPATH": str(work / "ivdaq")}
    there = {"env": os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}}

    run(*arm, "-c", "import platform as p; print(p.machine(), p.python_version())", **there)
    run(*arm, *_COMMAND, "demo", "--dir", "arm", cwd=work, **there)
    run(sys.executable, *_COMMAND, "demo", "--dir", "here", cwd=work, capture_output=True, env=here)
    theirs, ours = sweeps(work / "arm"), sweeps(work / "here")
    tests = ["-q", "--timeout=0", "-p", "no:cacheprovider", "tests/processing/curve"]
    run(*arm, "-m", "pytest", *tests, cwd=CHECKOUT, **there)
    assert theirs.keys() == ours.keys(), "the demo's sweeps or their flags differ"
    pairs = [pair for key in ours for pair in zip(theirs[key], ours[key], strict=True)]
    worst = max(0 if x == y else abs(x - y) / max(abs(x), abs(y)) for x, y in pairs)
    print(f"The demo's {len(ours)} sweeps have the same flags here, and values within {worst:.0e}.")
    assert worst < _TOLERANCE


if __name__ == "__main__":
    main()
