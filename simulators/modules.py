"""PV modules for the loads to draw on. Their physics is pvlib's, so no fit of ours shapes it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from pvlib import pvsystem
from pvlib.irradiance import get_ground_diffuse, isotropic
from scipy.special import wrightomega

Series = NDArray[np.float64]
Light = Callable[[], tuple[float, float]]
"""The irradiance (W/m²) and cell temperature (°C) of this moment."""

_BYPASS_VOLTS = 0.5


class Source(Protocol):
    def current(self, voltage: float) -> float:
        """In A at this moment; negative above open circuit."""
        ...

    def v_oc(self) -> float: ...


@dataclass(frozen=True)
class Design:
    """De Soto parameters at STC. The defaults make a 60-cell module of about 235 W."""

    alpha_sc: float = 0.00475
    a_ref: float = 1.53
    I_L_ref: float = 8.5
    I_o_ref: float = 3.03e-10
    R_sh_ref: float = 350.0
    R_s: float = 0.29

    def diode(self, irradiance: float, temperature: float) -> tuple[float, ...]:
        """pvlib's five single-diode parameters."""
        return tuple(pvsystem.calcparams_desoto(max(irradiance, 1e-3), temperature, **vars(self)))

    def truth(self, irradiance: float = 1000.0, temperature: float = 25.0) -> dict[str, float]:
        found = pvsystem.singlediode(*self.diode(irradiance, temperature))
        return {name: float(found[name]) for name in ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")}

    def sized(self, i_sc: float | None = None, v_oc: float | None = None) -> "Design":
        """The same curve, stretched to a short-circuit current and open-circuit voltage."""
        own = self.truth()
        amps, volts = (i_sc or own["i_sc"]) / own["i_sc"], (v_oc or own["v_oc"]) / own["v_oc"]
        return replace(
            self,
            alpha_sc=self.alpha_sc * amps,
            a_ref=self.a_ref * volts,
            I_L_ref=self.I_L_ref * amps,
            I_o_ref=self.I_o_ref * amps,
            R_sh_ref=self.R_sh_ref * volts / amps,
            R_s=self.R_s * volts / amps,
        )


class Module:
    def __init__(self, light: Light, design: Design | None = None) -> None:
        self.design = design or Design()
        self._light = light

    def current(self, voltage: float) -> float:
        """`pvlib.pvsystem.i_from_v`, written out: for one number its array handling is the cost."""
        light, dark, series, shunt, thermal = self.design.diode(*self._light())
        scale = 1 + series / shunt
        exponent = (series * (light + dark) + voltage) / (thermal * scale)
        omega = wrightomega(math.log(series * dark / (thermal * scale)) + exponent)
        return float((light + dark - voltage / shunt) / scale - thermal / series * omega)

    def v_oc(self) -> float:
        """`pvlib.pvsystem.v_from_i`, likewise."""
        irradiance, temperature = self._light()
        if irradiance <= 0:
            return 0.0
        light, dark, _, shunt, thermal = self.design.diode(irradiance, temperature)
        omega = wrightomega(math.log(shunt * dark / thermal) + shunt * (light + dark) / thermal)
        return float(shunt * (light + dark) - thermal * omega)


class Remembering(Module):
    """A perovskite cell, whose ions follow its voltage with a lag.

    Until they have caught up they screen the field too much or too little, which shifts the
    junction's voltage and changes how much of the photocurrent is collected (a first-order form of
    the picture in Richardson et al., Energy & Environmental Science 9, 1476, 2016). Held long
    enough at any voltage, it is the plain module.
    """

    lag, screening, collection = 2.0, 0.12, 0.04
    """In s; V for each V that the ions lag; the share of the current lost at a lag of Voc."""

    def __init__(self, light: Light, design: Design, now: Callable[[], float]) -> None:
        super().__init__(light, design)
        self._now, self._scale = now, design.truth()["v_oc"]
        self._since, self._from, self._level = -math.inf, 0.0, math.inf

    def hold(self, level: float) -> None:
        """Any level above the open circuit leaves it open."""
        self._from, self._since, self._level = self._ions(), self._now(), level

    def current(self, voltage: float) -> float:
        ahead = voltage - self._ions()
        collected = 1 - self.collection * ahead / self._scale
        return collected * super().current(voltage + self.screening * ahead)

    def v_oc(self) -> float:
        return (super().v_oc() + self.screening * self._ions()) / (1 + self.screening)

    def _ions(self) -> float:
        """The voltage that they are in balance with."""
        target = min(self._level, super().v_oc())
        return target + (self._from - target) * math.exp((self._since - self._now()) / self.lag)


def rear_view(tilt: float) -> Callable[[float], float]:
    """The irradiance on the back of a lone module, from that on its front, in W/m².

    The back sees ground of albedo 0.25, a third of it shaded, and an even sky of up to 120 W/m².
    """
    ground = float(get_ground_diffuse(180 - tilt, 2 / 3, albedo=0.25))
    sky = float(isotropic(180 - tilt, 1.0))
    return lambda front: ground * front + sky * min(front, 120.0)


@dataclass(frozen=True)
class Curve:
    """A module that answers from a table of points, by rising voltage."""

    v: Series
    i: Series

    @classmethod
    def through(cls, v: Series, i: Series) -> "Curve":
        """From measured points in any order and of either sign."""
        good = (np.abs(v) < 1e6) & (np.abs(i) < 1e6)
        v, i = (v[good], i[good]) if good.any() else (np.zeros(1), np.zeros(1))
        order = np.argsort(v, kind="stable")
        sign = -1.0 if np.median(i[order][: len(i) // 2 + 1]) < 0 else 1.0
        return cls(v[order], sign * i[order])

    def current(self, voltage: float) -> float:
        return float(np.interp(voltage, self.v, self.i, right=-1.0))

    def v_oc(self) -> float:
        lit = np.flatnonzero(self.i > 0)
        if not len(lit) or lit[-1] == len(self.i) - 1:
            return float(self.v[-1]) if len(lit) else 0.0
        ends = [lit[-1] + 1, lit[-1]]
        return float(np.interp(0.0, self.i[ends], self.v[ends]))


class Changing:
    """A module that is whatever curve `now` gives."""

    def __init__(self, now: Callable[[], Curve]) -> None:
        self._now = now

    def current(self, voltage: float) -> float:
        return self._now().current(voltage)

    def v_oc(self) -> float:
        return self._now().v_oc()


def shaded(light: Light, shares: Sequence[float], design: Design | None = None) -> Changing:
    """A module whose substrings, each behind a bypass diode, get these shares of the light."""
    whole = design or Design()

    @lru_cache(maxsize=1)
    def curve(irradiance: float, temperature: float) -> Curve:
        diodes = [whole.diode(irradiance * share, temperature) for share in shares]
        i = np.linspace(max(diode[0] for diode in diodes), 0.0, 4000)
        parts = (pvsystem.v_from_i(i, *diode) / len(shares) for diode in diodes)
        return Curve(np.sum([part.clip(-_BYPASS_VOLTS) for part in parts], axis=0), i)

    return Changing(lambda: curve(*light()))
