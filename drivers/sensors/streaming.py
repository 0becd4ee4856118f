"""Sensors that send lines of text unasked."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import xor
from typing import ClassVar

from drivers.instrument import Measured, Options, Sensor, Timeout
from drivers.transports.link import Links
from drivers.transports.serial import SerialOptions, Stream


class StreamOptions(SerialOptions):
    timeout: Timeout = 5.0
    """Also the greatest age of a frame that still counts as a reading."""


class StreamingSensor(Sensor):
    options_model: ClassVar[type[Options]] = StreamOptions
    units: ClassVar[Mapping[str, str]]

    def __init__(self, options: StreamOptions, links: Links) -> None:
        super().__init__(options, links)
        self._stream = links.shared(options.endpoint(), lambda: Stream(options, self.parse))

    @abstractmethod
    def parse(self, line: bytes) -> dict[str, Measured]:
        """The channels in a line; none if it is not a whole, valid frame."""

    @property
    def link(self) -> Stream[Measured]:
        return self._stream

    @classmethod
    def channels(cls, options: Options | None) -> Mapping[str, str]:
        return cls.units

    def identify(self) -> str:
        self.link.newest([])
        return self.title

    def read(self, channels: Sequence[str]) -> Mapping[str, Measured]:
        heard = self.link.newest(list(channels))
        return {name: heard.get(name, Measured(None, "not in any frame")) for name in channels}


def xor_checksum(body: bytes) -> int:
    return reduce(xor, body, 0)
