"""The Parquet data set: export, and reprocessing in one process and on two Dask workers."""

import shutil
import subprocess
import time
from contextlib import closing, suppress

import tomlkit

from benchmarks.curve_data import DATA
from benchmarks.speed import Row, archive
from benchmarks.speed.reprocess import MB, peaks_of
from tests.daq.fleet.cluster import Cluster
from tests.daq.fleet.stores import duck
from tests.sites import IVDAQ
from tests.storage.files.samples import query

SMALL, LARGE = 5_000, 50_000
_RESULTS = (
    "SELECT id, poa_global, p_mp, p_mp_corrected, resistance_series, rmse FROM {} ORDER BY id"
)


def rows(scratch):
    config = scratch / "site.toml"
    config.write_text(tomlkit.dumps(archive.site(gain=1.01)))
    runs = {}
    for count in (SMALL, LARGE):
        store, data = archive.build(scratch / f"{count}.db", count), scratch / str(count)
        runs[count] = run("export", "--db", store, "--format", "parquet", "--output", data)
    yield Row(
        f"Parquet export, {LARGE:,} sweeps and their logs",
        cost(runs, LARGE),
        cost(runs, SMALL),
        "",
        None,
    )
    yield size(scratch)

    twin = shutil.copytree(data, scratch / "twin")
    on_store, _ = run("reprocess", "--db", store, "--config", config)
    expected = query(store, _RESULTS.format("sweeps"))
    for count in (SMALL, LARGE):
        runs[count] = run("reprocess", "--db", scratch / str(count), "--config", config)
    work, target = f"`reprocess` of that data set, {LARGE:,} sweeps", "the store's results"
    yield Row(
        f"{work}, one process",
        cost(runs, LARGE),
        cost(runs, SMALL),
        target,
        results(data) == expected,
    )

    with closing(Cluster(scratch)) as cluster:
        cluster.fill(2)
        seconds, _ = run(
            "reprocess", "--db", twin, "--config", config, "--scheduler", cluster.address
        )
        memory = max(peaks_of(each.pid)[each.pid] for each in cluster.workers.values())
    ours = f"{seconds:.0f} s; {memory / MB:.0f} MB a worker"
    peer = f"{on_store:.0f} s on the store, all cores"
    yield Row(f"{work}, two Dask workers", ours, peer, target, results(twin) == expected)


def size(scratch):
    """Not of the archive, whose curves repeat and so compress as no real ones do."""
    store, data = scratch / "sdle.db", scratch / "sdle"
    run("import", DATA / "sdle-sunsvoc" / "df_wbw.csv", "--db", store)
    run("export", "--db", store, "--format", "parquet", "--output", data)
    ((count, points),) = query(store, "SELECT count(*), avg(n_points) FROM sweeps")
    total = sum(path.stat().st_size for path in data.rglob("*") if path.is_file())
    work = f"Parquet size of a real sweep of {points:.0f} points, all included"
    stored = f"{store.stat().st_size / count:,.0f} bytes in the store"
    return Row(work, f"{total / count:,.0f} bytes", stored, "", None)


def run(*arguments):
    """Seconds, and the peak memory in bytes."""
    began, memory = time.perf_counter(), 0
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([IVDAQ, *arguments], **piped) as process:
        while process.poll() is None:
            with suppress(OSError):
                memory = max(memory, sum(peaks_of(process.pid).values()))
            time.sleep(0.05)
        assert process.returncode == 0, process.stdout.read()
    return time.perf_counter() - began, memory


def cost(runs, count):
    seconds, memory = runs[count]
    return f"{count:,} in {seconds:.1f} s, {count / seconds:,.0f} a second; {memory / MB:.0f} MB"


def results(data):
    table = duck(_RESULTS.format(f"read_parquet('{data}/**/*.parquet')"))
    return list(zip(*table.to_pydict().values(), strict=True))
