"""`ivdaq demo` and `ivdaq simulate`: a site with no hardware."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    Failure,
    WrongUsage,
    console,
    progress,
    read_config,
    table,
    warn,
)
from daq.cli.output_files import REPORT, check_replaceable
from daq.cli.report import write_report
from daq.cli.serve import DEFAULT_PORT

if TYPE_CHECKING:
    from config.loading import Config
    from daq.simulation.demo import Errors

MAX_DAYS = 366
MAX_YEARS = 25
# A demo's folder may since have been given imports, notes or real instruments.
_REAL_DATA = """
SELECT 1 FROM source UNION SELECT 1 FROM note UNION SELECT 1 FROM collected
UNION SELECT 1 FROM config, json_each(settings, '$.instruments')
WHERE site != 'demo' OR json_extract(value, '$.address') NOT LIKE '%127.0.0.1%'
"""
_DEVICES = """
SELECT module, avg(poa_effective / poa_global - 1), avg(hysteresis_index), avg(efficiency)
FROM sweeps WHERE usable AND efficiency AND coalesce(poa_effective, hysteresis_index) GROUP BY 1
"""


def demo(
    days: Annotated[
        int | None,
        typer.Option(min=1, max=MAX_DAYS, metavar="N", help="Days to run: 1, or all of --curves."),
    ] = None,
    years: Annotated[
        int | None,
        typer.Option(
            min=1, max=MAX_YEARS, metavar="N", help="Instead, build years of ageing modules."
        ),
    ] = None,
    folder: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="Where to leave site.db and site.toml.")
    ] = Path("ivdaq-demo"),
    weather: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Replay measured weather.")
    ] = None,
    curves: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Have the load answer from measured curves.")
    ] = None,
) -> None:
    """Run a simulated site flat out, through the real drivers, cycle and store."""
    if years:
        if days or weather or curves:
            raise WrongUsage("--years makes its own record: leave out --days, --weather, --curves")
        _age(folder, years)
        return
    if weather and curves:
        raise WrongUsage("give --weather or --curves, not both: curves bring their own weather")
    from daq.simulation import scenes
    from daq.simulation.demo import demo_settings, run_demo, write_config
    from storage.files import FileError

    settings = demo_settings()
    try:
        if weather:
            scene = scenes.from_weather_file(weather, settings.site.timezone, days)
        elif curves:
            scene = scenes.from_curves_file(curves, settings.site.timezone, days)
        else:
            scene = scenes.made_up(settings, days or 1)
    except FileError as error:
        raise Failure(f"{weather or curves}: {error}") from None
    for warning in scene.warnings:
        warn(warning)
    _clear(folder)
    config = write_config(folder / "site.toml", scene)
    with progress() as bar:
        task = bar.add_task("Simulating", total=scene.end - scene.start)
        errors = run_demo(config, scene, lambda at: bar.update(task, completed=at - scene.start))
    _summarise(config, errors, measured=bool(curves))
    _suggest(folder)


def _age(folder: Path, years: int) -> None:
    from daq.simulation import ageing

    _clear(folder)
    config = ageing.write_config(folder / "site.toml")
    with progress() as bar:
        task = bar.add_task("Ageing", total=1)
        rates = ageing.build_record(config, years, lambda done: bar.update(task, completed=done))
    truth = table("Module", "Ages by", "True rate of Pmp, %/year", numeric=range(2, 3))
    for module, rate in rates.items():
        truth.add_row(module, ageing.FATES[module].name, f"{rate:+.3f}")
    console().print("", truth, f"\nThe sensor `spare` drifts by {ageing.SPARE_DRIFT} %/year.")
    store = shlex.quote(str(folder / "site.db"))
    steps = {
        f"analyze degradation --db {store}": "how fast each module loses, and why",
        f"analyze degradation --db {store} --method all": "every method, side by side",
        f"analyze lifetime --db {store} --price 0.30": "years to 80 %, and what the loss costs",
        f"analyze sensors --db {store}": "also: coefficients, performance, linearity",
    }
    _finish(folder, steps)


def _clear(folder: Path) -> None:
    """Make room for a new demo, replacing nothing but an earlier one."""
    from daq.daemon.control import holder_of
    from daq.simulation.seal import is_unedited
    from storage.store.database import open_for_reading

    config, store = folder / "site.toml", folder / "site.db"
    files = [Path(f"{store}{suffix}") for suffix in ("", "-wal", "-shm")]
    is_demo = is_unedited(config)
    if is_demo and store.exists():
        with open_for_reading(store) as db:
            is_demo = not db.execute(_REAL_DATA).fetchall()
    if any(x.exists() or x.is_symlink() for x in (config, *files)) and not is_demo:
        raise WrongUsage(
            f"{folder} holds an edited config, or data that is not the demo's: use another --dir"
        )
    check_replaceable(folder / "report.html", REPORT)
    if sys.platform == "linux" and holder_of(str(store.resolve())):
        raise Failure(f"ivdaq is running on {store}: stop it, or use another --dir")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        file.unlink(missing_ok=True)


def _summarise(config: "Config", errors: "Errors", *, measured: bool) -> None:
    import numpy as np

    from daq.simulation.demo import COMPARED, COMPARED_ABOVE
    from processing.curve import FLAGS
    from storage.store.database import open_for_reading

    with open_for_reading(config.store_path) as db:
        slots = dict(db.execute("SELECT outcome, sum(count) FROM slots GROUP BY 1").fetchall())
        flags = db.execute(
            "SELECT value, count(*) FROM sweeps, json_each(flags) GROUP BY 1 ORDER BY 2 DESC"
        ).fetchall()
        (clean,) = db.execute("SELECT count(*) FROM sweeps WHERE flags = '[]'").fetchone()
        devices = db.execute(_DEVICES).fetchall()
    out = console()
    out.print(
        f"\n{slots.get('swept', 0):,} sweeps stored, {clean:,} of them with no flag; "
        f"{slots.get('dark', 0):,} dark slots; {slots.get('missed', 0):,} missed.\n"
    )
    if flags:
        counts = table("Flag", "Sweeps", "Meaning", numeric=range(1, 2))
        for name, count in flags:
            counts.add_row(name, f"{count:,}", FLAGS[name][0])
        out.print(counts, "")
    truth = "the file's own points" if measured else "true values at mid-sweep"
    out.print(f"Modelled against {truth}, on unflagged sweeps above {COMPARED_ABOVE:.0f} W/m²:\n")
    accuracy = table(
        "Error in %: median, worst", "Sweeps", "Isc", "Voc", "Pmp", numeric=range(1, 5)
    )
    for module, found in errors.items():
        cells = [
            f"{np.median(found[name]):+.3f}, {max(found[name], key=abs):+.3f}"
            if found[name]
            else "–"
            for name in COMPARED
        ]
        accuracy.add_row(module, f"{len(found['p_mp']):,}", *cells)
    out.print(accuracy, *[""] * bool(devices))
    for module, gain, index, efficiency in devices:
        what = (
            f"gains {gain:.1%} from its back" if gain else f"has a hysteresis index of {index:.1%}"
        )
        out.print(f"{module} {what}, at an efficiency of {efficiency:.1%}.".replace("%", " %"))


def _suggest(folder: Path) -> None:
    config, store = (shlex.quote(str(folder / name)) for name in ("site.toml", "site.db"))
    steps = {
        f"status --config {config}": "the latest of everything",
        f"export --db {store} > sweeps.csv": "every sweep's parameters",
        f"simulate --config {config}": "serve these instruments, and from a second terminal:",
        f"sweep --config {config}": "take a curve from them; `run` keeps to the schedule",
        "init": "start a config for your own site",
    }
    _finish(folder, steps)


def _finish(folder: Path, steps: dict[str, str]) -> None:
    """Write the report, and say what to try next."""
    import shutil

    # After `make demo`, the command is not on the PATH.
    ivdaq = "ivdaq" if shutil.which("ivdaq") else shlex.quote(sys.argv[0])
    store, report = folder / "site.db", folder / "report.html"
    write_report(store, report)
    print(f"\nThe store is {store}. Open its report in a browser: {report.absolute().as_uri()}")
    page = f"see the site: run this, then open http://127.0.0.1:{DEFAULT_PORT}/"
    print("Try next:")
    for step, purpose in ({f"serve --db {shlex.quote(str(store))}": page} | steps).items():
        print(f"  # {purpose}\n  {ivdaq} {step}")


def simulate(
    config: ConfigOption = DEFAULT_CONFIG,
    latency: Annotated[
        float, typer.Option(min=0, max=10_000, metavar="MS", help="Delay before each reply.")
    ] = 2.0,
    refresh: Annotated[
        float | None,
        typer.Option(min=0, max=1000, metavar="MS", help="How often the loads' meters refresh."),
    ] = None,
    stagger: Annotated[
        float | None,
        typer.Option(min=0, max=1, metavar="SHARE", help="Of that period, how far I follows V."),
    ] = None,
    loop: Annotated[
        float | None,
        typer.Option(min=0, max=1000, metavar="MS", help="The time constant of the loads' loops."),
    ] = None,
    zero: Annotated[
        float | None,
        typer.Option(min=-1000, max=1000, metavar="MA", help="What they read with no current."),
    ] = None,
) -> None:
    """Serve a config's instruments on loopback sockets and ptys, always in daylight."""
    settings = read_config(config, with_drivers=True).settings
    from daq.simulation.rig import CannotSimulate
    from daq.simulation.serving import serve_until_stopped

    in_thousandths = {"refresh": refresh, "loop": loop, "zero": zero}
    habits = {name: x / 1000 for name, x in in_thousandths.items() if x is not None}
    habits |= {} if stagger is None else {"stagger": stagger}
    try:
        serve_until_stopped(settings, latency / 1000, habits, lambda line: print(line, flush=True))
    except CannotSimulate as error:
        raise WrongUsage(str(error)) from None
