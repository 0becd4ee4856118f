"""The store behind the page. It is opened anew for each request, so it may come, go and change."""

import logging
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path
from typing import NamedTuple

from sqlite_utils import Database

from config.loading import Config, ConfigError, load_config
from config.settings import Settings
from storage.queries.selection import newest_config, sites_in
from storage.store.database import open_for_reading

log = logging.getLogger(__name__)


class Version(NamedTuple):
    """How a store stood when something was computed from it."""

    identity: tuple[object, ...]
    """Differs once the store is replaced, reprocessed, imported into, annotated or configured."""
    ends: dict[str, int]
    """The last row id of each table that grows."""

    def follows(self, earlier: "Version") -> bool:
        """Whether rows have only been added since."""
        grown = all(self.ends.get(table, 0) >= end for table, end in earlier.ends.items())
        return grown and self.identity == earlier.identity


@dataclass(frozen=True)
class Site:
    name: str
    settings: Settings | None
    modules: dict[str, int | None]
    """Each one's row, or None for a module that is configured and has no data yet."""
    is_here: bool = False
    """Whether the config file given says that this site measures into this very store."""

    @property
    def zone(self) -> tzinfo:
        return self.settings.zone if self.settings else UTC


class Store:
    def __init__(self, db: Path | None, config: Config | None) -> None:
        """With no `db`, the store is the one that the config names."""
        self._db, self._config, self._read_at = db, config, 0

    @property
    def config(self) -> Config | None:
        """As the file now stands or, while that has a mistake in it, as it last stood."""
        if self._config:
            try:
                changed = self._config.path.stat().st_mtime_ns
                if changed != self._read_at:
                    self._read_at = changed
                    self._config = load_config(self._config.path)
            except (ConfigError, OSError) as error:
                log.debug("the last good config serves on: %s", error)
        return self._config

    @property
    def path(self) -> Path:
        config = self.config
        return self._db or (config.store_path if config else Path())

    def open(self) -> closing[Database]:
        return closing(open_for_reading(self.path))

    def sites(self, db: Database) -> dict[str, Site]:
        """The config's site first, then the rest by their newest stored config."""
        config = self.config
        given = {config.settings.site.name: config.settings} if config else {}
        here = config is not None and config.store_path.resolve() == self.path.resolve()
        found = {}
        for name in dict.fromkeys([*given, *sites_in(db)]):
            settings = given.get(name) or newest_config(db, name)[1]
            stored = db.execute("SELECT name, id FROM module WHERE site = ? ORDER BY name", [name])
            modules = dict.fromkeys(settings.modules if settings else ()) | dict(stored.fetchall())
            found[name] = Site(name, settings, modules, here and name in given)
        return found

    def version(self, db: Database) -> Version:
        ends = dict(db.execute("SELECT name, seq FROM sqlite_sequence").fetchall())
        config = self.config
        identity = (
            self.path.stat().st_ino,
            *db.execute(
                "SELECT value, (SELECT max(id) FROM config) FROM meta WHERE key = 'store'"
            ).fetchall(),
            # A new sweep takes one id of each; a recomputed one takes only a result's.
            ends.get("result", 0) - ends.get("sweep", 0),
            # A ruling changes results in place.
            *(ends.get(table, 0) for table in ("change", "note", "verdict")),
            config.settings.snapshot() if config else None,
        )
        return Version(identity, ends)
