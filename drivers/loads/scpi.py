"""Any SCPI electronic load in constant-voltage mode, driven by a table of its commands."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, ClassVar, NamedTuple, NoReturn, Self

from pydantic import BeforeValidator, Field, model_validator

from drivers.errors import InputOff, InstrumentError, Refused
from drivers.instrument import Options
from drivers.load import Load, LoadOptions, Point, Ratings, SweepRequest, Trace
from drivers.loads.commands import Commands, filled
from drivers.scpi import OVERFLOW, check_accepted, state_in, take_errors
from drivers.transports.link import Links
from drivers.transports.visa import VisaLink, VisaOptions

_OFF_ATTEMPTS = 3
_FULL_SCALE = 0.999


def _no_range(_: object) -> NoReturn:
    raise ValueError("this driver cannot set that range: leave the key out")


NoRange = Annotated[None, BeforeValidator(_no_range)]
"""The type of a range option that a driver has no command for."""


class _Span(NamedTuple):
    """A range or a current limit, and the command that sets it."""

    setting: str
    unit: str
    value: float | None
    configured: bool


class ScpiLoadOptions(VisaOptions, LoadOptions):
    pass


class ScpiLoad(Load):
    """A built-in load subclasses this and gives `commands` and `models`."""

    options: ScpiLoadOptions
    options_model: ClassVar[type[Options]] = ScpiLoadOptions
    commands: Commands
    models: ClassVar[Mapping[str, Ratings]] = {}
    """Ratings by a pattern in the identity."""
    current_limit: ClassVar[str | None] = None
    """A setting that caps the current in constant-voltage mode; it is opened to the rating."""
    widest: ClassVar[str | None] = None
    """The word that asks for the widest range, where neither model nor config gives a figure."""
    serial_termination: ClassVar[str] = "\n"
    lowest_set_point = 0.1

    def __init__(self, options: ScpiLoadOptions, links: Links) -> None:
        super().__init__(options, links)
        termination = self.serial_termination if options.is_serial else "\n"
        self._visa = VisaLink.shared(options, links, termination)

    @property
    def link(self) -> VisaLink:
        return self._visa

    @property
    def channel(self) -> int | None:
        """What `commands.select` chooses, on a load with several channels."""
        return None

    def identify(self) -> str:
        identity = self.link.identify(self.commands.identity, self.title)
        self.model_ratings = self.ratings_of(identity)
        return identity

    def ratings_of(self, identity: str) -> Ratings:
        known = (r for model, r in self.models.items() if re.search(model, identity, re.IGNORECASE))
        return next(known, Ratings())

    def set_up(self) -> None:
        commands, options = self.commands, self.options
        optional, required = [*commands.tidy], [*commands.set_up]
        if sense := commands.sense_on if options.remote_sense else commands.sense_off:
            (required if options.remote_sense else optional).append(sense)
        for setting, _, span, configured in self._spans():
            if span:
                (required if configured else optional).append(filled(setting, span))
            elif self.widest:
                optional.append(setting.replace("{}", self.widest))
        with self.link.lock:
            self.send(*optional)
            if commands.error:
                take_errors(self.link, commands.error)
            self.send(*required)
            if commands.error:
                check_accepted(self.link, commands.error, required)
            self.link.check_in_step()

    def switch_off(self) -> None:
        for _ in range(_OFF_ATTEMPTS):
            # In local mode, some loads ignore even this.
            self.send(*self.commands.remote, self.commands.off)
            if not self.is_on():
                return
            self.clock.sleep(0.2)
        raise InstrumentError("the input is still ON after being switched off")

    def switch_off_blind(self) -> None:
        with self.link.lock:
            self.link.open()
            try:
                self._select()
                for command in (*self.commands.remote, self.commands.off):
                    self.link.write(command)
            finally:
                self.link.close()

    def switch_on(self, voltage: float) -> None:
        self._take(filled(self.commands.level, voltage), self.commands.on)
        self.clock.sleep(self.commands.on_delay)

    def set_voltage(self, voltage: float) -> None:
        self._take(filled(self.commands.level, voltage))

    def measure(self) -> Point:
        with self.link.lock:
            self._select()
            v = self._reading(self.commands.voltage)
            at = self.clock.monotonic()
            return Point(v, self._reading(self.commands.current), at)

    def sweep_time(self, request: SweepRequest) -> float:
        return self.commands.on_delay + super().sweep_time(request)

    def sweep(self, request: SweepRequest) -> Trace:
        trace = super().sweep(request)
        # At the end of a range, some loads clip the reading or the level without a word.
        peak = {"V": max(p.v for p in trace.points), "A": max(p.i for p in trace.points)}
        if any(span and peak[unit] >= _FULL_SCALE * span for _, unit, span, _ in self._spans()):
            return replace(trace, flags=(*trace.flags, "saturated"))
        return trace

    def check_running(self) -> None:
        if tripped := self._trips():
            raise Refused(f"the load's protection tripped: {', '.join(tripped)}")
        if not self.is_on():
            raise InputOff(
                "the load's input went off by itself, as it does when a protection trips"
            )

    def open_circuit(self) -> Point:
        point = super().open_circuit()
        # A load's body diode clamps a reversed module, and not every load shows the sign.
        if point.v < 2 and (reversed_at := [t for t in self._trips() if "revers" in t]):
            raise Refused(f"reversed polarity: the load reports {reversed_at[0]}")
        return point

    def is_on(self) -> bool:
        return state_in(self.ask(self.commands.state), self.commands.state, self.link)

    def send(self, *commands: str) -> None:
        """Send settings and, if the load has a `wait`, wait until they have taken effect."""
        with self.link.lock:
            for number, command in enumerate(commands, start=1):
                if number == 1:
                    self._select()
                self.link.write(command)
                if self.commands.wait_always or number == len(commands):
                    self._wait()

    def ask(self, query: str) -> str:
        with self.link.lock:
            self._select()
            return self.reply_to(query)

    def reply_to(self, query: str) -> str:
        return self.link.query(query)

    def _spans(self) -> list[_Span]:
        """A range that is not configured covers the model, or else the config's limit."""
        commands, options = self.commands, self.options
        volts = self.model_ratings.voltage or options.max_voltage
        amps = self.model_ratings.current or options.max_current
        return [
            _Span(setting, unit, configured or most, configured is not None)
            for setting, unit, configured, most in (
                (commands.voltage_range, "V", options.voltage_range, volts),
                (commands.current_range, "A", options.current_range, amps),
                (self.current_limit, "A", None, amps),
            )
            if setting
        ]

    def _take(self, *commands: str) -> None:
        with self.link.lock:
            self.send(*commands)
            if not self.commands.wait:
                # Any reply shows that they have been read, so that settling is timed from there.
                state_in(self.reply_to(self.commands.state), self.commands.state, self.link)

    def _reading(self, query: str) -> float:
        value = self.link.parse_number(self.reply_to(query), query)
        if abs(value) >= OVERFLOW:
            raise Refused(f"the reply to {query} is over the load's range")
        return value

    def _select(self) -> None:
        if self.commands.select and self.channel is not None:
            self.link.write(filled(self.commands.select, self.channel))

    def _wait(self) -> None:
        query = self.commands.wait
        if query and (reply := self.reply_to(query)).lstrip("+0") != "1":
            raise self.link.refuse(query, reply)

    def _trips(self) -> list[str]:
        if not (query := self.commands.status):
            return []
        status = int(self.link.parse_number(self.ask(query), query))
        return [name for name, bit in self.commands.trips.items() if status >> bit & 1]


class ConfiguredLoadOptions(ScpiLoadOptions):
    commands: Commands
    channel: int | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _has_its_commands(self) -> Self:
        commands = self.commands
        if (self.channel is None) != (commands.select is None):
            raise ValueError("`channel` and `commands.select` go together: give both or neither")
        needs = (
            ("remote_sense", self.remote_sense, "sense_on", commands.sense_on),
            ("voltage_range", self.voltage_range, "voltage_range", commands.voltage_range),
            ("current_range", self.current_range, "current_range", commands.current_range),
        )
        for option, wanted, key, command in needs:
            if wanted and not command:
                raise ValueError(f"`{option}` is set, so `commands.{key}` must say how to set it")
        return self

    def position(self) -> object:
        return None if self.channel is None else f"channel {self.channel}"


class ConfiguredLoad(ScpiLoad):
    """docs/loads.md explains its table of commands."""

    title = "SCPI load described in the config"
    tested = "simulator only"
    options: ConfiguredLoadOptions
    options_model = ConfiguredLoadOptions

    def __init__(self, options: ConfiguredLoadOptions, links: Links) -> None:
        super().__init__(options, links)
        self.commands = options.commands

    @property
    def channel(self) -> int | None:
        return self.options.channel
