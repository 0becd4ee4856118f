"""What a column holds, judged from its header."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from storage.files.tables.units import Unit, parse_unit
from storage.files.tables.zones import fixed_offset

PARAMETERS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "ff")
SLOPES = ("r_sc", "r_oc")
WEATHER = ("poa_global", "temp_module", "temp_air", "wind_speed", "ghi", "dni", "dhi", "poa_rear")
OTHER = ("relative_humidity", "precipitation", "other")
"""Logs that are only stored and shown."""
UNPLACED_AS = {"poa_global": "irradiance", "temp_module": "temperature"}
UNPLACED = tuple(UNPLACED_AS.values())
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
TEXT = ("time", "date", "curve", "module", "points", "flags", "sensor", "quantity", "side", "site")
DIMENSIONS = {
    **dict.fromkeys(("v", "v_oc", "v_mp"), "voltage"),
    **dict.fromkeys(("i", "i_sc", "i_mp"), "current"),
    **dict.fromkeys(("power", "p_mp"), "power"),
    **dict.fromkeys(("poa_global", "poa_before", "poa_after", "irradiance"), "irradiance"),
    **dict.fromkeys(("ghi", "dni", "dhi", "poa_rear"), "irradiance"),
    **dict.fromkeys(("temp_module", "temp_air", "temperature"), "temperature"),
    "wind_speed": "speed",
    "ff": "fraction",
    "energy": "energy",
    "area": "area",
}
MAPPABLE = (
    *("v", "i", "points", "curve", "module", "time", "date"),
    *(*PARAMETERS, *SLOPES, "power", "energy", *WEATHER, "area", *OTHER),
)

_MPP = r"(mpp?|pmax|max|mxp|m|peak|atpmax)"
_OWN = r"(raw|meas|measured|pv|dc|module|panel|cell|dut|load|sweep|iv|corr)?"
# Matched against the whole name, in lower case, with nothing but its letters and digits.
_NAMES = {
    "i_sc": r"i(sc|cc|k|shc)|shortcircuitcurrent",
    "v_oc": r"[vu](oc|co|occ)|opencircuitvoltage",
    "i_mp": rf"i{_MPP}",
    "v_mp": rf"[vu]{_MPP}",
    "p_mp": rf"p{_MPP}|(max|maximum|peak|mpp)power",
    "r_sc": r"rsc",
    "r_oc": r"roc",
    "ff": r"ff|ffff|fillfactor",
    "v": rf"{_OWN}([vu]|volts?|voltages?|spannung|tensione?|tensao|voltaje|电压|電圧){_OWN}\d*",
    "i": rf"{_OWN}(i|amps?|amperes?|currents?|curr|strom|courant|corr?i?ente|电流|電流){_OWN}\d*",
    "power": rf"{_OWN}(p|pac|watts?|leistung|puissance|potencia){_OWN}",
    "energy": r"(ac|dc|pv|daily|hourly|total)*(energy|energie|energia|ertrag)(ac|dc)?",
    "curve": r"(iv)?(curve|sweep|trace|scan)(id|no|nr|num|number|name|index)?|id",
    "module": r"(pv)?(module|modul|modulo|panel|device|dut)(id|name|identifier)?",
    "date": r"date|datum|fecha",
    "time": r"(utc|local|unix|measurement|sweep)?"
    r"(date(and)?)?(time(stamp)?|tmst|ts|epoch|zeit|zeitstempel|uhrzeit|hora|heure|measuredon)"
    r"(utc|local|iso|unix)?|fechayhora|datumzeit|(interval|period)(start|begin(ning)?)",
    "poa_before": r"(poa|g|irradiance)(before|start)",
    "poa_after": r"(poa|g|irradiance)(after|end)",
    "poa_global": r"ee|g(poa|ti|i|t|mod|eff)|poaglobal",
    "poa_rear": r"(g|e|g?poa)(rear|back)\d*",
    "relative_humidity": r"(rh|(rel(ative)?|air)?(humidity|hum|luftfeuchte))(pct|percent)?",
    "precipitation": r"(rain(fall)?|precip(itation)?|niederschlag)(mm)?(tot|total|sum)?",
    "area": r"(active|aperture|cell|device|mask|module|pixel)?area",
    "direction": r"(scan|sweep)?(direction|dir)",
    "temp_module": r"tm|t(mod|module|bom|back|pv|panel|cell)\d*|modt|bom",
    "temp_air": r"ta|t(amb|air|ambient)\d*|airtc?|ambient",
    "ghi": r"ghir?",
    "irradiance": r"[ge]",
    "temperature": r"t",
    "cells_in_series": r"cellsinseries",
    "flags": r"flags",
    "sensor": r"sensor",
    "quantity": r"quantity",
    "value": r"value",
    "side": r"side",
    "site": r"site",
    **{name: name for name in CALENDAR},
    "hour": r"hour(ending|beginning)?",
}
_TEMPERATURE = r"^(?=.*\b(temp\w*|\w*temp|\w*temperatur\w*)\b)"
# Searched in the name's words, in this order.
_PHRASES = {
    "temp_air": _TEMPERATURE + r".*\b(air|amb|dry ?bulb|outdoor|outside|luft|umgebung)",
    "temp_module": _TEMPERATURE + r"(?!.*\bref).*\b(mod|back|bom\b|pv\b|cell|panel)",
    "temperature": _TEMPERATURE,
    "wind_speed": r"\b(wind ?(speed|spd|vel)|windgeschw|wspd\b|ws\b)|^wind( \d+)?$",
    "poa_global": r"\b(poa|gti\b|plane of array|in ?plane|tilted)",
    "dni": r"\b(dni|direct|beam)\b",
    "dhi": r"\b(dhi|diffuse)\b",
    "ghi": r"\b(ghi|global|horizontal)\b",
    "irradiance": r"\b(irr|pyr|einstrahlung|radiation|solar rad)",
    "power": r"\b(power|pac|pdc|wac|wdc)\b",
    "time": r"^(date ?)?time ?stamp\b|^(date|time)\b.*\b(yy|hh)",
}
# Statistics, models and housekeeping, which carry a quantity's name but are not it.
_NOT_A_READING = re.compile(
    r"\b(uncertainty|unc|u|err|error|std|stdev|sd|deviation|min|max|gust|dir|direction|change|"
    r"fluctuation|flag|qc|qa|clear|clearsky|cs|tot|sum|energy|factor|reactive|apparent|mv|dew|wet|"
    r"batt\w*|cabinet|cjc\w*|logger|das|stc|corrected|mode|spread|ptemp|inver?ter temp\w*)\b"
    r"|^p temp"
)
# Energy that the modules did not make.
_NOT_PRODUCED = re.compile(
    r"\b(consum\w*|import\w*|purchas\w*|load|usage|used|self|batt\w*|(dis)?charg\w*|expect\w*|"
    r"predict\w*|forecast\w*|estimat\w*|model\w*|budget|target|loss\w*|lost|\w*verbrauch|\w*bezug)\b"
)
_ELSEWHERE = re.compile(r"\b(rear|back|albedo|reflected|direct|diffuse)\b")
_WAYS = {"forward": "forward|for|fwd|fw", "reverse": "reverse|rev|rv|backward|bwd|bw"}
_WAY = re.compile(
    rf"[\s_.-]*(?<![a-z])(?:(?P<forward>{_WAYS['forward']})|{_WAYS['reverse']})(?![a-z])", re.I
)
_BY_UNIT = {"irradiance": "irradiance", "temperature": "temperature", "speed": "wind_speed"}
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SUFFIXES = re.compile(r"[\s_/,-]+(?:in )?")


class Meaning(NamedTuple):
    role: str | None
    unit: Unit | None


@lru_cache(maxsize=4096)
def meaning(header: str, unit_text: str = "") -> Meaning:
    name = unicodedata.normalize("NFKC", header[:200]).strip()
    if name.isalpha() and len(name) > 1 and fixed_offset(name) is not None:
        # NREL's stations head the time of day with its zone.
        return Meaning("time", None)
    units = [parse_unit(text) for text in (unit_text, *reversed(_BRACKETS.findall(name)))]
    unit = next((unit for unit in units if unit), None)
    if unit is None and re.search(r"(?i)wh\s*/\s*k?w", f"{name} {unit_text}"):
        # A specific yield, in kWh/kWp.
        return Meaning(None, None)
    name = _BRACKETS.sub(" ", name).strip()
    name = re.sub(r"(?<=.)[\s_]+(avg|mean|smp|s_wvt)$", "", name, flags=re.I)
    plain = meaning(without_way(name)) if way_of(name) else Meaning(None, None)
    if plain.role in ("v", "i") and (unit is None or unit.dimension == DIMENSIONS[plain.role]):
        return Meaning(plain.role, unit or plain.unit)
    if summed := _summed(name, unit):
        return summed
    role = None
    for gap in _SUFFIXES.finditer(name):
        stem, suffix = name[: gap.start()], name[gap.end() :]
        if (found := parse_unit(suffix)) and (stem_role := _role(stem)):
            if DIMENSIONS.get(stem_role) == found.dimension or stem_role == "time":
                role, unit = stem_role, unit or found
                break
            if found.dimension in ("other", "current density"):
                return Meaning(None, found)
        elif fixed_offset(suffix) is not None and _role(stem) in ("time", "date"):
            return Meaning(_role(stem), None)
    role = role or _role(name)
    if unit is None:
        return Meaning(role, None)
    if role in DIMENSIONS and DIMENSIONS[role] != unit.dimension:
        role = "time" if role == "temperature" and unit.dimension == "duration" else None
    elif role in (None, "module") and not _NOT_A_READING.search(words_of(name)):
        elsewhere = unit.dimension == "irradiance" and _ELSEWHERE.search(words_of(name))
        role = _behind(words_of(name)) if elsewhere else _BY_UNIT.get(unit.dimension)
    return Meaning(role, unit)


def _summed(name: str, unit: Unit | None) -> Meaning | None:
    """Of a column in Wh or Wh/m², whose unit says more than its name."""
    tails = [name[gap.end() :] for gap in _SUFFIXES.finditer(name)]
    ending = re.search(r"(?<=[a-z])([kKM]Wh|Kwh|Wh)$", name)
    texts = (name, *tails, *(ending.groups() if ending else ()))
    units = [unit, *map(parse_unit, texts)]
    if not re.search(r"(?i)/|\bper\b|m2", name):
        units += [
            x for x in map(parse_unit, _SUFFIXES.split(name)) if x and x.dimension == "energy"
        ]
    found = next((x for x in units if x and x.dimension in ("energy", "irradiation")), None)
    if found is None or unit not in (None, found):
        return None
    produced = found.dimension == "energy" and not _NOT_PRODUCED.search(words_of(name))
    return Meaning("energy" if produced else None, found)


def squashed(name: str) -> str:
    """A name with nothing but its letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name[:200])).lower()


def words_of(name: str) -> str:
    name = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])|(?<=\D)(?=\d)", " ", name)
    words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=\d)(?=\D)", " ", name))).lower()
    return re.sub(r"\bm v\b", "mv", words)


def _role(name: str) -> str | None:
    words = words_of(name)
    for role, pattern in _NAMES.items():
        if re.fullmatch(pattern, words.replace(" ", "")):
            return role
    if _NOT_A_READING.search(words):
        return None
    for role, pattern in _PHRASES.items():
        if re.search(pattern, words):
            elsewhere = role in ("poa_global", "irradiance") and _ELSEWHERE.search(words)
            return _behind(words) if elsewhere else role
    return None


def _behind(words: str) -> str | None:
    """Of irradiance that is not that on the front."""
    return "poa_rear" if set(_ELSEWHERE.findall(words)) <= {"rear", "back"} else None


def way_of(name: str) -> str | None:
    """`forward` or `reverse`, for a name such as `a_rev`."""
    found = _WAY.search(name)
    return found and ("forward" if found["forward"] else "reverse")


def without_way(name: str) -> str:
    return _WAY.sub("", name, count=1).strip(" _.-")
