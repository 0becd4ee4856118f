"""Reloading the config: who has asked, what came of it, and whether the file has changed since."""

import hashlib
import json
import threading
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from config.loading import Config
from config.settings import Settings
from daq.daemon.control import ControlError, Message, ask, resources, store_resource

ACCEPTED, REFUSED, WAITING = "accepted", "refused", "waiting"

_NAMED_TABLES = ("instruments", "sensors", "modules")
_ANSWER_SECONDS = 3.0


class Reloads:
    """Requests come from any thread or a signal; the daemon's main thread carries them out."""

    def __init__(self) -> None:
        self.is_asked = False
        """A signal handler sets this, since it may take no lock."""
        self._change = threading.Condition()
        self._begun = self._answered = 0
        self._outcome: Message = {}
        self._stopping = False

    def request(self) -> Message:
        """Have the file read after this moment, and give the first word on it."""
        with self._change:
            self.is_asked, wanted = True, self._begun + 1
            self._change.wait_for(lambda: self._answered >= wanted or self._stopping)
            return self._reply()

    def finish(self) -> Message:
        """Wait out a reload that waits for sweeps."""
        with self._change:
            self._change.wait_for(lambda: self._outcome.get("outcome") != WAITING or self._stopping)
            return self._reply()

    def begin(self) -> None:
        with self._change:
            self.is_asked = False
            self._begun += 1

    def report(self, outcome: str, changed: list[str], reason: str | None = None) -> None:
        with self._change:
            self._outcome = {"outcome": outcome, "changed": changed, "reason": reason}
            self._answered = self._begun
            self._change.notify_all()

    def stop(self) -> None:
        with self._change:
            self._stopping = True
            self._change.notify_all()

    def _reply(self) -> Message:
        if self._stopping:
            raise ControlError("the daemon is stopping; it reads the file at its next start")
        return self._outcome


def file_resource(path: Path) -> str:
    """A daemon claims its config file too, by which it is found when the file has mistakes."""
    return str(path.resolve())


def daemon_resources(config: Config) -> list[str]:
    return [*resources(config), file_resource(config.path)]


def digests(settings: Settings) -> dict[str, str]:
    """A checksum of each table, by which two processes compare settings and share no secret."""
    tables: dict[str, object] = {}
    for name in Settings.model_fields:
        table = getattr(settings, name)
        if name in _NAMED_TABLES:
            tables |= {f"{name}.{key}": each for key, each in table.items()}
        elif table is not None:
            tables[name] = table
    texts = {name: json.dumps(x, default=_plain, sort_keys=True) for name, x in tables.items()}
    return {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in texts.items()}


def differing(one: dict[str, str], other: dict[str, str]) -> list[str]:
    """The tables in which two sets of `digests` differ."""
    return [name for name in one | other if one.get(name) != other.get(name)]


def unloaded(config: Config) -> list[str]:
    """The tables in which a file differs from what the daemon has loaded; none without a daemon."""
    with suppress(ControlError):
        return unloaded_by(ask(store_resource(config), {"do": "state"}, _ANSWER_SECONDS), config)
    return []


def unloaded_by(state: Message, config: Config) -> list[str]:
    """`unloaded`, from the daemon's reply to a request for its state."""
    loaded = state.get("loaded")
    return differing(digests(config.settings), loaded) if loaded else []


def unloaded_text(path: Path, tables: list[str]) -> str:
    return (
        f"{path} differs from what the daemon has loaded, in {table_list(tables)}; "
        "`ivdaq reload` makes it take up the file"
    )


def table_list(tables: list[str]) -> str:
    return ", ".join(f"[{name}]" for name in tables)


def _plain(value: object) -> object:
    if isinstance(value, BaseModel):
        # Not `model_dump`, which leaves out what may hold a token.
        fields = {name: getattr(value, name) for name in type(value).model_fields}
        return fields | (value.model_extra or {})
    return str(value)
