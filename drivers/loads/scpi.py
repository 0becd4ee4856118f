"""Any SCPI electronic load in constant-voltage mode, described by its commands."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, ClassVar

from pydantic import AfterValidator, Field

from config.section import Section
from config.values import Duration
from drivers.errors import InstrumentError, Refused
from drivers.instrument import Options
from drivers.load import Load, LoadOptions, Point, Ratings
from drivers.transports.link import Links
from drivers.transports.visa import VisaLink, VisaOptions

_NO_ERROR = re.compile(r"[+-]?0+\s*(,.*)?")
_STATES = {"0": False, "OFF": False, "1": True, "ON": True}
_OFF_ATTEMPTS = 3


def _one_line(command: str) -> str:
    if not (command.strip() and command.isascii() and command.isprintable()):
        raise ValueError("a command is one line of ASCII")
    return command


def _takes_a_value(command: str) -> str:
    if "{}" not in command:
        raise ValueError("write {} where the value goes")
    return command


def _is_a_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"not a regular expression: {error}") from None
    return pattern


Command = Annotated[str, AfterValidator(_one_line)]
Setting = Annotated[Command, AfterValidator(_takes_a_value)]


class Commands(Section):
    """A load's dialect. docs/instruments.md explains each key."""

    identity: Annotated[str, AfterValidator(_is_a_pattern)] = r",.*,"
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
    state: Command
    voltage: Command = "MEAS:VOLT?"
    current: Command = "MEAS:CURR?"
    wait: Command | None = None
    wait_always: bool = False
    error: Command | None = None
    status: Command | None = None
    trips: dict[str, Annotated[int, Field(ge=0, le=31)]] = Field(default_factory=dict)
    on_delay: Annotated[Duration, Field(le=10)] = 0.0


class ScpiLoadOptions(VisaOptions, LoadOptions):
    pass


class ScpiLoad(Load):
    """A built-in load subclasses this and gives `commands` and `models`."""

    options: ScpiLoadOptions
    options_model: ClassVar[type[Options]] = ScpiLoadOptions
    commands: Commands
    models: ClassVar[Mapping[str, Ratings]] = {}
    """Ratings by a pattern in the identity."""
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
        sense = commands.sense_on if options.remote_sense else commands.sense_off
        if options.remote_sense and not sense:
            raise InstrumentError("`remote_sense` is set, but there is no command for it")
        required = [*commands.set_up, *([sense] if sense and options.remote_sense else [])]
        optional = [*commands.tidy, *([sense] if sense and not options.remote_sense else [])]
        ranges = (
            (commands.voltage_range, options.voltage_range, self.model_ratings.voltage),
            (commands.current_range, options.current_range, self.model_ratings.current),
        )
        for setting, configured, widest in ranges:
            if setting and configured:
                required.append(_filled(setting, configured))
            elif setting and widest:
                optional.append(_filled(setting, widest))
            elif configured:
                raise InstrumentError("a range is set, but there is no command for it")
        self.send(*optional, *(["*CLS"] if commands.error else []), *required)
        self._check_errors(required)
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
        self.send(_filled(self.commands.level, voltage), self.commands.on)
        self.clock.sleep(self.commands.on_delay)

    def set_voltage(self, voltage: float) -> None:
        self.send(_filled(self.commands.level, voltage))

    def measure(self) -> Point:
        with self.link.lock:
            self._select()
            v = self.link.number(self.commands.voltage)
            at = self.clock.monotonic()
            return Point(v, self.link.number(self.commands.current), at)

    def check_running(self) -> None:
        if tripped := self._trips():
            raise Refused(f"the load's protection tripped: {', '.join(tripped)}")
        if not self.is_on():
            raise Refused("the load's input went off by itself, as it does when a protection trips")

    def open_circuit(self) -> Point:
        point = self.measure()
        # A load's body diode clamps a reversed module, and not every load shows the sign.
        if point.v < 2 and (reversed_at := [t for t in self._trips() if "revers" in t]):
            raise Refused(f"reversed polarity: the load reports {reversed_at[0]}")
        return point

    def is_on(self) -> bool:
        reply = self.ask(self.commands.state)
        state = _STATES.get(reply.upper().lstrip("+0") or "0")
        if state is None:
            raise self.link.refuse(self.commands.state, reply)
        return state

    def send(self, *commands: str) -> None:
        """Send settings, and wait until they have taken effect."""
        with self.link.lock:
            self._select()
            for number, command in enumerate(commands, start=1):
                self.link.write(command)
                if self.commands.wait_always or number == len(commands):
                    self._wait()

    def ask(self, query: str) -> str:
        with self.link.lock:
            self._select()
            return self.link.query(query)

    def _select(self) -> None:
        if self.commands.select and self.channel is not None:
            self.link.write(_filled(self.commands.select, self.channel))

    def _wait(self) -> None:
        query = self.commands.wait
        if query and (reply := self.link.query(query)).lstrip("+0") != "1":
            raise self.link.refuse(query, reply)

    def _trips(self) -> list[str]:
        if not (query := self.commands.status):
            return []
        status = int(self.link.parse_number(self.ask(query), query))
        return [name for name, bit in self.commands.trips.items() if status >> bit & 1]

    def _check_errors(self, sent: Iterable[str]) -> None:
        if self.commands.error and not _NO_ERROR.fullmatch(reply := self.ask(self.commands.error)):
            raise InstrumentError(f"the set-up ({'; '.join(sent)}) was refused: {reply[:120]}")


def _filled(setting: str, value: float) -> str:
    return setting.replace("{}", f"{value:.4f}".rstrip("0").rstrip("."))


class ConfiguredLoadOptions(ScpiLoadOptions):
    commands: Commands
    channel: int | None = Field(default=None, ge=0)

    def position(self) -> object:
        return None if self.channel is None else f"channel {self.channel}"


class ConfiguredLoad(ScpiLoad):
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
