"""Facts that are kept off the store's own disk, so that they outlast it."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from storage.store.disk_sync import sync
from storage.store.ownership import hand_over

NEW_STORE = "store:new"
"""The subject of the event that says that a store began in the place of another."""


class Witness:
    """One fact about a path, in a hidden file in each of these folders that can be written.

    They are the service's state folder, the config's and the store's. Nothing here raises.
    """

    def __init__(self, kind: str, subject: Path, *folders: Path) -> None:
        key = hashlib.sha256(os.fsencode(subject.absolute())).hexdigest()[:12]
        state = os.environ.get("STATE_DIRECTORY", "").split(":")[0]
        every = [Path(state), *folders] if state else folders
        self._files = list(dict.fromkeys(x.absolute() / f".ivdaq-{kind}-{key}" for x in every))

    def recall(self) -> dict[str, Any]:
        for file in self._files:
            if fact := _read(file):
                return fact
        return {}

    def remember(self, fact: dict[str, Any]) -> None:
        for file in (each for each in self._files if _read(each) != fact):
            draft = file.with_name(f"{file.name}.{os.getpid()}")
            try:
                draft.write_text(json.dumps(fact))
                hand_over(draft)
                sync(draft)
                draft.replace(file)
            except OSError:
                with suppress(OSError):
                    draft.unlink()


def _read(file: Path) -> dict[str, Any]:
    try:
        fact = json.loads(file.read_bytes())
    except (OSError, ValueError):
        return {}
    return fact if isinstance(fact, dict) else {}
