"""Declaring and checking the options of `ivdaq analyze`."""

import math
import tomllib
from typing import TYPE_CHECKING, Any

import typer

from daq.cli.common import WrongUsage

if TYPE_CHECKING:
    from config.analysis import Analysis
    from processing.trends.planes import SingleAxis

OWN, KNOWN = "For one analysis", "In place of the config"


def text_option(name: str, metavar: str, meaning: str, panel: str | None = OWN) -> Any:
    return typer.Option(name, metavar=metavar, help=meaning, rich_help_panel=panel)


def number_option(metavar: str, low: float, high: float, meaning: str, panel: str = KNOWN) -> Any:
    def check(value: float | None) -> float | None:
        # Not Typer's own limits, which let nan through.
        if value is not None and not low <= value <= high:
            raise typer.BadParameter(f"must be from {low:g} to {high:g}")
        return value

    return typer.Option(metavar=metavar, help=meaning, callback=check, rich_help_panel=panel)


def one_of(option: str, value: str | None, choices: list[str]) -> None:
    if value is not None and value not in choices:
        raise WrongUsage(f"{option} {value!r} is unknown; choose from {', '.join(choices)}")


def check_zone(name: str | None) -> None:
    from pydantic import TypeAdapter, ValidationError

    from config.values import Zone

    try:
        TypeAdapter(Zone | None).validate_python(name)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise WrongUsage(f"--timezone: {reason}") from None


def pairs(option: str, texts: list[str]) -> dict[str, Any]:
    """KEY=NUMBER, or KEY=NUMBER,NUMBER for a list."""
    found = {}
    for text in texts:
        key, _, value = text.partition("=")
        try:
            numbers = tomllib.loads(f"x = [{value.strip().strip('[]')}]")["x"]
        except tomllib.TOMLDecodeError:
            numbers = []
        if not numbers or not all(type(x) in (int, float) and math.isfinite(x) for x in numbers):
            raise WrongUsage(f"{option} {text!r}: write KEY=NUMBER, such as 0.5, or KEY=LOW,HIGH")
        key = key.strip()
        found[key] = numbers if len(numbers) > 1 or key == "steady_months" else numbers[0]
    return found


def parse_tracker(texts: list[str]) -> "SingleAxis | None":
    from pydantic import ValidationError

    from config.problems import explain
    from config.settings import Tracker
    from processing.trends.planes import SingleAxis

    words = [word.strip() for text in texts for word in text.split(",")]
    try:
        given = Tracker.model_validate(pairs("--tracker", [x for x in words if x != "single-axis"]))
    except ValidationError as error:
        lines = (f"--tracker {key[0]}: {message}" for key, message in explain(error, Tracker))
        raise WrongUsage("\n".join(lines)) from None
    return SingleAxis(**given.model_dump()) if words else None


def parse_filters(texts: list[str]) -> "Analysis":
    from pydantic import ValidationError

    from config.analysis import Analysis
    from config.problems import explain

    try:
        return Analysis.model_validate(pairs("--filter", texts))
    except ValidationError as error:
        lines = (
            f"--filter {key[0]}: {'write LOW,HIGH' if 'must be a list' in message else message}"
            for key, message in explain(error, Analysis)
        )
        raise WrongUsage("\n".join(lines)) from None
