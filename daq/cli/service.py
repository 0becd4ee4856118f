"""`ivdaq service`."""

import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.common import DEFAULT_CONFIG, ConfigOption, WrongUsage, read_config, warn


def service(
    config: ConfigOption = DEFAULT_CONFIG,
    folder: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="Where to write the files.")
    ] = Path("ivdaq-service"),
    user: Annotated[str, typer.Option(metavar="NAME", help="The account to run as.")] = "ivdaq",
) -> None:
    """Write systemd units and a udev example for this installation and site."""
    if not re.fullmatch(r"[A-Za-z_][\w.-]{0,31}", user, re.ASCII):
        raise WrongUsage(f"--user {user!r} is not an account's name")
    from daq.daemon.systemd_units import service_files, service_warnings

    loaded = read_config(config)
    try:
        files = service_files(loaded, user)
    except ValueError as error:
        raise WrongUsage(str(error)) from None
    for name, text in files.items():
        path = folder / name
        is_same = path.is_file() and path.read_bytes() == text.encode()
        if (path.exists() or path.is_symlink()) and not is_same:
            raise WrongUsage(f"{path} exists and differs: remove it, or use another --dir")
    for warning in service_warnings(loaded):
        warn(warning)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
        print(f"Wrote {folder / name}")
    print(
        f"\nAs root, with an account {user} that may write the store's folder:\n"
        f"  cp {shlex.quote(str(folder))}/*.service /etc/systemd/system/\n"
        "  systemctl daemon-reload\n"
        "  systemctl enable --now ivdaq ivdaq-web"
    )
