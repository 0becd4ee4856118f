"""A site's status, from its store and, if it runs, its daemon."""

import sys
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from config.loading import Config, ConfigError, read_text
from config.paths import located
from config.problems import Document
from config.settings import Storage
from config.syntax import salvage
from daq.daemon.control import ControlError, Message, ask, holder_of, store_resource
from daq.daemon.reloading import file_resource, unloaded_by
from daq.health.alarms import disk_alarms, ending_alarms
from daq.health.doubts import doubtful_settings
from daq.health.status import Status, stored_status
from storage.queries.selection import newest_config
from storage.store.database import open_for_reading
from storage.store.errors import StoreError

_ANSWER_SECONDS = 3.0


def status_of(config: Config, *, is_copy: bool = False) -> Status:
    """A copy of a store that was in use ends with no stop, though nothing was killed."""
    daemon, state = _daemon(store_resource(config), store_resource(config))
    unloaded = unloaded_by(state, config)
    with closing(open_for_reading(config.store_path)) as db:
        settings, site = config.settings, config.settings.site.name
        # A daemon is judged by the settings that it runs on.
        judged_by = (newest_config(db, site)[1] if unloaded else None) or settings
        stored = stored_status(db, site, judged_by, time.time())
        # Asked again, since one that has just started has written so.
        has_ended = not daemon and not _daemon(store_resource(config), store_resource(config))[0]
        ending = ending_alarms(db, site) if has_ended and not is_copy else {}
    causes = ending | state.get("alarms", {})
    alarms = disk_alarms(config) | causes | stored.alarms
    if causes.keys() & {"killed", "held", "store"}:
        alarms = {name: text for name, text in alarms.items() if not name.startswith("stale:")}
    if "killed" in causes and not (stored.upload and stored.upload.error):
        alarms.pop("upload", None)
    warnings = doubtful_settings(settings) if unloaded else stored.warnings
    return replace(stored, alarms=alarms, daemon=daemon, warnings=warnings, unloaded=unloaded)


def config_in_service(path: Path) -> Config | None:
    """The settings that the site last ran on, for a file that cannot say what they are."""
    document: Document = {}
    with suppress(ConfigError):
        document = salvage(read_text(path)[0])
    try:
        store = located(_text(document, "storage", "path") or Storage().path, path.parent)
        state = _daemon(file_resource(path), str(store.resolve()))[1]
        store = Path(state.get("store", store)).absolute()
        with closing(open_for_reading(store)) as db:
            last = db.execute("SELECT site FROM config ORDER BY id DESC LIMIT 1").fetchall()
            names = (state.get("site"), _text(document, "site", "name"), *(x for (x,) in last))
            settings = next(filter(None, (newest_config(db, x)[1] for x in names if x)), None)
    except (ValueError, OSError, StoreError):
        return None
    here = {"storage": Storage(path=str(store))}
    return Config(path.absolute(), settings.model_copy(update=here)) if settings else None


def runs_elsewhere(config: Config) -> bool:
    """Whether a daemon runs from this file, on another store or site name than the file has."""
    state = _daemon(file_resource(config.path), store_resource(config))[1]
    ours = {"store": store_resource(config), "site": config.settings.site.name}
    return any(state.get(key, value) != value for key, value in ours.items())


def _daemon(resource: str, store: str) -> tuple[int | None, Message]:
    """The process that holds a resource, and what it says of itself."""
    process = holder_of(resource, store) if sys.platform == "linux" else None
    # A command that is not the daemon may hold the site, and has no state to give.
    with suppress(ControlError):
        return process, ask(resource, {"do": "state"}, _ANSWER_SECONDS, store) if process else {}
    return process, {}


def _text(document: Document, table: str, key: str) -> str | None:
    found = document.get(table)
    value = found.get(key) if isinstance(found, dict) else None
    return value if isinstance(value, str) else None
