"""A load's dialect of SCPI, as a driver or a config file states it."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from config.section import Section
from config.values import Duration
from drivers.scpi import spelt


def _one_line(text: str) -> str:
    if not (text.strip() and text.isascii() and text.isprintable()):
        raise ValueError("a command is one line of ASCII, without its line ending")
    return text


def _gets_no_reply(text: str) -> str:
    if "?" in text:
        raise ValueError("must not be a query: its reply would be taken for the next one's")
    return text


def _gets_one_reply(text: str) -> str:
    if text.count("?") != 1:
        raise ValueError('must be one query, such as "MEAS:VOLT?"')
    return text


def _takes_a_value(text: str) -> str:
    if text.count("{}") != 1:
        raise ValueError('write {} once, where the value goes, as in "VOLT {}"')
    return text


def _takes_no_value(text: str) -> str:
    if "{" in text:
        raise ValueError("nothing is filled in here: write the value itself")
    return text


def _is_a_pattern(pattern: str) -> str:
    try:
        matches_anything = re.search(pattern, "")
    except re.error as error:
        raise ValueError(f"not a regular expression: {error}") from None
    if matches_anything:
        raise ValueError("would match any instrument: give part of the reply to *IDN?")
    return pattern


_Line = Annotated[str, AfterValidator(_one_line)]
Command = Annotated[_Line, AfterValidator(_gets_no_reply), AfterValidator(_takes_no_value)]
Setting = Annotated[_Line, AfterValidator(_gets_no_reply), AfterValidator(_takes_a_value)]
Query = Annotated[_Line, AfterValidator(_gets_one_reply), AfterValidator(_takes_no_value)]


class Commands(Section):
    """docs/loads.md explains each key."""

    identity: Annotated[str, AfterValidator(_is_a_pattern)]
    select: Setting | None = None
    remote: list[Command] = Field(default_factory=list)
    tidy: list[Command] = Field(default_factory=list)
    """Undoes what another user may have left. A load that lacks one of these may refuse it."""
    set_up: list[Command]
    sense_on: Command | None = None
    sense_off: Command | None = None
    voltage_range: Setting | None = None
    current_range: Setting | None = None
    level: Setting
    on: Command
    off: Command
    state: Query
    voltage: Query = "MEAS:VOLT?"
    current: Query = "MEAS:CURR?"
    wait: Query | None = None
    wait_always: bool = False
    error: Query | None = None
    status: Query | None = None
    trips: dict[str, Annotated[int, Field(ge=0, le=31)]] = Field(default_factory=dict)
    on_delay: Annotated[Duration, Field(le=10)] = 0.0

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if bool(self.status) != bool(self.trips):
            raise ValueError("`status` and `trips` go together: give both or neither")
        if self.wait_always and not self.wait:
            raise ValueError('`wait_always` needs a `wait`, such as "*OPC?"')
        if self.on == self.off:
            raise ValueError("`on` and `off` are the same command")
        if self.voltage == self.current:
            raise ValueError("`voltage` and `current` are the same query")
        return self


def filled(setting: str, value: float) -> str:
    return setting.replace("{}", spelt(value))
