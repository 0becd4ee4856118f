"""The rules by which stored sweeps get new results, whether a store or a data set holds them."""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from config.settings import Settings
from processing.curve import Device
from processing.history.names import renamed
from processing.history.site import SiteHistory
from processing.sweep.raw import Sweep
from processing.sweep.result import device_of
from processing.sweep.timestamps import to_text
from storage.queries.reference_current import SAMPLE, evidence, sample_rank, usual_current
from storage.queries.weather_join import Near, with_logged_weather
from storage.reprocess.changes import Reprocessed
from storage.reprocess.dropped_points import Row, derive_stored
from storage.store.result_rows import ResultRow, result_row
from storage.store.sources import Source, serving, stated


class Held(NamedTuple):
    sweep: Sweep
    source: int | None
    """None for a sweep that was measured, not imported."""
    config: int | None = None
    """The version under which it was taken."""
    as_of: str | None = None
    """Its place in the site's history, if that is not its time."""
    before: Sequence[Any] = ()
    """The columns BEFORE of the result that it has."""
    earlier: Row | None = None
    """For a sweep whose points were dropped, its row as the view `sweeps` gives it."""


class Archive(Protocol):
    """Where a site's raw data lie."""

    @property
    def near(self) -> Near: ...

    def imported_ids(self, module: str) -> Iterable[str]: ...

    def held(self, module: str, ids: Sequence[str]) -> Iterable[Sequence[Held]]:
        """These sweeps, in batches and in any order."""


@dataclass(frozen=True)
class Renewal:
    """All that a site's results rest on, but for raw data. It only reads, and it pickles."""

    site: str
    history: SiteHistory
    sources: Mapping[int, Source]
    usual: Mapping[str, float | None] = field(default_factory=dict)
    """By module, what `usual_current` gave."""

    def lacks_current(self, module: str) -> bool:
        """Whether the module may have imported sweeps, and has no data sheet to check them by."""
        stays = self.history.stays.get(renamed(self.history.pending, "modules", module), [])
        is_rated = stays and all("i_sc" in stay.table()["nameplate"] for stay in stays)
        return bool(self.sources) and not is_rated

    def usual_current(self, archive: Archive, module: str) -> float | None:
        """What stands in for the data sheet's Isc."""
        sample = heapq.nsmallest(SAMPLE, archive.imported_ids(module), key=sample_rank)
        batches = archive.held(module, sample) if sample else ()
        bifaciality = self._device(self.history.settings(), module, 0).bifaciality
        sweeps = (sweep for each in batches for sweep in self._joined(archive, each))
        return usual_current([evidence(sweep, bifaciality) for sweep in sweeps])

    def results(
        self, archive: Archive, batch: Sequence[Held]
    ) -> tuple[list[ResultRow], Reprocessed]:
        """In the order of the batch, and how they differ from those that it has."""
        sweeps, done = self._joined(archive, batch), Reprocessed()
        alike: dict[int, tuple[Settings | None, list[int]]] = {}
        for place, each in enumerate(batch):
            time = None if each.sweep.time is None else to_text(each.sweep.time)
            # An imported sweep's config is that of its import, which says nothing of its time.
            config, as_of = (
                (each.config, each.as_of or time) if each.source is None else (None,) * 2
            )
            settings = self.history.settings(time, as_of, config)
            sweeps[place] = self.history.in_todays_names(sweeps[place], as_of, config)
            alike.setdefault(id(settings), (settings, []))[1].append(place)
        rows: dict[int, ResultRow] = {}
        for settings, places in alike.values():
            origins = [(batch[x].sweep.module, batch[x].source) for x in places]
            devices = {origin: self._device(settings, *origin) for origin in set(origins)}
            results = derive_stored(
                [sweeps[x] for x in places],
                settings,
                [devices[origin] for origin in origins],
                [batch[x].earlier for x in places],
            )
            for place, result in zip(places, results, strict=True):
                rows[place] = result_row(result)
                done.modules[self.site, sweeps[place].module].add(batch[place].before, rows[place])
        return [rows[place] for place in range(len(batch))], done

    def _device(self, settings: Settings | None, module: str, source: int | None) -> Device:
        """A sweep's data sheet. For an imported one, its file and its fellows fill the gaps."""
        sheet = device_of(settings, renamed(self.history.pending, "modules", module))
        if source is None:
            return sheet
        of_file = self.sources[source].cells_in_series if source in self.sources else None
        return replace(
            sheet,
            i_sc=sheet.i_sc or self.usual.get(module),
            cells_in_series=sheet.cells_in_series or of_file,
            area=stated(self.sources, module, "area", source),
            bifaciality=stated(self.sources, module, "bifaciality", source)
            if sheet.bifaciality is None
            else sheet.bifaciality,
        )

    def _joined(self, archive: Archive, batch: Sequence[Held]) -> list[Sweep]:
        """The sweeps, the imported ones with the weather of imported logs."""
        sweeps = [each.sweep for each in batch]
        imported: dict[str, list[int]] = {}
        for place, each in enumerate(batch):
            if each.source is not None:
                imported.setdefault(each.sweep.module, []).append(place)
        for module, places in imported.items():
            sensors = serving(dict(self.sources), module)
            joined = with_logged_weather([sweeps[x] for x in places], sensors, archive.near)
            for place, sweep in zip(places, joined, strict=True):
                sweeps[place] = sweep
        return sweeps
