"""The likely cause of a loss, from which parameters carry it (Smith, Jordan and Kurtz 2012)."""

from collections.abc import Mapping

from processing.trends.types import Trend

CAUSES = {
    "optical": "mainly Isc: discolouration, delamination, cracks, soiling or light-induced loss",
    "series resistance": "mainly FF, by way of Vmp: solder bonds, ribbons or connectors",
    "shunt resistance": "mainly FF, by way of Imp: shunts, as from potential-induced degradation",
    "series or shunt resistance": "mainly FF; Imp and Vmp, or whole curves, would tell which",
    "voltage": "mainly Voc: recombination, or a shorted cell or bypass diode",
    "mixed": "no one of Isc, Voc and FF carries half of the loss",
    "no clear loss": "the interval of Pmp reaches zero, or lies above it",
}


def likely_cause(trends: Mapping[str, Trend]) -> str | None:
    """A key of CAUSES, from trends by parameter; None without those of Pmp, Isc, Voc and FF."""
    if not {"p_mp", "i_sc", "v_oc", "ff"} <= trends.keys():
        return None
    if trends["p_mp"].rate + trends["p_mp"].margin > -1e-6:
        return "no clear loss"
    losses = {name: max(-trends[name].rate, 0.0) for name in ("i_sc", "v_oc", "ff")}
    worst = max(losses, key=losses.__getitem__)
    if losses[worst] <= sum(losses.values()) / 2:
        return "mixed"
    if worst != "ff":
        return "optical" if worst == "i_sc" else "voltage"
    if {"i_mp", "v_mp"} <= trends.keys():
        # FF = (Imp/Isc)·(Vmp/Voc): series resistance lowers the second, and a shunt the first.
        voltage = trends["v_mp"].rate - trends["v_oc"].rate
        current = trends["i_mp"].rate - trends["i_sc"].rate
        return "series resistance" if voltage < current else "shunt resistance"
    return "series or shunt resistance"
