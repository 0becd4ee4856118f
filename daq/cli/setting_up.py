"""`ivdaq init` and `drivers`: starting a site's config."""

from importlib.resources import files

from daq.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    WrongUsage,
    print_json,
)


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
