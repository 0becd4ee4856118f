"""Notice that the store is not the one that was there before."""

import logging
from pathlib import Path

from config.loading import Config
from daq.measuring.clock import Clock
from storage.store.records import Event
from storage.store.witness import NEW_STORE, Witness
from storage.store.writer import Writer

log = logging.getLogger(__name__)

_IDENTITY = (
    "SELECT value, EXISTS (SELECT 1 FROM event) OR EXISTS (SELECT 1 FROM slot) "
    "FROM meta WHERE key = 'store'"
)


class StoreIdentity:
    def __init__(self, config: Config, clock: Clock) -> None:
        self._site, self._path, self._clock = config.settings.site.name, config.store_path, clock
        self._witness = Witness("store", self._path, config.path.parent, self._path.parent)

    def opened(self, writer: Writer, was_empty: bool, was_damaged: bool) -> None:
        """Record a new beginning in the store itself, unless damage explains it."""
        identity, has_served = writer.db.execute(_IDENTITY).fetchall()[0]
        is_another = self._witness.recall().get("store", identity) != identity
        if (was_empty or is_another) and not (has_served or was_damaged):
            why = "was found empty" if was_empty else "was missing, or its disk is not mounted"
            log.error("the store %s %s; a new one begins", self._path, why)
            event = Event(
                self._site, self._clock.now(), NEW_STORE, "started", f"{self._path} {why}"
            )
            with writer.transaction():
                writer.add_event(event)
        self._witness.remember({"store": identity})


def is_in_service(store: Path) -> bool:
    """Whether a site has measured into a store at this very path, as it has not into a copy."""
    return bool(Witness("store", store, store.parent).recall())
