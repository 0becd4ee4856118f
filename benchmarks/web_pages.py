"""How long each page takes to answer over a million sweeps, the first time and once complete.

Run from the project's root: python -m benchmarks.web_pages [--modules N] [--keep STORE]
"""

import argparse
import csv
import io
import os
import resource
import tempfile
import time
from pathlib import Path

from benchmarks.speed.processes import peak_of
from benchmarks.web_store import RATE, build
from tests.daq.web.serving import served
from tests.sites import rows


def pages(store):
    last = "SELECT uid FROM sweep WHERE id IN (SELECT sweep FROM curve ORDER BY 1 DESC LIMIT 12)"
    ids = [row["uid"] for row in rows(store, last)]
    module = "/module?module=m1"
    return {
        "Now": "/",
        "`/api/status`": "/api/status",
        "`/metrics`": "/metrics",
        "`/api/sweeps`, 1,000 rows": "/api/sweeps?from=2026-03-15&limit=1000",
        "`/api/sweeps`, a flag that no sweep has": "/api/sweeps?flag=snow",
        "A sweep": f"/sweep?id={ids[0]}",
        "12 sweeps overlaid": "/sweep?" + "&".join(f"id={each}" for each in ids),
        "A module's day": module,
        "A module's month": f"{module}&from=2025-06-01&to=2025-06-30",
        "A module's year": f"{module}&from=2025-01-01&to=2025-12-31",
        "A module's ten years": f"{module}&from=2016-01-01",
        "Long term": "/long-term",
        "Long term, a module": "/long-term?module=m1",
    }


def timed(server, path):
    began = time.perf_counter()
    answer = server.get(path)
    assert answer.status == 200, answer.text
    return time.perf_counter() - began, answer.text


def measure(store):
    with served("--db", store, folder=store.parent) as server:
        print("| Page | First answer, s | Complete after, s | Again, s |\n|---|---|---|---|")
        meanwhile = [0.0]
        for name, path in pages(store).items():
            began = time.perf_counter()
            first, text = timed(server, path)
            waited = 'class="spinner"' in text
            while 'class="spinner"' in text:
                time.sleep(0.5)
                meanwhile.append(timed(server, "/")[0])
                seconds, text = timed(server, path)
                meanwhile.append(seconds)
            complete = f"{time.perf_counter() - began:.1f}" if waited else "at once"
            print(
                f"| {name} | {first:.2f} | {complete} | {timed(server, path)[0]:.2f} |", flush=True
            )
        print(f"\nSlowest of {len(meanwhile) - 1} answers during that work: {max(meanwhile):.2f} s")
        rates = csv.DictReader(io.StringIO(server.get("/long-term?module=m1&csv=rates").text))
        print(f"Rate of m1: {float(next(rates)['rate']):+.3f} %/year; built in: {RATE:+.3f}")
        print(f"Server's peak memory: {peak_of(server.process.pid) / 1e6:.0f} MB")
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"Largest process, server or analysis: {used.ru_maxrss / 1e3:.0f} MB")
    print(
        f"CPU time of both: {used.ru_utime + used.ru_stime:.0f} s; load: {os.getloadavg()[1]:.1f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweeps", type=int, default=1_000_000)
    parser.add_argument("--modules", type=int, default=10)
    parser.add_argument("--keep", type=Path, help="build the store here, unless it exists")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        store = (given.keep or Path(folder) / "site.db").absolute()
        if not store.exists():
            began = time.perf_counter()
            build(store, given.sweeps, given.modules)
            print(f"Built in {time.perf_counter() - began:.0f} s")
        (count,) = rows(store, "SELECT count(*) AS n FROM sweep")
        print(f"{count['n']:,} sweeps, {store.stat().st_size / 1e6:,.0f} MB\n")
        measure(store)


if __name__ == "__main__":
    main()
