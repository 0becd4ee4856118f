"""Read curves, sweep parameters, power, energy and weather from other programs' files."""

from storage.files.contents import (
    Contents,
    EnergyLog,
    FileError,
    FileSweep,
    NothingKnown,
    PowerLog,
    ReadOptions,
    Series,
)
from storage.files.detection import read_file

__all__ = [
    "Contents",
    "EnergyLog",
    "FileError",
    "FileSweep",
    "NothingKnown",
    "PowerLog",
    "ReadOptions",
    "Series",
    "read_file",
]
