"""The systemd units and udev rules, fitted to this installation and a site."""

import re
import sys
from pathlib import Path

from config.loading import Config
from config.upload import parse_place

# A wheel carries the checkout's systemd/ folder inside this package.
_FOLDERS = (Path(__file__).parent / "units", Path(__file__).parents[1] / "systemd")


def service_files(config: Config, user: str) -> dict[str, str]:
    """Each file's text, by name. Raises ValueError for a path that a unit cannot hold."""
    writable = [config.store_path.resolve().parent]
    upload = config.settings.upload
    if upload and (place := parse_place(upload.to)).scheme == "file":
        writable.append(config.path.parent / Path(place.path).expanduser())
    fitted = {
        "/opt/ivdaq/bin/ivdaq": _quoted(Path(sys.argv[0]).absolute()),
        "/etc/ivdaq/site.toml": _quoted(config.path).replace("$", "$$"),
        "/etc/ivdaq/secrets.env": _quoted(config.path.with_name("secrets.env")).strip('"'),
        "-/var/lib/ivdaq": " ".join(_quoted(path, "-") for path in writable),
        "User=ivdaq": f"User={user}",
    }
    placeholders = re.compile("|".join(map(re.escape, fitted)))
    folder = next(each for each in _FOLDERS if each.is_dir())
    return {
        file.name: placeholders.sub(lambda found: fitted[found[0]], file.read_text())
        for file in sorted(folder.iterdir())
    }


def _quoted(path: Path, prefix: str = "") -> str:
    text = f"{prefix}{path}".replace("%", "%%")
    if not text.isprintable() or set(text) & set("\"'\\"):
        raise ValueError(f"a unit cannot name {str(path)!r}: move it to a plainer path")
    return f'"{text}"' if " " in text else text
