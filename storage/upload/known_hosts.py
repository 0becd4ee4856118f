"""What OpenSSH's known-hosts files say of one server; the format is that of sshd(8).

paramiko's own reader fails on a marked or malformed line, wherever in the file it stands, knows no
patterns, and keeps one key of each type.
"""

import base64
import hmac
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

from storage.upload.errors import UploadError


class KnownHost:
    def __init__(self, host: str, port: int, files: Iterable[Path]) -> None:
        self._name = (host if port == 22 else f"[{host}]:{port}").lower()
        self.keys: dict[bytes, str] = {}
        """With the type of each."""
        self.revoked: set[bytes] = set()
        self.has_authority = False
        for file in files:
            for line in _lines(file):
                with suppress(ValueError):
                    self._take(line.split())

    def _take(self, words: list[str]) -> None:
        marker, hosts, kind, key, *_ = words if words[0][0] == "@" else ["", *words]
        if not self._is_among(hosts):
            return
        if marker == "@cert-authority":
            self.has_authority = True
        elif marker == "@revoked":
            self.revoked.add(base64.b64decode(key, validate=True))
        elif not marker:
            self.keys[base64.b64decode(key, validate=True)] = kind

    def _is_among(self, hosts: str) -> bool:
        if hosts.startswith("|1|"):
            salt, digest = map(base64.b64decode, hosts[3:].split("|"))
            return hmac.digest(salt, self._name.encode(), "sha1") == digest
        # Only * and ? are wild; a bracket belongs to the port's notation.
        patterns = hosts.lower().replace("[", "[[]").split(",")
        matching = [each for each in patterns if fnmatchcase(self._name, each.removeprefix("!"))]
        return bool(matching) and not any(each[0] == "!" for each in matching)


def _lines(file: Path) -> list[str]:
    try:
        lines = map(str.strip, file.read_text("utf-8-sig", "replace").split("\n"))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise UploadError(f"cannot read the known hosts in {file}: {error.strerror}") from None
    return [line for line in lines if line and line[0] != "#"]
