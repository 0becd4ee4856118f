"""One parameter of a record, filtered and corrected: what every trend starts from."""

import pandas as pd

from daq.analysis.coefficients import in_force
from daq.analysis.record import Record
from processing.trends.correction import POWERS, as_in_bright_light, corrected, levelled
from processing.trends.filters import ordinary
from processing.trends.types import RESISTANCES, Unanswerable

# These have no temperature coefficient of their own, and borrow another's or go without.
_BORROWERS = ("i_mp", "v_mp", "ff", *RESISTANCES)


class Sifting:
    """A parameter on its way through a method's filters, with the warnings met on the way."""

    def __init__(self, record: Record, parameter: str) -> None:
        self.record, self.parameter, self.filters = record, parameter, record.filters
        self.screen = record.screen()
        self.warnings: list[str] = []
        self.coefficients: dict[str, float] = {}

    @property
    def poa(self) -> pd.Series:
        return self.screen["poa_global"]

    def select(self, name: str, low: float, high: float = float("inf")) -> None:
        """Keep the samples that can be corrected, in the band of irradiance called `name`."""
        self.record.require(self.parameter, "poa_global")
        for coefficient in POWERS.get(self.parameter, {}):
            value, warning = in_force(self.record, coefficient)
            self.warnings += [warning] if warning else []
            if value is not None:
                self.coefficients[coefficient] = value
        self.select_uncorrected(name, low, high, *(["temp_module"] if self.coefficients else []))

    def select_uncorrected(self, name: str, low: float, high: float, *columns: str) -> None:
        self.record.require(self.parameter, "poa_global", *columns)
        self.warnings += self.record.warnings
        self.record.screen_light(self.screen, self.parameter, *columns)
        self.screen.within(name, "poa_global", low, high)
        self.record.screen_clipping(self.screen)

    def corrected(self, temperature: float = 25.0) -> pd.Series:
        samples = self.screen.table(self.parameter, "poa_global", "temp_module")
        return corrected(samples, self.parameter, self.coefficients, temperature)

    def values(self, temperature: float = 25.0, *, strict: bool = True) -> pd.Series:
        """At 1000 W/m² and `temperature` [°C], without outliers or, unless `strict`, gross ones."""
        values = self.corrected(temperature)
        keep = (values > 0).to_numpy()
        # A resistance scatters too widely for the screen; medians serve it instead.
        if self.parameter not in RESISTANCES and keep.any():
            sigmas = self.filters.outlier_sigmas if strict else None
            keep = keep & ordinary(values.where(keep), sigmas)
        self.screen.keep("outlier_sigmas", keep)
        if not len(self.screen):
            raise Unanswerable("no sample passes the filters")
        return values[keep]

    def levelled(self, values: pd.Series) -> pd.Series:
        """Power alone is left as RdTools leaves it, so that the two can be compared."""
        if self.record.parameters == ("p_mp",):
            return values
        warmth = self.screen["temp_module"] if self.parameter in _BORROWERS else None
        return levelled(values, self.poa, warmth)

    def as_in_bright_light(self, values: pd.Series) -> tuple[pd.Series, float]:
        """Sweeps age as in the light of `weekly`; power alone is again left as it is."""
        if not self.record.has("ff"):
            return values, 0.0
        return as_in_bright_light(values, self.poa, self.filters.weekly_poa[0])
