"""`ivdaq analyze`."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.analyze_options import (
    KNOWN,
    OWN,
    check_zone,
    number_option,
    one_of,
    pairs,
    parse_filters,
    parse_tracker,
    text_option,
)
from daq.cli.common import Failure, JsonOption, StoreConfigOption, WrongUsage, locate_store
from daq.cli.data_set import DbOrDataSetOption, SchedulerOption, data_set_of, opened, runner
from daq.cli.file_options import read_options
from daq.cli.store_options import FromOption, ModulesOption, ToOption, counted_progress, selection

if TYPE_CHECKING:
    from daq.analysis import Lifetime, Outlook, Record, Request


class What(StrEnum):
    coefficients = "coefficients"
    degradation = "degradation"
    performance = "performance"
    linearity = "linearity"
    lifetime = "lifetime"
    sensors = "sensors"
    rating = "rating"
    thermal = "thermal"
    losses = "losses"
    compare = "compare"
    stability = "stability"


_FIRST_ANSWERS = (What.rating, What.thermal, What.losses, What.compare)


def analyze(
    what: Annotated[
        What,
        typer.Argument(
            metavar="WHAT",
            help=f"One of {', '.join(What)}.",
        ),
    ],
    db: DbOrDataSetOption = None,
    config: StoreConfigOption = None,
    site: Annotated[str | None, text_option("--site", "NAME", "Only this site.", None)] = None,
    module: ModulesOption = None,
    first: FromOption = None,
    last: ToOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    method: Annotated[
        str | None,
        text_option(
            "--method",
            "M",
            "degradation: weekly (the default), near-stc, annual-pr, monthly-pr, monthly-pi, "
            "energy, pvusa, yoy or all.",
        ),
    ] = None,
    period: Annotated[
        str | None,
        text_option(
            "--period",
            "P",
            "performance: day, month (the default) or year. "
            "rating, losses, compare: hour, day, week or month. stability: day.",
        ),
    ] = None,
    irradiance: Annotated[
        str | None,
        text_option("--irradiance", "FROM", "rating: sensor, or isc for the module's own current."),
    ] = None,
    weather: Annotated[
        Path | None, text_option("--weather", "FILE", "rating: a year's weather, for the yield.")
    ] = None,
    parameters: Annotated[
        Path | None,
        text_option("--parameters", "DIR", "rating, thermal: write pvlib's parameters there."),
    ] = None,
    control: Annotated[
        str | None, text_option("--control", "MODULE", "compare: the module to compare with.")
    ] = None,
    model: Annotated[
        str | None,
        text_option("--model", "M", "lifetime: only wiener, gamma, jpl, seasonal or weibull."),
    ] = None,
    constant: Annotated[
        list[str] | None,
        text_option(
            "--constant", "K=V", "lifetime: the model's constants, with no store. Repeatable."
        ),
    ] = None,
    horizon: Annotated[
        int | None,
        number_option("YEARS", 1, 200, "lifetime: years to project; 25 by default.", OWN),
    ] = None,
    insolation: Annotated[
        float | None, number_option("KWH", 1, 5000, "lifetime: kWh/m² a year in the plane.", OWN)
    ] = None,
    price: Annotated[
        float | None, number_option("X", 0, 1e9, "lifetime: the price of a kWh.", OWN)
    ] = None,
    filters: Annotated[
        list[str] | None,
        text_option("--filter", "K=V", "A filter, such as weekly_poa=700,1100. Repeatable.", KNOWN),
    ] = None,
    sensor: Annotated[
        list[str] | None,
        text_option(
            "--sensor",
            "NAME",
            "A logged sensor to use in place of each module's own of its kind. Repeatable.",
            KNOWN,
        ),
    ] = None,
    p_mp: Annotated[float | None, number_option("W", 1e-6, 1e10, "Nameplate power.")] = None,
    i_sc: Annotated[float | None, number_option("A", 1e-6, 1e6, "Nameplate Isc.")] = None,
    v_oc: Annotated[float | None, number_option("V", 1e-3, 1e4, "Nameplate Voc.")] = None,
    area: Annotated[str | None, text_option("--area", "AREA", 'Such as "0.16 cm2".', KNOWN)] = None,
    bifaciality: Annotated[float | None, number_option("X", 0, 1.2, "Such as 0.7.")] = None,
    cells: Annotated[int | None, number_option("N", 1, 10_000, "Cells in series.")] = None,
    alpha: Annotated[float | None, number_option("%/K", -1.5, 1.5, "Of Isc, such as 0.05.")] = None,
    beta: Annotated[float | None, number_option("%/K", -1.5, 1.5, "Of Voc, such as -0.33.")] = None,
    gamma: Annotated[
        float | None, number_option("%/K", -1.5, 1.5, "Of Pmp, such as -0.42.")
    ] = None,
    latitude: Annotated[float | None, number_option("DEG", -90, 90, "North is positive.")] = None,
    longitude: Annotated[float | None, number_option("DEG", -180, 180, "East is positive.")] = None,
    tilt: Annotated[float | None, number_option("DEG", 0, 180, "From horizontal.")] = None,
    azimuth: Annotated[float | None, number_option("DEG", 0, 360, "South is 180.")] = None,
    tracker: Annotated[
        list[str] | None,
        text_option(
            "--tracker",
            "K=V",
            "single-axis, or any of its axis_tilt, axis_azimuth, max_angle and gcr. Repeatable.",
            KNOWN,
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        text_option("--timezone", "ZONE", "Of days and months, as America/Denver.", KNOWN),
    ] = None,
) -> None:
    """Rate modules, and find how fast they degrade, why, and what it will cost."""
    if as_json and as_csv:
        raise WrongUsage("give --json or --csv, not both")
    _only_for(what, What.degradation, method=method)
    _only_for(
        what,
        What.performance,
        What.rating,
        What.losses,
        What.compare,
        What.stability,
        period=period,
    )
    _only_for(what, What.rating, irradiance=irradiance, weather=weather)
    _only_for(what, What.rating, What.thermal, parameters=parameters)
    _only_for(what, What.compare, control=control)
    _only_for(what, What.lifetime, model=model, constant=constant, horizon=horizon)
    _only_for(what, What.lifetime, insolation=insolation, price=price)
    for name, value in (("beta", beta), ("gamma", gamma)):
        if value and value > -0.02:
            raise WrongUsage(f"--{name} {value:g}: give it in %/K and with its sign, as in -0.4")
    check_zone(timezone)
    if tracker and (tilt, azimuth) != (None, None):
        raise WrongUsage("give --tracker, or --tilt and --azimuth, not both")
    chosen, given = selection(module, first, last), parse_filters(filters or [])
    data_set = data_set_of(db, scheduler)
    if data_set and what in (What.performance, What.sensors, What.thermal, What.compare):
        raise WrongUsage(f"`analyze {what}` reads an SQLite store, not a Parquet data set")

    from daq import analysis
    from daq.analysis.performance import PERIODS
    from daq.analysis.stability import stability
    from daq.cli.analyze_output import show
    from processing.trends.lifetime_models import MODELS
    from storage.store.database import open_for_reading

    one_of("--method", method, [*analysis.METHODS, "all"])
    question = None
    if what in _FIRST_ANSWERS:
        from daq.cli.analyze_field import Question

        question = Question(what.value, irradiance, weather, parameters, control, period)
    else:
        one_of("--period", period, ["day"] if what is What.stability else list(PERIODS))
    one_of("--model", model, list(MODELS))
    form = "json" if as_json else "csv" if as_csv else "table"
    outlook = analysis.Outlook(horizon or analysis.Outlook.horizon, insolation, price)
    if constant:
        show(what.value, [_from_constants(model, constant, p_mp, outlook)], form)
        return

    path, loaded = locate_store(Path(db) if db else None, config)
    system = analysis.System(
        timezone, latitude, longitude, tilt, azimuth, p_mp, i_sc, alpha, beta, gamma
    )
    system = replace(system, tracker=parse_tracker(tracker or []))
    system = replace(system, v_oc=v_oc, cells_in_series=cells)
    system = replace(
        system, area=read_options(None, None, None, area=area).area, bifaciality=bifaciality
    )
    settings = loaded.settings if loaded else None
    request = analysis.Request(chosen, site, settings, system, given, tuple(sensor or ()))
    request = replace(request, steady=what is What.stability)
    of_record: dict[What, Callable[[analysis.Record], Any]] = {
        What.coefficients: analysis.coefficients,
        What.degradation: partial(analysis.degradation, method=method or "weekly"),
        What.linearity: analysis.linearity,
        What.stability: stability,
        What.lifetime: partial(
            analysis.lifetime, outlook=outlook, models=[model] if model else list(MODELS)
        ),
    }
    if data_set:
        analyse = question.of_record(timezone) if question else of_record[what]
        found = _on_data_set(data_set, scheduler, request, analyse)
    else:
        with closing(open_for_reading(path)) as store:

            def performance(record: analysis.Record) -> analysis.Performance:
                slots = analysis.availability_slots(store, record, request)
                return analysis.performance(record, period or "month", slots)

            if question:
                found = question.of_store(store, request)
            elif what is What.sensors:
                found = analysis.sensor_drift(store, request)
            else:
                found = list(
                    map(of_record.get(what, performance), analysis.records(store, request))
                )
    results: list[Any] = [x for each in found for x in (each if isinstance(each, list) else [each])]
    if not results:
        lacking = "irradiance log and no sweeps with i_sc" if what is What.sensors else "module"
        raise Failure(
            f"{db or path} has no {lacking} to analyse: `ivdaq import` or `run` adds them"
        )
    if question:
        question.show(results, form)
    elif what is What.stability:
        from daq.cli.analyze_stability import show_stability

        show_stability(results, form, by_day=bool(period))
    elif what is What.degradation:
        show(what.value, analysis.with_shared_steps(results), form)
    else:
        show(what.value, results, form)


def _on_data_set(
    place: str, scheduler: str | None, request: "Request", of_record: Callable[["Record"], Any]
) -> list[Any]:
    from daq.fleet.analysing import analyse

    with (
        opened(place) as (data, sites),
        runner(scheduler, data) as run,
        counted_progress("Analysing", "analysed", "modules") as progress,
    ):
        return analyse(data, sites, request, of_record, run, progress)


def _only_for(what: What, *owners: What, **options: object) -> None:
    for name, value in options.items():
        if value is not None and what not in owners:
            named = ", ".join(f"`analyze {owner}`" for owner in owners)
            raise WrongUsage(f"--{name} belongs to {named}, not to `analyze {what}`")


def _from_constants(
    model: str | None, texts: list[str], p_mp: float | None, outlook: "Outlook"
) -> "Lifetime":
    from daq.analysis import lifetime_from_constants

    if model is None:
        raise WrongUsage("say with --model whose constants these are")
    constants = pairs("--constant", texts)
    try:
        if any(isinstance(value, list) for value in constants.values()):
            raise ValueError("each takes one number, written with a decimal point")
        return lifetime_from_constants(model, constants, p_mp, outlook)
    except ValueError as error:
        raise WrongUsage(f"--constant: {error}") from None
