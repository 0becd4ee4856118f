"""Read curves, sweep parameters, power and weather from the files of tracers and loggers."""

from storage.files.contents import (
    Contents,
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
    "FileError",
    "FileSweep",
    "NothingKnown",
    "PowerLog",
    "ReadOptions",
    "Series",
    "read_file",
]
