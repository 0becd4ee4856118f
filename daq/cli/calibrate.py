"""`ivdaq calibrate`."""

import math
import sys
import time
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import DEFAULT_CONFIG, ConfigOption, Failure, WrongUsage, read_config, warn
from daq.cli.store_options import FromOption, ToOption, parse_moment, selection

if TYPE_CHECKING:
    from daq.measuring.field_calibration import Pairs, Target

_LIVE_READINGS = 5


def calibrate(
    name: Annotated[
        str, typer.Argument(metavar="SENSOR", help="A sensor, or LOAD.voltage or LOAD.current.")
    ],
    config: ConfigOption = DEFAULT_CONFIG,
    pair: Annotated[
        list[str] | None,
        typer.Option(metavar="RAW=TRUE", help="A raw reading and its true value. Repeatable."),
    ] = None,
    reference: Annotated[
        float | None, typer.Option(metavar="TRUE", help="The true value now; the sensor is read.")
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="SENSOR", help="A calibrated sensor logged beside it.")
    ] = None,
    first: FromOption = None,
    last: ToOption = None,
    degree: Annotated[
        int | None, typer.Option(min=1, max=5, metavar="N", help="Fit a polynomial; 1 is a line.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="In force from then, not now.")
    ] = None,
    uncertainty: Annotated[float | None, typer.Option(min=0, help="In %, or K.")] = None,
    certificate: Annotated[str | None, typer.Option(metavar="TEXT")] = None,
    due: Annotated[str | None, typer.Option(metavar="DATE", help="The next calibration.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the entry.")] = False,
    serial: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="The unit's, if another one served on that date."),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Add a doubtful entry unasked.")] = False,
) -> None:
    """Work out a calibration entry, and add it to the config file."""
    if sum(source is not None for source in (pair or None, reference, against)) != 1:
        raise WrongUsage("give one of --pair RAW=TRUE, --reference TRUE or --against SENSOR")
    if (first or last) and not against:
        raise WrongUsage("--from and --to choose the period for --against; --date dates the entry")
    loaded = read_config(config, with_drivers=True)
    from config.editing import add_entry, entry_text
    from config.loading import ConfigError, load_config
    from config.values import to_unix
    from daq.measuring.field_calibration import CannotCalibrate, find_target, logged_pairs, work_out
    from drivers.validation import check_drivers

    zone = loaded.settings.zone
    begins = parse_moment(start, "--date") or datetime.now(zone).replace(microsecond=0)
    try:
        target = find_target(loaded, name, to_unix(begins, zone))
        if against:
            pairs = logged_pairs(target, against, selection(None, first, last))
        else:
            pairs = _typed_pairs(pair) if pair else _live_pair(target, reference or 0.0)
        numbers, fit = work_out(target, pairs, degree, logged=bool(against))
    except CannotCalibrate as error:
        raise WrongUsage(str(error)) from None
    papers = {
        "uncertainty": uncertainty,
        "certificate": certificate,
        "serial": serial,
        "due": parse_moment(due, "--due"),
    }
    entry = {"from": begins, **numbers, **{k: v for k, v in papers.items() if v is not None}}
    scatter = "" if fit.scatter is None else f", which scatter by {fit.scatter:.3g} {target.unit}"
    print(
        f"From {fit.used} of {len(pairs.raw)} readings{scatter}:\n\n{entry_text(target.key, entry)}"
    )
    doubts = target.doubts(numbers)
    for doubt in doubts:
        warn(doubt)
    if dry_run:
        return
    if doubts and not yes and sys.stdin.isatty() and not _is_confirmed():
        raise Failure(f"nothing was added to {config}")
    try:
        add_entry(config, target.key, entry, lambda draft: load_config(draft, check_drivers))
    except ConfigError as error:
        raise WrongUsage(str(error)) from None
    print(f"Added to {config}. A running daemon takes it up with: ivdaq reload --config {config}")
    if start:
        print(f"To correct what is stored: ivdaq reprocess --config {config} --from {start}")


def _is_confirmed() -> bool:
    try:
        return typer.confirm("Add it all the same?", err=True)
    except typer.Abort:
        return False


def _typed_pairs(texts: list[str]) -> "Pairs":
    import numpy as np

    from daq.measuring.field_calibration import Pairs

    numbers = []
    for text in texts:
        try:
            raw, true = map(float, text.split("="))
        except ValueError:
            raw = true = math.nan
        if not math.isfinite(raw * true):
            raise WrongUsage(f"--pair {text!r}: write two numbers, as in 985.2=1000")
        numbers.append((raw, true))
    return Pairs(*np.array(numbers).T)


def _live_pair(target: "Target", reference: float) -> "Pairs":
    import numpy as np

    from daq.cli.controller import controller
    from daq.measuring.field_calibration import Pairs

    if target.name not in target.config.settings.sensors or not math.isfinite(reference):
        raise WrongUsage("--reference takes a sensor and a number; for a load, use --pair")
    raws, temperatures = [], []
    with controller(target.config) as ask:
        for _ in range(_LIVE_READINGS):
            rows = {row["sensor"]: row for row in ask({"do": "read"})["sensors"]}
            row = rows.get(target.name, {"fault": "the daemon does not know it yet: reload it"})
            # Out of range is what a sensor reads until it has been calibrated.
            if row["fault"] not in (None, "out of range"):
                raise Failure(f"{target.name} gives no good reading: {row['fault']}")
            raws.append(row["raw"])
            temperatures.append(rows.get(target.thermometer, {}).get("value"))
            time.sleep(0.2)
    if target.thermometer and None in temperatures:
        raise Failure(f"{target.thermometer}, the cell's temperature, gives no good reading")
    temperature = np.array([np.mean(temperatures)]) if target.thermometer else None
    return Pairs(np.array([np.mean(raws)]), np.array([reference]), temperature)
