"""Each command as a whole process, at its usual size and at ten times that."""

import shutil

import tomlkit

from benchmarks import web_store
from benchmarks.speed import Row, archive, files
from benchmarks.speed.processes import lines_in, measure
from tests.sites import IVDAQ

TIMES = 10
# Start-up makes the small run dearer, and deeper indexes the large one.
MOST_TIME, MOST_MEMORY = 11, 1.5
TARGET = f"at most {MOST_TIME} times the time and {MOST_MEMORY} times the memory"

CURVES = 2000
# Every 15 minutes of daylight; weather every 5 minutes; sweeps every 5 minutes of daylight.
ROWS_A_YEAR = 365 * 48
READINGS_A_YEAR = 365 * 288
SWEEPS_A_MONTH = 30 * 144


def rows(scratch):
    measure(
        [IVDAQ, "import", files.plain_curves(scratch / "a.csv", 2), "--db", scratch / "a.db"],
        scratch / "out",
    )
    for runs in (imports, uploads, analyses):
        usual, large = (in_folder(runs, scratch / "run", scale) for scale in (1, TIMES))
        for work in usual:
            yield compared(work, usual[work], large[work])


def in_folder(runs, folder, scale):
    folder.mkdir()
    found = dict(runs(folder, scale))
    shutil.rmtree(folder)
    return found


def compared(work, usual, large):
    time, memory = large.seconds / usual.seconds, large.megabytes / usual.megabytes
    return Row(
        work,
        f"{large.seconds:.1f} s ({time:.1f} times; CPU {large.cpu / usual.cpu:.1f} times), "
        f"{large.megabytes:.0f} MB ({memory:.2f} times)",
        f"{usual.seconds:.1f} s, {usual.megabytes:.0f} MB at the usual size",
        TARGET,
        time <= MOST_TIME and memory <= MOST_MEMORY,
    )


def run(folder, *arguments, says=""):
    used = measure([IVDAQ, *arguments], folder / "out")
    assert not says or says in (folder / "out").read_text(), (folder / "out").read_text()
    return used


def imports(folder, scale):
    def load(path, count, noun):
        return run(
            folder, "import", path, "--db", path.with_suffix(".db"), says=f"{count:,} {noun}"
        )

    count = CURVES * scale
    path = files.plain_curves(folder / "curves.csv", count)
    yield f"`import`, {CURVES:,} curves → {CURVES * TIMES:,}", load(path, count, "sweeps")
    count = ROWS_A_YEAR * scale
    path = files.parameters(folder / "parameters.csv", count)
    yield (
        f"`import`, a year of parameters ({ROWS_A_YEAR:,} rows) → ten",
        load(path, count, "sweeps"),
    )
    count = READINGS_A_YEAR * scale
    path = files.weather(folder / "weather.csv", count)
    work = f"`import`, a year of weather ({READINGS_A_YEAR:,} rows of 4 sensors) → ten"
    yield work, load(path, 4 * count, "weather readings")


def uploads(folder, scale):
    count, size = (
        SWEEPS_A_MONTH * scale,
        f"{SWEEPS_A_MONTH:,} sweeps (a month of one module) → ten times as many",
    )
    store, config = archive.build(folder / "site.db", count), folder / "site.toml"
    config.write_text(tomlkit.dumps(archive.site() | {"upload": {"to": str(folder / "far")}}))
    yield f"`upload`, {size}", run(folder, "upload", "--config", config, says=f"{count:,} sweep")
    collect = "collect", folder / "far", "--db", folder / "all.db"
    yield f"`collect`, {size}", run(folder, *collect, says=f"{count:,} new sweeps")
    for what in ("sweeps", "points"):
        yield f"`export {what}`, {size}", run(folder, "export", what, "--db", store)
        assert lines_in(folder / "out") > count * (1 if what == "sweeps" else 100)


def analyses(folder, scale):
    count = 2 * ROWS_A_YEAR
    for size, modules in (
        (f"one module of {count:,} sweeps → {count * TIMES:,}", 1),
        (f"one module of {count:,} sweeps → ten modules", scale),
    ):
        store = folder / f"{modules}.db"
        if not store.exists():
            web_store.build(store, count * scale, modules)
        analyze = "analyze", "degradation", "--method", "all", "--json", "--db", store
        yield f"`analyze degradation --method all`, {size}", run(folder, *analyze)
        assert lines_in(folder / "out") == 32 * modules
        yield (
            f"`report`, {size}",
            run(folder, "report", "--db", store, "-o", folder / "report.html"),
        )
