"""`ivdaq reprocess` after a change of every calibration, as whole processes, store to store."""

import hashlib
import os
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import tomlkit

from benchmarks.speed import Row, archive
from benchmarks.speed.processes import peak_of
from tests.sites import IVDAQ

SMALL, LARGE = 50_000, 500_000
ARCHIVE, MINUTES = 6_200_000, 30
MB = 1e6


class Run(NamedTuple):
    seconds: float
    cpu: float
    memory: int
    """The sum of every process's peak, in bytes."""
    log: int
    """The largest that the write-ahead log was."""
    growth: float
    printed: str


def rows(scratch):
    config = scratch / "site.toml"
    config.write_text(tomlkit.dumps(archive.site(gain=1.01)))

    store = archive.build(scratch / "large.db", LARGE)
    large = run(store, config)
    store.unlink()
    yield rate(f"`reprocess`, {LARGE:,} live sweeps and their logs", large, LARGE)

    store = archive.build(scratch / "small.db", SMALL)
    twin = Path(shutil.copy(store, scratch / "twin.db"))
    small = run(store, config)
    work = f"The same: peak memory of all processes at {LARGE:,}"
    peer = f"{small.memory / MB:.0f} MB at {SMALL:,}"
    yield Row(work, f"{large.memory / MB:.0f} MB", peer, "flat", large.memory < 1.1 * small.memory)
    ours = f"log at most {large.log / MB:.0f} MB; store {large.growth:+.1%}"
    yield Row("The same: disk", ours, "", "", None)

    run(twin, config, kill_after=SMALL // 2)
    resumed = run(twin, config)
    said = resumed.printed.splitlines()[0]
    same = digest(twin) == digest(store)
    ours = f'"{said}" {resumed.seconds:.0f} s; {"the same" if same else "other"} results'
    work = f"`reprocess` of {SMALL:,}, run again after `kill -9` half way"
    peer = f"{small.seconds:.0f} s uninterrupted"
    yield Row(work, ours, peer, "resumable", same and said.startswith("Resuming"))

    imported = run(archive.build(scratch / "imported.db", SMALL, imported=True), config)
    work = f"`reprocess`, {SMALL:,} imported sweeps joined to a weather log"
    yield rate(work, imported, SMALL)._replace(target="", met=None)


def rate(work, done, count):
    assert f"Reprocessed {count:,} sweeps" in done.printed, done.printed
    minutes = done.seconds / count * ARCHIVE / 60
    ours = (
        f"{done.seconds:.0f} s, so {minutes:.1f} min for 6.2 million; "
        f"{done.cpu / count * 1e6:.0f} µs of CPU a curve"
    )
    return Row(work, ours, "", f"{MINUTES} min", minutes <= MINUTES)


def run(store, config, kill_after=None):
    """`kill_after` is a number of sweeps."""
    size, cpu, began = store.stat().st_size, children_cpu(), time.perf_counter()
    command = [IVDAQ, "reprocess", "--db", store, "--config", config]
    peaks, log = {}, 0
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        while process.poll() is None:
            with suppress(OSError):
                peaks |= peaks_of(process.pid)
                log = max(log, Path(f"{store}-wal").stat().st_size)
            if kill_after and renewed(store) >= kill_after:
                process.kill()
            time.sleep(0.1)
        printed = process.stdout.read()
    assert kill_after or process.returncode == 0, printed
    seconds, growth = time.perf_counter() - began, store.stat().st_size / size - 1
    return Run(seconds, children_cpu() - cpu, sum(peaks.values()), log, growth, printed)


def children_cpu():
    times = os.times()
    return times.children_user + times.children_system


def peaks_of(pid):
    """The peak resident bytes of a process and of each of its children."""
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    family = [pid, *(int(child) for each in lists for child in each.read_text().split())]
    return {each: peak for each in family if (peak := peak_of(each))}


def renewed(store):
    """A renewed result takes a new id."""
    with closing(sqlite3.connect(store)) as db:
        sql = "SELECT (SELECT max(id) FROM result) - (SELECT max(id) FROM sweep)"
        return db.execute(sql).fetchone()[0]


def digest(store):
    found = hashlib.sha256()
    with closing(sqlite3.connect(store)) as db:
        for view, order in (("sweeps", "id"), ("weather", "sensor, time"), ("power", "2, time")):
            for row in db.execute(f"SELECT * FROM {view} ORDER BY {order}"):
                found.update(repr(row).encode())
    return found.digest()
