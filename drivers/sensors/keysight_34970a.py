"""Keysight 34970A, 34972A and DAQ970A: temperatures, millivolts and relays in one mainframe.

It is never sent *RST, which opens every relay whatever flows through it.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from drivers.errors import Refused
from drivers.instrument import Measured, Options, Sensor, Switch
from drivers.scpi import OVERFLOW, check_accepted, numbers_in, take_errors
from drivers.transports.link import Links
from drivers.transports.visa import VisaLink, VisaOptions

_ERROR = "SYST:ERR?"
_CHANNEL = re.compile(r"[1-3](?!00)[0-9][0-9]")
_NUMBERING = "write the slot, 1 to 3, and then two digits, as in 101"
_MILLIVOLTS = "millivolts"
# What configures a channel for each kind of probe; its number follows each command.
_PROBES = {
    _MILLIVOLTS: ["CONF:VOLT:DC AUTO"],
    "pt100-2wire": ["CONF:TEMP RTD,85"],
    "pt100-4wire": ["CONF:TEMP FRTD,85"],
    "pt1000-2wire": ["CONF:TEMP RTD,85", "SENS:TEMP:TRAN:RTD:RES 1000"],
    "pt1000-4wire": ["CONF:TEMP FRTD,85", "SENS:TEMP:TRAN:FRTD:RES 1000"],
    **{f"thermocouple-{letter.lower()}": [f"CONF:TEMP TC,{letter}"] for letter in "BEJKNRST"},
}


def _is_a_channel(channel: str) -> str:
    if not _CHANNEL.fullmatch(channel):
        raise ValueError(f"not a channel: {_NUMBERING}")
    return channel


def _is_a_probe(probe: str) -> str:
    if probe.lower() not in _PROBES:
        raise ValueError(f"no such probe as {probe!r}; choose from {', '.join(_PROBES)}")
    return probe.lower()


Channel = Annotated[str, AfterValidator(_is_a_channel)]
Probe = Annotated[str, AfterValidator(_is_a_probe)]


class ScannerOptions(VisaOptions):
    baudrate: int = Field(default=57_600, ge=300, le=1_000_000)
    flow_control: Literal["none", "xon-xoff", "rts-cts"] = "xon-xoff"
    channels: dict[Channel, Probe] = Field(default_factory=dict)


class Keysight34970a(Sensor, Switch):
    title = "Keysight 34970A, 34972A or DAQ970A"
    tested = "simulator only"
    options: ScannerOptions
    options_model = ScannerOptions

    def __init__(self, options: ScannerOptions, links: Links) -> None:
        super().__init__(options, links)
        self._visa = VisaLink.shared(options, links)

    @property
    def link(self) -> VisaLink:
        return self._visa

    @classmethod
    def channels(cls, options: Options | None) -> Mapping[str, str]:
        probes = options.channels if isinstance(options, ScannerOptions) else {}
        return {name: "mV" if probe == _MILLIVOLTS else "°C" for name, probe in probes.items()}

    @classmethod
    def unusable(cls, relay: int, options: Options) -> str | None:
        if not _CHANNEL.fullmatch(str(relay)):
            return f"{relay} is not a relay: {_NUMBERING}"
        for channel in cls.channels(options):
            if int(channel) // 100 == relay // 100:
                return (
                    f"relay {relay} is on the card that measures channel {channel}, and a "
                    "measurement would open it under load: put relays on a card of their own"
                )
        return None

    def identify(self) -> str:
        pattern = r"(HEWLETT|Agilent|Keysight)[^,]*,\s*(3497[02]A|DAQ970A)"
        return self.link.identify(pattern, self.title)

    def set_up(self) -> None:
        # A scan list left on a card of relays would let only one of them close.
        self.link.write("ROUT:SCAN (@)")
        take_errors(self.link, _ERROR)
        self.link.check_in_step()

    def read(self, channels: Sequence[str]) -> Mapping[str, Measured]:
        take_errors(self.link, _ERROR)
        return {channel: self._measure(channel) for channel in channels}

    def set_relay(self, relay: int, closed: bool) -> None:
        if why := self.unusable(relay, self.options):
            raise Refused(why)
        command = f"ROUT:{'CLOS' if closed else 'OPEN'} (@{relay})"
        take_errors(self.link, _ERROR)
        self.link.write(command)
        check_accepted(self.link, _ERROR, [command])

    def closed_relays(self, relays: Sequence[int]) -> set[int]:
        ordered = sorted(set(relays))
        query = f"ROUT:CLOS? (@{','.join(map(str, ordered))})"
        reply = self.link.query(query)
        states = numbers_in(reply, len(ordered), query, self.link)
        if not set(states) <= {0, 1}:
            raise self.link.refuse(query, reply)
        return {relay for relay, state in zip(ordered, states, strict=True) if state}

    def _measure(self, channel: str) -> Measured:
        # Configured every time: after a reset that nobody saw, it would give volts for degrees.
        probe = self.options.channels[channel]
        for command in _PROBES[probe]:
            self.link.write(f"{command},(@{channel})")
        self.link.write(f"ROUT:SCAN (@{channel})")
        if errors := take_errors(self.link, _ERROR):
            return Measured(None, f"cannot be set to {probe}: {errors[0]}")
        if probe.startswith("thermocouple"):
            # Without the check, a broken thermocouple reads about the terminals' temperature.
            self.link.write(f"SENS:TEMP:TRAN:TC:CHEC ON,(@{channel})")
            take_errors(self.link, _ERROR)
        value = self.link.number("READ?")
        if abs(value) >= OVERFLOW:
            return Measured(None, "overload: the probe is open, or out of range")
        return Measured(float(f"{1000 * value:.9g}") if probe == _MILLIVOLTS else value)
