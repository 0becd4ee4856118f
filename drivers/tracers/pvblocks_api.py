"""The REST interface of a PV Blocks system (ReRa Solutions), which all its blocks share."""

import json
import os
import re
import threading
from pathlib import Path
from typing import Any, ClassVar, Self
from urllib.parse import quote

from pydantic import field_validator, model_validator

from config.values import Name, suggest
from drivers.errors import InstrumentError
from drivers.instrument import Instrument, Timeout
from drivers.transports.http import HttpLink, HttpOptions, Reply
from drivers.transports.link import Links, cause_of

_NOT_LOGGED_IN = (401, 403)


class BlockOptions(HttpOptions):
    timeout: Timeout = 10.0
    block: Name
    """Its label or its unique identifier."""
    api_key_env: str = "PVBLOCKS_API_KEY"
    api_key_file: str | None = None

    # Neither check quotes the value, which may be the key itself.
    @field_validator("api_key_env")
    @classmethod
    def _is_a_variable(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Z_][A-Z0-9_]*", name) or re.fullmatch("[A-F0-9]{16,}", name):
            raise ValueError("give the name of an environment variable, in capitals, not the key")
        return name

    @field_validator("api_key_file")
    @classmethod
    def _is_a_path(cls, path: str | None) -> str | None:
        if path is not None and not (path.startswith("/") and path.isprintable()):
            raise ValueError("give the whole path of a file that holds the key, starting with /")
        return path

    @model_validator(mode="after")
    def _one_key(self) -> Self:
        if self.api_key_file and "api_key_env" in self.model_fields_set:
            raise ValueError("give `api_key_env` or `api_key_file`, not both")
        return self

    def position(self) -> object:
        return f"block {self.block}"

    def line(self) -> object:
        return f"the key in {self.api_key_file or self.api_key_env}"

    def api_key(self) -> str:
        """Read at each login, so that a new key needs no restart."""
        key = os.environ.get(self.api_key_env, "")
        if self.api_key_file:
            try:
                with Path(self.api_key_file).open(encoding="utf-8-sig", errors="replace") as file:
                    key = file.read(4096)
            except OSError as error:
                message = f"cannot read {self.api_key_file}: {cause_of(error)}"
                raise InstrumentError(message) from None
        if not key.strip():
            raise InstrumentError(f"no API key: put it in {self.api_key_file or self.api_key_env}")
        return key.strip()


class System(HttpLink):
    def __init__(self, options: BlockOptions) -> None:
        super().__init__(options)
        self.names: dict[str, str] = {}
        """What the config calls each block found so far."""
        self._token: str | None = None
        self._logging_in = threading.Lock()

    def call(self, block: BlockOptions, path: str, payload: object = None, extra: float = 0) -> Any:
        """Logs in first, and again if the token has expired. `extra` lengthens the time-out."""
        token = None
        for _ in range(2):
            token = self._token_other_than(token, block)
            headers = {"Authorization": f"Bearer {token}"}
            reply = self.request(f"/v1{path}", payload, headers, block.timeout + extra)
            if reply.status not in _NOT_LOGGED_IN:
                break
        if reply.status != 200:
            # The status for an expired token is not published, so the next call logs in anyway.
            self._token = None
        return _content(reply, path)

    def version(self, block: BlockOptions) -> object:
        return dig(_content(self.request("/v1/info", None, {}, block.timeout), "/info"), "version")

    def _token_other_than(self, expired: str | None, block: BlockOptions) -> str:
        with self._logging_in:
            if (token := self._token) is None or token == expired:
                path = "/authentication/Login"
                key = self.tap.secret(block.api_key)
                reply = self.request(f"/v1{path}", {"key": key}, {}, block.timeout)
                if reply.status in (400, *_NOT_LOGGED_IN):
                    raise InstrumentError(f"the system refused {block.line()}")
                bearer = dig(_content(reply, path), "bearer")
                if not isinstance(bearer, str) or not re.fullmatch("[!-~]+", bearer):
                    raise InstrumentError("the login gave no token")
                self._token = token = bearer
            return token


class Block(Instrument):
    tested = "simulator only"
    options: BlockOptions
    types: ClassVar[tuple[str, ...]]

    def __init__(self, options: BlockOptions, links: Links) -> None:
        super().__init__(options, links)
        self._system = links.shared(options.endpoint(), lambda: System(options))
        self._identifier = ""

    @property
    def link(self) -> System:
        return self._system

    def identify(self) -> str:
        # First, so that the key is sent to nothing else.
        if self.link.version(self.options) != "v1":
            raise InstrumentError("not a PV Blocks system with version 1 of the interface")
        wanted, block = self.options.block, self._find()
        kind, identifier = block.get("type"), str(block.get("uniqueIdentifier"))
        if kind not in self.types:
            raise InstrumentError(f"block {wanted!r} is a {kind}, not {' or '.join(self.types)}")
        if not block.get("online"):
            raise InstrumentError(f"block {wanted!r} is offline")
        if (other := self.link.names.setdefault(identifier, wanted)) != wanted:
            raise InstrumentError(f"block {wanted!r} is already in use as {other!r}")
        self._identifier = identifier
        return f"PV Blocks {kind} {identifier}"

    def command(self, name: str, extra: float = 0, **parameters: object) -> Any:
        payload = {"CommandName": name} | ({"Parameters": parameters} if parameters else {})
        path = f"/Hardware/{quote(self._identifier, safe='')}/sendCommand"
        return self.link.call(self.options, path, payload, extra)

    def _find(self) -> dict[str, Any]:
        listed, wanted = self.link.call(self.options, "/Block"), self.options.block
        if not isinstance(listed, list) or not all(isinstance(each, dict) for each in listed):
            raise InstrumentError("the list of blocks is unreadable")
        found: list[dict[str, Any]] = [
            each
            for each in listed
            if each.get("label") == wanted
            or str(each.get("uniqueIdentifier")).lower() == wanted.lower()
        ]
        if len(found) > 1:
            raise InstrumentError(f"several blocks are {wanted!r}: give its unique identifier")
        if not found:
            names = (str(each.get("label") or each.get("uniqueIdentifier")) for each in listed)
            raise InstrumentError(f"no block {wanted!r}{suggest(wanted, names)}")
        return found[0]


def dig(content: object, *keys: str) -> object:
    """What lies under these keys of nested JSON objects, or None."""
    for key in keys:
        content = content.get(key) if isinstance(content, dict) else None
    return content


def number(content: object) -> float | None:
    """None for anything but a finite number."""
    if isinstance(content, bool) or not isinstance(content, int | float):
        return None
    return float(content) if abs(content) < 1e30 else None


def _content(reply: Reply, path: str) -> Any:
    if reply.status != 200:
        raise InstrumentError(f"HTTP status {reply.status} for {path}")
    try:
        return json.loads(reply.body or b"null")
    except (ValueError, RecursionError):
        raise InstrumentError(f"the reply for {path} is not JSON") from None
