"""What every driver is: options from the config, a link, an identity and a set-up."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from config.section import Section
from config.values import Duration
from drivers.transports.link import Link, Links

Timeout = Annotated[Duration, Field(ge=0.01, le=60)]


class Options(Section):
    """The keys of `[instruments.NAME]`. A driver extends this with its own."""

    driver: str
    address: str = Field(min_length=1, max_length=500)
    timeout: Timeout = 2.0
    identity: str | None = None
    """Text, such as a serial number, that the instrument's identity must contain."""

    def endpoint(self) -> str:
        """The connection, spelt the same however the address was written."""
        return self.address

    def position(self) -> object:
        """What tells this instrument from others on its connection; None if it can have none."""
        return None

    def line(self) -> object:
        """The settings on which instruments that share a connection must agree."""
        return None


class Instrument(ABC):
    """A driver. It raises InstrumentError and leaves reconnecting to `drivers.session`."""

    title: ClassVar[str]
    tested: ClassVar[str] = "not stated"
    options_model: ClassVar[type[Options]]

    def __init__(self, options: Options, links: Links) -> None:
        """Must not touch the instrument, which may be absent."""
        self.options = options
        self.clock = links.clock

    @property
    @abstractmethod
    def link(self) -> Link: ...

    @abstractmethod
    def identify(self) -> str:
        """Ask who is there. Raises InstrumentError if it is not this driver's kind."""

    def make_safe(self) -> None:  # noqa: B027 - most instruments have no unsafe state
        """Runs straight after `identify`, even on a unit that is then refused."""

    def set_up(self) -> None:  # noqa: B027 - many instruments need none
        """Bring the instrument from any state to the one that the driver assumes."""


class Measured(NamedTuple):
    """What a channel read. With a fault, `raw` is absent or not to be believed."""

    raw: float | None
    fault: str | None = None


class Sensor(Instrument):
    @classmethod
    @abstractmethod
    def channels(cls, options: Options | None) -> Mapping[str, str]:
        """Each channel's unit, by name; without options, the channels that need no config."""

    @abstractmethod
    def read(self, channels: Sequence[str]) -> Mapping[str, Measured]:
        """Read every one of these channels now. One bad channel is a fault, not an error."""


class Switch(Instrument):
    """Relays. Only the multiplexer moves them, so `set_up` must leave them as they are."""

    @classmethod
    def unusable(cls, relay: int, options: Options) -> str | None:
        """Why no module may be put on this relay, if none may."""
        return None

    @abstractmethod
    def set_relay(self, relay: int, closed: bool) -> None: ...

    @abstractmethod
    def closed_relays(self, relays: Sequence[int]) -> set[int]:
        """Ask the instrument which of these relays are closed."""
