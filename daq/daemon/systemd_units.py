"""The systemd units and udev rules, fitted to this installation and a site."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from config.loading import Config
from config.paths import located
from config.upload import parse_place
from daq.daemon.control import store_resource

# A wheel carries the checkout's systemd/ folder inside this package.
_FOLDERS = (Path(__file__).parents[1] / "units", Path(__file__).parents[2] / "systemd")
# What the unit's ProtectSystem, ProtectHome and PrivateTmp cover.
_SYSTEM = ("/etc", "/usr", "/boot")
_HOMES = ("/home", "/root", "/run/user")
_PRIVATE = ("/tmp", "/var/tmp")


def service_files(config: Config, user: str) -> dict[str, str]:
    """Each file's text, by name. Raises ValueError for a path that a unit cannot hold."""
    store, folders = Path(store_resource(config)), _written_folders(config)
    # systemd starts no command of a unit, not even `safe`, while a path that it names lies on a
    # dead mount. So only folders of the system's own disk are named.
    named = [store.parent] if _is_on_system_disk(store.parent) else []
    named += [Path(*each.parts[:3]) for each in folders if _is_within(each, _SYSTEM)]
    store_files = (Path(f"{store}{suffix}") for suffix in ("", "-wal", "-shm", "-upload"))
    fitted = {
        "/opt/ivdaq/bin/ivdaq": _quoted(Path(sys.argv[0]).absolute()),
        "/etc/ivdaq/site.toml": _argument(config.path),
        "/etc/ivdaq/secrets.env": _quoted(config.path.with_name("secrets.env")).strip('"'),
        "ivdaq: /var/lib/ivdaq/site.db": " ".join([f"{user}:", *map(_argument, store_files)]),
        "-/var/lib/ivdaq": " ".join(_quoted(path, "-") for path in dict.fromkeys(named)),
        "User=ivdaq": f"User={user}",
    }
    if any(_is_within(each, _HOMES) for each in folders):
        fitted["ProtectSystem=full\nProtectHome=read-only"] = "ProtectSystem=full"
    placeholders = re.compile("|".join(map(re.escape, fitted)))
    folder = next(each for each in _FOLDERS if each.is_dir())
    return {
        file.name: placeholders.sub(lambda found: fitted[found[0]], file.read_text())
        for file in sorted(folder.iterdir())
    }


def service_warnings(config: Config) -> list[str]:
    """Where the service would not find what the config names."""
    upload = config.settings.upload
    written = [config.settings.storage.path, *([upload.to, upload.credentials] if upload else [])]
    return [
        f"the service has a /tmp of its own, which is emptied when it stops: move {folder}"
        for folder in _written_folders(config)
        if _is_within(folder, _PRIVATE)
    ] + [
        f"in {path}, ~ is another folder for the service than for you: write the whole path"
        for path in written
        if path and path.startswith("~/")
    ]


def _written_folders(config: Config) -> list[Path]:
    folders = [Path(store_resource(config)).parent]
    upload = config.settings.upload
    if upload and (place := parse_place(upload.to)).scheme == "file":
        folders.append(Path(os.path.realpath(located(place.path, config.path.parent))))
    return folders


def _is_within(path: Path, trees: tuple[str, ...]) -> bool:
    return any(map(path.is_relative_to, trees))


def _is_on_system_disk(folder: Path) -> bool:
    """A folder that is absent may be one of a disk that is not mounted."""
    with suppress(OSError):
        return folder.stat().st_dev == Path("/").stat().st_dev
    return False


def _argument(path: Path) -> str:
    return _quoted(path).replace("$", "$$")


def _quoted(path: Path, prefix: str = "") -> str:
    text = f"{prefix}{path}".replace("%", "%%")
    if not text.isprintable() or set(text) & set("\"'\\"):
        raise ValueError(f"a unit cannot name {str(path)!r}: move it to a plainer path")
    return f'"{text}"' if " " in text else text
