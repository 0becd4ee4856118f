"""`ivdaq init`, `check` and `drivers`: getting a site's config right."""

from importlib.resources import files

from daq.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    Failure,
    JsonOption,
    WrongUsage,
    console,
    print_json,
    read_config,
    table,
)
from daq.cli.tables import sensor_table
from daq.cli.trace_file import TraceOption


def init(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Write a commented config to start from."""
    starter = files("config").joinpath("starter.toml").read_bytes()
    config.parent.mkdir(parents=True, exist_ok=True)
    try:
        with config.open("xb") as file:
            file.write(starter)
    except FileExistsError:
        raise WrongUsage(f"{config} exists already: name another file with --config") from None
    print(f"Wrote {config}. Edit it, then run: ivdaq check --config {config}")


def check(config: ConfigOption = DEFAULT_CONFIG, trace: TraceOption = None) -> None:
    """Validate a config, then identify each instrument and show a reading."""
    loaded = read_config(config, with_drivers=True)
    settings = loaded.settings
    print(
        f"{config} is valid: {len(settings.modules)} module(s), {len(settings.sensors)} sensor(s), "
        f"{len(settings.instruments)} instrument(s).\n",
        flush=True,
    )
    from daq.cli.controller import controller

    with controller(loaded, trace=trace) as ask:
        found = ask({"do": "check"})
    instruments = table("Instrument", "Driver", "Identity", "Reading")
    faults, notes = [], []
    for row in found["instruments"]:
        name, point = row["instrument"], row["reading"]
        reading = f"{point['v']:z.3f} V, {point['i']:z.3f} A" if point else ""
        instruments.add_row(name, row["driver"], row["identity"] or "FAILED", reading)
        faults += [f"{name}: {fault}" for fault in row["faults"]]
        notes += [f"{name}: {note}" for note in row["notes"]]
    for row in found["sensors"]:
        if row["fault"] and row["fault"] not in faults:
            faults.append(f"{row['sensor']}: {row['fault']}")
        elif row["raw"] == 0 and row["quantity"] != "poa_global":
            notes.append(f"{row['sensor']} reads exactly 0, as an option that is not fitted does")
    console().print(instruments, "", sensor_table(found["sensors"]), "")
    for note in notes:
        print(f"note: {note}")
    if faults:
        raise Failure("\n".join(faults))
    print("Every instrument answers.")


def drivers(as_json: JsonOption = False) -> None:
    """List the drivers, their channels, and how far each has been tested."""
    from drivers.catalogue import describe_drivers

    for row in describe_drivers():
        if as_json:
            print_json(row._asdict())
            continue
        print(f"{row.driver}: {row.title} ({', '.join(row.kinds)}; tested: {row.tested})")
        if "sensor" in row.kinds:
            channels = ", ".join(f"{name} [{unit}]" for name, unit in row.channels.items())
            print(f"    channels: {channels or 'as given in the config'}")
