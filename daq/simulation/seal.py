"""Tell a config that the demo wrote from one that somebody has edited since."""

import hashlib
from pathlib import Path

from config.loading import Config, load_config

_LINE = b"# `ivdaq demo` replaces this file only while it is unedited. Checksum: "
# Of the three configs that version 0.1.0 writes, which carry none.
_UNSEALED = {"144ac29b094cb3fd", "0e3e1f11da5cb52c", "d95cdc4db63a8224"}


def write_sealed(path: Path, text: str) -> Config:
    body = text.encode()
    path.write_bytes(body + _LINE + _checksum(body).encode() + b"\n")
    return load_config(path)


def is_unedited(path: Path) -> bool:
    if not path.is_file():
        return False
    body, sealed, rest = path.read_bytes().partition(_LINE)
    return rest == f"{_checksum(body)}\n".encode() if sealed else _checksum(body) in _UNSEALED


def _checksum(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()[:16]
