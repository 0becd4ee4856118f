"""A flag in words, with the value that was measured and the threshold that it passed."""

from collections.abc import Sequence

from processing.curve import FLAGS, is_usable

# By flag: the sentence, and what turns the stored value and threshold into its unit.
_MEASURES = {
    "irradiance_drift": ("It moved by {} W/m², against a limit of {} W/m².", 1),
    "low_irradiance": ("Irradiance was {} W/m², against a minimum of {} W/m².", 1),
    "irradiance_mismatch": ("Isc was {} % of what the light should give; the limit is {} %.", 100),
    "snow": ("The temperature was {} °C, and snow is suspected up to {} °C.", 1),
    "temperature_mismatch": ("They differ by {} K, against a limit of {} K.", 1),
    "incomplete_isc": ("It stops at {} % of the highest voltage, against a limit of {} %.", 100),
    "incomplete_voc": ("It stops at {} % of the highest current, against a limit of {} %.", 100),
    "steps": ("The tallest step is {} % of Isc, against a limit of {} %.", 100),
    "not_monotonic": ("It rises by {} % of Isc, against a limit of {} %.", 100),
    "noisy": ("The scatter is {} % of Isc, against a limit of {} %.", 100),
    "uncertain": ("The standard uncertainty is {} %, against a limit of {} %.", 100),
    "poor_fit": ("The fit misses by {} % of Isc, against a limit of {} %.", 100),
    "hysteresis": ("The index is {} %; this is allowed for from {} %.", 100),
    "too_few_points": ("There are {}, against a minimum of {}.", 1),
    "saturated": ("Points left out: {}.", 1),
    "spikes": ("Points left out: {}.", 1),
}
_PEAK_GAP = ("The gap at the peak is {} % of Voc, against a limit of {} %.", 100)
_UNKNOWN = "This version of ivdaq does not know this flag."


def excludes(flag: str) -> bool:
    return not is_usable([flag])


def explained(flag: str, measured: Sequence[float | None] = ()) -> str:
    """`measured` is the flag's entry in `flag_values`."""
    explanation = FLAGS[flag].explanation if flag in FLAGS else _UNKNOWN
    if not measured:
        return explanation
    sentence, scale = _MEASURES.get(flag, ("The value was {}, against a threshold of {}.", 1))
    # This flag has two rules: a count of points, and a fraction of Voc.
    if flag == "too_few_points" and (measured[1] or 1) < 1:
        sentence, scale = _PEAK_GAP
    figures = ("–" if x is None else f"{x * scale:.4g}" for x in measured)
    return f"{explanation} {sentence.format(*figures)}"
