"""`ivdaq analyze`."""

import math
import tomllib
from contextlib import closing
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.common import (
    DbOption,
    Failure,
    JsonOption,
    StoreConfigOption,
    WrongUsage,
    locate_store,
)
from daq.cli.store_options import FromOption, ModulesOption, ToOption, selection

if TYPE_CHECKING:
    from config.analysis import Analysis
    from daq.analysis import Lifetime, Outlook


class What(StrEnum):
    coefficients = "coefficients"
    degradation = "degradation"
    performance = "performance"
    linearity = "linearity"
    lifetime = "lifetime"
    sensors = "sensors"


_OWN, _KNOWN = "For one analysis", "In place of the config"


def _text(name: str, metavar: str, meaning: str, panel: str | None = _OWN) -> Any:
    return typer.Option(name, metavar=metavar, help=meaning, rich_help_panel=panel)


def _number(metavar: str, low: float, high: float, meaning: str, panel: str = _KNOWN) -> Any:
    def check(value: float | None) -> float | None:
        # Not Typer's own limits, which let nan through.
        if value is not None and not low <= value <= high:
            raise typer.BadParameter(f"must be from {low:g} to {high:g}")
        return value

    return typer.Option(metavar=metavar, help=meaning, callback=check, rich_help_panel=panel)


def analyze(
    what: Annotated[
        What,
        typer.Argument(
            metavar="WHAT",
            help="coefficients, degradation, performance, linearity, lifetime or sensors.",
        ),
    ],
    db: DbOption = None,
    config: StoreConfigOption = None,
    site: Annotated[str | None, _text("--site", "NAME", "Only this site.", None)] = None,
    module: ModulesOption = None,
    first: FromOption = None,
    last: ToOption = None,
    as_json: JsonOption = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    method: Annotated[
        str | None,
        _text(
            "--method",
            "M",
            "degradation: weekly (the default), near-stc, annual-pr, monthly-pr, monthly-pi, "
            "energy, pvusa, yoy or all.",
        ),
    ] = None,
    period: Annotated[
        str | None, _text("--period", "P", "performance: day, month (the default) or year.")
    ] = None,
    model: Annotated[
        str | None,
        _text("--model", "M", "lifetime: only wiener, gamma, jpl, seasonal or weibull."),
    ] = None,
    constant: Annotated[
        list[str] | None,
        _text("--constant", "K=V", "lifetime: the model's constants, with no store. Repeatable."),
    ] = None,
    horizon: Annotated[
        int | None, _number("YEARS", 1, 200, "lifetime: years to project; 25 by default.", _OWN)
    ] = None,
    insolation: Annotated[
        float | None, _number("KWH", 1, 5000, "lifetime: kWh/m² a year in the plane.", _OWN)
    ] = None,
    price: Annotated[
        float | None, _number("X", 0, 1e9, "lifetime: the price of a kWh.", _OWN)
    ] = None,
    filters: Annotated[
        list[str] | None,
        _text("--filter", "K=V", "A filter, such as weekly_poa=700,1100. Repeatable.", _KNOWN),
    ] = None,
    p_mp: Annotated[float | None, _number("W", 1e-6, 1e10, "Nameplate power.")] = None,
    i_sc: Annotated[float | None, _number("A", 1e-6, 1e6, "Nameplate Isc.")] = None,
    alpha: Annotated[float | None, _number("%/K", -1.5, 1.5, "Of Isc, such as 0.05.")] = None,
    beta: Annotated[float | None, _number("%/K", -1.5, 1.5, "Of Voc, such as -0.33.")] = None,
    gamma: Annotated[float | None, _number("%/K", -1.5, 1.5, "Of Pmp, such as -0.42.")] = None,
    latitude: Annotated[float | None, _number("DEG", -90, 90, "North is positive.")] = None,
    longitude: Annotated[float | None, _number("DEG", -180, 180, "East is positive.")] = None,
    tilt: Annotated[float | None, _number("DEG", 0, 180, "From horizontal.")] = None,
    azimuth: Annotated[float | None, _number("DEG", 0, 360, "South is 180.")] = None,
    timezone: Annotated[
        str | None, _text("--timezone", "ZONE", "Of days and months, as America/Denver.", _KNOWN)
    ] = None,
) -> None:
    """Find how fast modules degrade, why, and what it will cost."""
    if as_json and as_csv:
        raise WrongUsage("give --json or --csv, not both")
    _only_for(what, What.degradation, method=method)
    _only_for(what, What.performance, period=period)
    _only_for(what, What.lifetime, model=model, constant=constant, horizon=horizon)
    _only_for(what, What.lifetime, insolation=insolation, price=price)
    for name, value in (("beta", beta), ("gamma", gamma)):
        if value and value > -0.02:
            raise WrongUsage(f"--{name} {value:g}: give it in %/K and with its sign, as in -0.4")
    _check_zone(timezone)
    chosen, given = selection(module, first, last), _filters(filters or [])

    from daq import analysis
    from daq.analysis.performance import PERIODS
    from daq.cli.analyze_output import show
    from processing.trends.lifetime_models import MODELS
    from storage.database import open_for_reading

    _one_of("--method", method, [*analysis.METHODS, "all"])
    _one_of("--period", period, list(PERIODS))
    _one_of("--model", model, list(MODELS))
    form = "json" if as_json else "csv" if as_csv else "table"
    outlook = analysis.Outlook(horizon or analysis.Outlook.horizon, insolation, price)
    if constant:
        show(what.value, [_from_constants(model, constant, p_mp, outlook)], form)
        return

    path, loaded = locate_store(db, config)
    system = analysis.System(
        timezone, latitude, longitude, tilt, azimuth, p_mp, i_sc, alpha, beta, gamma
    )
    request = analysis.Request(chosen, site, loaded.settings if loaded else None, system, given)
    with closing(open_for_reading(path)) as store:

        def results_of(record: analysis.Record) -> list[Any]:
            if what is What.coefficients:
                return analysis.coefficients(record)
            if what is What.degradation:
                return analysis.degradation(record, method or "weekly")
            if what is What.performance:
                slots = analysis.availability_slots(store, record, request)
                return [analysis.performance(record, period or "month", slots)]
            if what is What.linearity:
                return [analysis.linearity(record)]
            return analysis.lifetime(record, outlook, [model] if model else MODELS)

        if what is What.sensors:
            results: list[Any] = analysis.sensor_drift(store, request)
        else:
            results = [x for record in analysis.records(store, request) for x in results_of(record)]
    if not results:
        lacking = "irradiance log and no sweeps with i_sc" if what is What.sensors else "module"
        raise Failure(f"{path} has no {lacking} to analyse: `ivdaq import` or `run` adds them")
    show(what.value, results, form)


def _only_for(what: What, owner: What, **options: object) -> None:
    for name, value in options.items():
        if value is not None and what is not owner:
            raise WrongUsage(f"--{name} belongs to `analyze {owner}`, not to `analyze {what}`")


def _one_of(option: str, value: str | None, choices: list[str]) -> None:
    if value is not None and value not in choices:
        raise WrongUsage(f"{option} {value!r} is unknown; choose from {', '.join(choices)}")


def _check_zone(name: str | None) -> None:
    from pydantic import TypeAdapter, ValidationError

    from config.values import Zone

    try:
        TypeAdapter(Zone | None).validate_python(name)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise WrongUsage(f"--timezone: {reason}") from None


def _pairs(option: str, texts: list[str]) -> dict[str, Any]:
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


def _filters(texts: list[str]) -> "Analysis":
    from pydantic import ValidationError

    from config.analysis import Analysis
    from config.problems import explain

    try:
        return Analysis.model_validate(_pairs("--filter", texts))
    except ValidationError as error:
        lines = (
            f"--filter {key[0]}: {'write LOW,HIGH' if 'must be a list' in message else message}"
            for key, message in explain(error, Analysis)
        )
        raise WrongUsage("\n".join(lines)) from None


def _from_constants(
    model: str | None, texts: list[str], p_mp: float | None, outlook: "Outlook"
) -> "Lifetime":
    from daq.analysis import lifetime_from_constants

    if model is None:
        raise WrongUsage("say with --model whose constants these are")
    constants = _pairs("--constant", texts)
    try:
        if any(isinstance(value, list) for value in constants.values()):
            raise ValueError("each takes one number, written with a decimal point")
        return lifetime_from_constants(model, constants, p_mp, outlook)
    except ValueError as error:
        raise WrongUsage(f"--constant: {error}") from None
