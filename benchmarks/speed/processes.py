"""Time and peak memory of a whole process."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

# A process starts with its parent's peak as its own, so the parent must be a small one.
_PARENT = """
import os, sys, time
began = time.perf_counter()
_, status, used = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
seconds, cpu = time.perf_counter() - began, used.ru_utime + used.ru_stime
print(seconds, cpu, used.ru_maxrss * 1024 / 1e6, file=sys.stderr)
sys.exit(os.waitstatus_to_exitcode(status))
"""
AS_INSTALLED = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONUNBUFFERED": ""}


class Used(NamedTuple):
    seconds: float
    cpu: float
    megabytes: float
    errors: str


def measure(command, output):
    """Run a command to its end, with its standard output in the file `output`."""
    with output.open("wb") as out:
        done = subprocess.run(
            [sys.executable, "-S", "-c", _PARENT, *map(str, command)],
            stdout=out,
            stderr=subprocess.PIPE,
            text=True,
            env=AS_INSTALLED,
            check=False,
        )
    assert done.returncode == 0, done.stderr
    errors, _, figures = done.stderr.rstrip().rpartition("\n")
    return Used(*map(float, figures.split()), errors)


def peak_in(status):
    """The peak resident bytes in the text of /proc/PID/status; 0 for a process that has ended."""
    return sum(int(x.split()[1]) * 1024 for x in status.splitlines() if x.startswith("VmHWM"))


def peak_of(pid):
    return peak_in(Path(f"/proc/{pid}/status").read_text())


def lines_in(path):
    with path.open("rb") as file:
        return sum(1 for _ in file)
