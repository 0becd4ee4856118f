"""A corrected curve from each end of a record, whose difference shows the cause of a loss."""

from dataclasses import dataclass
from datetime import UTC, datetime

import pandas as pd
from sqlite_utils import Database

from daq.analysis.record import Record
from daq.analysis.series import Sifting
from processing.curve import clean_points
from processing.trends.correction import corrected
from processing.trends.timeline import DAY, times_of
from processing.trends.types import Unanswerable
from storage.queries.history import curves_between, load_curve

_END = 60 * DAY


@dataclass(frozen=True)
class Overlaid:
    """A sweep's points at 1000 W/m² and the overlay's temperature, and its weather as measured."""

    id: str
    time: datetime
    poa_global: float
    temp_module: float
    v: tuple[float, ...]
    i: tuple[float, ...]


def overlay(db: Database, record: Record, temperature: float = 45.0) -> list[Overlaid]:
    """The first and the last curve, scaled as Isc and Voc are (Smith, Jordan and Kurtz 2012).

    Scaling leaves the fill factor as measured, so the two are the pair in the record's first and
    last weeks whose weather is most alike. Empty without bright curves and coefficients.
    """
    current, voltage = Sifting(record, "i_sc"), Sifting(record, "v_oc")
    try:
        for sifting in (voltage, current):
            sifting.select("weekly_poa", *record.filters.weekly_poa)
        current.values()
    except Unanswerable:
        return []
    coefficients = current.coefficients | voltage.coefficients
    samples = current.screen.table("i_sc", "v_oc", "poa_global", "temp_module").dropna(
        subset="v_oc"
    )
    if len(coefficients) < 2 or samples.empty:
        return []
    samples = samples.set_axis(times_of(samples) - record.offset)
    times = times_of(samples)
    samples = samples[times.isin(curves_between(db, record.site, record.module, *times[[0, -1]]))]
    if len(samples) < 2:
        return []
    times = times_of(samples)
    reach = min(_END, (times[-1] - times[0]) / 3)
    ends = samples[times <= times[0] + reach], samples[times >= times[-1] - reach]
    first = _nearest(ends[0], 1000, temperature)
    last = _nearest(ends[1], first["poa_global"].item(), first["temp_module"].item())
    first = _nearest(ends[0], last["poa_global"].item(), last["temp_module"].item())

    def scaled(row: pd.DataFrame) -> Overlaid:
        time = times_of(row)[0]
        uid, *points = load_curve(db, record.site, record.module, time)
        v, i = (
            tuple(
                (
                    x * corrected(row, name, coefficients, temperature).item() / row[name].item()
                ).tolist()
            )
            for x, name in zip(clean_points(*points), ("v_oc", "i_sc"), strict=True)
        )
        weather = row["poa_global"].item(), row["temp_module"].item()
        return Overlaid(uid, time.to_pydatetime().replace(tzinfo=UTC), *weather, v, i)

    return [scaled(first), scaled(last)]


def _nearest(samples: pd.DataFrame, poa: float, temperature: float) -> pd.DataFrame:
    # 20 W/m² move the fill factor about as much as 1 K does.
    distance = (samples["poa_global"] - poa).abs() / 20 + (
        samples["temp_module"] - temperature
    ).abs()
    return samples.iloc[[int(distance.to_numpy().argmin())]]
