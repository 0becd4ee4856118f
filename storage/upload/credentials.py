"""Secrets and connection details, from the environment or a file, and never into a message."""

import os
from pathlib import Path
from urllib.parse import quote

from config.paths import located
from config.text import decode
from config.values import suggest
from storage.upload.errors import UploadError

_SECRETS = (
    "IVDAQ_SFTP_PASSWORD",
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
)
_PATHS = ("IVDAQ_SFTP_KEY", "IVDAQ_SFTP_KNOWN_HOSTS")
_NAMES = (*_SECRETS, *_PATHS, "AWS_ENDPOINT_URL", "AWS_REGION")
_MAX_BYTES = 65_536


class Credentials:
    def __init__(self, file: Path | None = None) -> None:
        """What the file sets wins over the environment."""
        self._values = {name: os.environ.get(name, "") for name in _NAMES}
        if file:
            self._values |= _read(file)

    def __getitem__(self, name: str) -> str | None:
        return self._values[name] or None

    def redacted(self, text: str) -> str:
        """A server's refusal may quote what it was sent."""
        for secret in sorted(filter(None, map(self._values.get, _SECRETS)), key=len, reverse=True):
            text = text.replace(secret, "***").replace(quote(secret, safe=""), "***")
        return text


def _read(file: Path) -> dict[str, str]:
    try:
        with file.open("rb") as opened:
            data = opened.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise ValueError(f"it is larger than {_MAX_BYTES // 1024} KiB")
        lines = decode(data).text.split("\n")
    except (OSError, ValueError) as error:
        why = error.strerror if isinstance(error, OSError) else error
        raise UploadError(f"cannot read the credentials file {file}: {why}") from None
    values = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith("#"):
            continue
        name, equals, value = map(str.strip, line.removeprefix("export ").partition("="))
        if not equals or name not in _NAMES:
            raise UploadError(f"{file}:{number}: write NAME=value{suggest(name, _NAMES)}")
        if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
            value = value[1:-1]
        try:
            values[name] = str(located(value, file.parent)) if value and name in _PATHS else value
        except ValueError as error:
            raise UploadError(f"{file}:{number}: {error}") from None
    return values
