"""A site's settings, table by table."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import ConfigDict, Field, PositiveFloat, field_validator, model_validator

from config.alarms import Alarms
from config.analysis import Analysis
from config.calibration import Calibration, History, LeadResistance, SensorHistory
from config.quality import Quality
from config.quantities import QUANTITIES
from config.section import Section
from config.upload import Upload
from config.values import Duration, Name, Names, Period, Relays, Rest, ScanRate, Serial, Zone

# A data sheet's coefficients in %/K all lie within this; mV/K or mA/K do not.
Coefficient = Annotated[float, Field(ge=-1.5, le=1.5)]
Area = Annotated[float, Field(gt=0, le=100_000)]
"""In m²."""
Cells = Annotated[int, Field(ge=1, le=10_000)]


LOAD_CALIBRATIONS = ("voltage_calibration", "current_calibration")
NOT_FOR_DRIVERS = (*LOAD_CALIBRATIONS, "formerly")


class Site(Section):
    name: Name
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    timezone: Zone
    energy_price: float | None = Field(default=None, ge=0, le=1e9)
    """Of a kWh, in any currency."""


class Storage(Section):
    path: str = Field(default="site.db", min_length=1, pattern=r"^[^\x00-\x1f]*$")


class Schedule(Section):
    sweep_every: Period = 900.0
    weather_every: Period = 60.0
    track_every: Period = 10.0
    min_irradiance: float = Field(default=20.0, ge=0, le=1500)


class Instrument(Section):
    """The keys beside these belong to the driver, which checks them."""

    model_config = ConfigDict(extra="allow")

    driver: str
    address: str
    formerly: Names | None = None
    voltage_calibration: History = Field(default_factory=list)
    current_calibration: History = Field(default_factory=list)

    def table(self) -> dict[str, Any]:
        """The driver's options."""
        return self.model_dump(exclude=set(NOT_FOR_DRIVERS))


class Sensor(Section):
    instrument: Name
    channel: str
    formerly: Names | None = None
    serial: Serial | None = None
    """Of a sensor that cannot say it by itself."""
    calibration: SensorHistory = Field(default_factory=list)
    temperature: Name | None = None
    """The sensor that gives a reference cell's own temperature."""
    range: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    stuck_after: Duration | None = None

    @field_validator("channel", mode="before")
    @classmethod
    def _numbers_name_channels_too(cls, channel: object) -> object:
        return str(channel) if type(channel) is int else channel

    @field_validator("range")
    @classmethod
    def _low_then_high(cls, limits: list[float] | None) -> list[float] | None:
        if limits and limits[0] >= limits[1]:
            raise ValueError("write the lower limit first")
        return limits

    @model_validator(mode="after")
    def _has_its_temperature(self) -> Self:
        if not self.temperature and any(e.temperature_coefficient for e in self.calibration):
            raise ValueError(
                "a `temperature_coefficient` needs `temperature`, the name of the sensor that "
                "reads this cell's temperature"
            )
        return self


class Nameplate(Section):
    """The data sheet at 25 °C and 1000 W/m²; coefficients in %/K."""

    p_mp: PositiveFloat | None = None
    i_sc: PositiveFloat | None = None
    v_oc: PositiveFloat | None = None
    alpha: Coefficient | None = None
    beta: Coefficient | None = None
    gamma: Coefficient | None = None


class Specimen(Section):
    """Corrections to the data sheet of a specimen that has left its place."""

    model: Name | None = None
    area: Area | None = None
    cells_in_series: Cells | None = None
    nameplate: Nameplate = Nameplate()


class Tracker(Section):
    """A single-axis tracker, in degrees. Its rows backtrack if their ground coverage is given."""

    axis_tilt: float = Field(default=0.0, ge=0, le=90)
    axis_azimuth: float = Field(default=180.0, ge=0, le=360)
    max_angle: float = Field(default=60.0, gt=0, le=180)
    gcr: float | None = Field(default=None, gt=0, le=1)


class Module(Section):
    load: Name
    poa: Name | None = None
    poa_rear: Names | None = None
    bifaciality: float | None = Field(default=None, ge=0, le=1.2)
    temperature: Names = Field(default_factory=list)
    wind: Name | None = None
    ambient: Name | None = None
    formerly: Names | None = None
    model: Name | None = None
    serial: Serial | None = None
    mistyped_serial: Serial | None = None
    """What `serial` used to say of this very specimen."""
    area: Area | None = None
    tilt: float | None = Field(default=None, ge=0, le=180)
    azimuth: float | None = Field(default=None, ge=0, le=360)
    tracker: Tracker | None = None
    cells_in_series: Cells | None = None
    nameplate: Nameplate = Nameplate()
    between_sweeps: Rest = "open"
    sweep_every: Period | None = None
    points: int = Field(default=100, ge=10, le=2000)
    direction: Literal["down", "up", "both"] = "down"
    scan_rate: ScanRate | None = None
    hold: Annotated[Duration, Field(le=600)] | None = None
    """At the open circuit, before each sweep."""
    settling_time: Annotated[Duration, Field(le=10)] = 0.005
    poa_every: Annotated[Duration, Field(ge=0.02)] = 0.5
    correct_drift: bool = False
    lead_resistance: LeadResistance | None = None
    switch: Name | None = None
    relay: Relays = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_fixed_or_tracks(self) -> Self:
        if self.tracker and (self.tilt, self.azimuth) != (None, None):
            raise ValueError("a module on a `tracker` has no `tilt` or `azimuth` of its own")
        return self

    @model_validator(mode="after")
    def _relays_have_a_switch(self) -> Self:
        if bool(self.switch) != bool(self.relay):
            raise ValueError("`switch` and `relay` go together: give both or neither")
        return self

    @cached_property
    def sensors(self) -> dict[str, list[str]]:
        """The names of the module's sensors by quantity, the preferred one first."""
        named = {name: getattr(self, quantity.key) for name, quantity in QUANTITIES.items()}
        return {
            quantity: sensors if isinstance(sensors, list) else [sensors]
            for quantity, sensors in named.items()
            if sensors
        }


class Settings(Section):
    site: Site
    storage: Storage = Storage()
    schedule: Schedule = Schedule()
    quality: Quality = Quality()
    analysis: Analysis = Analysis()
    upload: Upload | None = None
    alarms: Alarms = Alarms()
    instruments: dict[Name, Instrument] = Field(default_factory=dict)
    sensors: dict[Name, Sensor] = Field(default_factory=dict)
    modules: dict[Name, Module] = Field(default_factory=dict)
    specimens: dict[Name, Specimen] | None = None

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    @cached_property
    def quantities(self) -> dict[str, str]:
        """What each sensor measures, known from the modules that use it."""
        of_cells = {s.temperature: "temp_poa" for s in self.sensors.values() if s.temperature}
        return of_cells | {
            sensor: quantity
            for module in self.modules.values()
            for quantity, sensors in module.sensors.items()
            for sensor in sensors
        }

    @cached_property
    def calibrations(self) -> dict[str, Sequence[Calibration]]:
        """Every history, by the sensor's name, or by "LOAD.voltage" and "LOAD.current"."""
        histories: dict[str, Sequence[Calibration]] = {}
        for name, instrument in self.instruments.items():
            histories[f"{name}.voltage"] = instrument.voltage_calibration
            histories[f"{name}.current"] = instrument.current_calibration
        return histories | {name: sensor.calibration for name, sensor in self.sensors.items()}

    def sensors_of(self, module: str) -> dict[str, list[str]]:
        """All that is read with a module's sweep, by quantity."""
        named = self.modules[module]
        of_cell = named.poa and self.sensors[named.poa].temperature
        return named.sensors | ({"temp_poa": [of_cell]} if of_cell else {})

    def sweep_period(self, module: str) -> float:
        return self.modules[module].sweep_every or self.schedule.sweep_every

    def modules_on(self, load: str) -> list[str]:
        return [name for name, module in self.modules.items() if module.load == load]

    def snapshot(self) -> str:
        """JSON for the store, which `Settings.model_validate_json` reads back."""
        return self.model_dump_json(by_alias=True, exclude_none=True)
