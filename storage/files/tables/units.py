"""Units in column headers, and how each converts to ours."""

import re
import unicodedata
from typing import NamedTuple

from storage.files.contents import Floats


class Unit(NamedTuple):
    dimension: str
    gain: float = 1.0
    offset: float = 0.0
    per_area: bool = False
    """Whether it gives the quantity for each m² of the device."""

    def convert(self, values: Floats) -> Floats:
        return values * self.gain + self.offset


_SPELLINGS = {
    "v volt volts vdc": Unit("voltage"),
    "mv millivolt millivolts": Unit("voltage", 1e-3),
    "kv": Unit("voltage", 1e3),
    "a amp amps ampere amperes adc": Unit("current"),
    "ma milliamp milliamps": Unit("current", 1e-3),
    "ua μa": Unit("current", 1e-6),
    "na": Unit("current", 1e-9),
    "w watt watts wp": Unit("power"),
    "mw": Unit("power", 1e-3),
    "kw": Unit("power", 1e3),
    "wm2 wm-2 wsqm wperm2 wattsm2 wmeter2 wattsmeter2": Unit("irradiance"),
    "kwm2 kwm-2 sun suns": Unit("irradiance", 1e3),
    "mwcm2 mwcm-2": Unit("irradiance", 10),
    "c oc degc degreec degreesc celsius": Unit("temperature"),
    "k kelvin": Unit("temperature", 1, -273.15),
    "f degf degreesf fahrenheit": Unit("temperature", 5 / 9, -160 / 9),
    "ms ms-1 mps msec meterssecond": Unit("speed"),
    "kmh kph kmhr": Unit("speed", 1 / 3.6),
    "mph mileshour": Unit("speed", 0.44704),
    "kn kt kts knots": Unit("speed", 1852 / 3600),
    "% %ff pc pct percent": Unit("fraction", 0.01),
    "s sec seconds": Unit("duration"),
    "macm2 macm-2 acm2 am2": Unit("current density"),
    "m2": Unit("area"),
    "cm2": Unit("area", 1e-4),
    "mm2": Unit("area", 1e-6),
    "wh watthours": Unit("energy"),
    "kwh kilowatthours": Unit("energy", 1e3),
    "mwh": Unit("energy", 1e6),
    "gwh": Unit("energy", 1e9),
    "whm2 whm-2": Unit("irradiation"),
    "kwhm2 kwhm-2": Unit("irradiation", 1e3),
    "jm2": Unit("irradiation", 1 / 3600),
    "kjm2": Unit("irradiation", 1e3 / 3600),
    "jcm2": Unit("irradiation", 1e4 / 3600),
    "mjm2": Unit("irradiation", 1e6 / 3600),
    "deg degrees ohm ohms ω va var hz": Unit("other"),
}
_BY_CASE = {"MW": Unit("power", 1e6), "mWh": Unit("energy", 1e-3)}
_UNITS = {text: unit for spellings, unit in _SPELLINGS.items() for text in spellings.split()}


def parse_unit(text: str) -> Unit | None:
    text = re.sub(r"[\s/^.*·_°()\[\]]", "", unicodedata.normalize("NFKC", text)).replace("−", "-")
    return _BY_CASE.get(text) or _UNITS.get(text.lower())
