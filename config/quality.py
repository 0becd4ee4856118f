"""The `[quality]` table: how curves are modelled and when they are flagged."""

from typing import Literal

from pydantic import PositiveFloat

from config.section import Section


class Quality(Section):
    """A threshold left as None takes the default of `processing.curve.Thresholds`."""

    method: Literal["default", "plain"] = "default"
    reference_temperature: Literal[25, 45] = 25
    max_irradiance_drift: PositiveFloat | None = None
    max_temperature_spread: PositiveFloat | None = None
