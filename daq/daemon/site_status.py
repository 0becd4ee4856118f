"""A site's status, from its store and, if it runs, its daemon."""

import sys
import time
from contextlib import suppress
from dataclasses import replace

from config.loading import Config
from daq.daemon.control import ControlError, ask, holder_of, store_resource
from daq.health.alarms import disk_alarms
from daq.health.status import Status, stored_status
from storage.store.database import open_for_reading

_ANSWER_SECONDS = 3.0


def status_of(config: Config) -> Status:
    settings = config.settings
    daemon = holder_of(store_resource(config)) if sys.platform == "linux" else None
    alarms = disk_alarms(config)
    if daemon:
        # A command that is not the daemon may hold the site, and has no alarms to give.
        with suppress(ControlError):
            alarms |= ask(store_resource(config), {"do": "state"}, _ANSWER_SECONDS)["alarms"]
    with open_for_reading(config.store_path) as db:
        stored = stored_status(db, settings.site.name, settings, time.time())
    return replace(stored, alarms=alarms | stored.alarms, daemon=daemon)
