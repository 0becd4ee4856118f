"""Keep keys, tokens and passwords out of a trace."""

import json
import re
from typing import Any

HIDDEN = "HIDDEN"

_SECRET_NAME = re.compile(
    r"(^|_|api|access)key$|token|bearer|passw|passphrase|secret|authorization|credential|cookie",
    re.IGNORECASE,
)
# These say where a secret is kept.
_PLACE_NAME = re.compile(r"_(env|file)$")
_JSON_TEXT = re.compile(rb'"([^"\\]{0,100})"(\s*:\s*)"((?:[^"\\]|\\.)*)("|\Z)')
_PASSWORD_IN_URL = re.compile(r"://[^/:@\s]*:([^/\s]+)@")
# Anything shorter would be found in ordinary replies, and is hidden only where it is named.
_SHORTEST = 5


class Secrets:
    """Hides a value wherever its name marks it as secret, and then wherever else it turns up."""

    def __init__(self) -> None:
        self._known: set[str] = set()

    def learn(self, secret: str) -> None:
        if len(secret) >= _SHORTEST:
            self._known |= {secret, json.dumps(secret)[1:-1]}

    def out_of_data(self, data: Any, name: str = "") -> Any:
        if isinstance(data, dict):
            return {key: self.out_of_data(each, key) for key, each in data.items()}
        if isinstance(data, list):
            return [self.out_of_data(each, name) for each in data]
        if not isinstance(data, str):
            return data
        if _is_secret(name):
            self.learn(data)
            return HIDDEN
        if found := _PASSWORD_IN_URL.search(data):
            self.learn(found[1])
            return data[: found.start(1)] + HIDDEN + data[found.end(1) :]
        return data

    def out_of_message(self, message: bytes, *, answers_a_login: bool = False) -> bytes:
        """A message with a JSON body. What answers a login is secret, whatever it is called."""
        status, _, body = message.partition(b" ")
        if answers_a_login and body and not body.lstrip().startswith(b"{"):
            return b"%s %s" % (status, HIDDEN.encode())

        def hide(found: re.Match[bytes]) -> bytes:
            if is_secret := _is_secret(found[1].decode(errors="replace")):
                self.learn(found[3].decode(errors="replace"))
            if is_secret or answers_a_login:
                return b'"%s"%s"%s%s' % (found[1], found[2], HIDDEN.encode(), found[4])
            return found[0]

        return _JSON_TEXT.sub(hide, message)

    def out_of_bytes(self, data: bytes) -> bytes:
        for secret in sorted(self._known, key=len, reverse=True):
            data = data.replace(secret.encode(errors="replace"), HIDDEN.encode())
        return data


def _is_secret(name: str) -> bool:
    return bool(_SECRET_NAME.search(name)) and not _PLACE_NAME.search(name)
