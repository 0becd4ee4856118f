"""The columns that a store keeps deflated. docs/store.md gives analysts the same recipes."""

import sqlite3
import zlib

# Part of the store's format: a change makes every stored sweep's readings unreadable.
_WORDS = (
    b'{"poa_global":{"(file)":[[0,]]},"temp_module":{"back":[[]]},"temp_air":{"air":[[]]},'
    b'"wind_speed":{"wind":[[]]}}{"poa_global":{"poa":[[-0.'
)
# Negative for no header and checksum. With a larger window or more memory, setting up takes
# longer than packing these few hundred bytes.
_WINDOW, _MEMORY = -11, 4


def pack_readings(text: str) -> bytes:
    packer = zlib.compressobj(9, zlib.DEFLATED, _WINDOW, _MEMORY, zdict=_WORDS)
    return packer.compress(bytes(text, "utf-8")) + packer.flush()


def unpack_readings(packed: bytes) -> str:
    return zlib.decompressobj(_WINDOW, _WORDS).decompress(packed).decode()


def pack_steps(steps: bytes) -> bytes:
    """From little-endian uint16. The high bytes are nearly all alike, so they go together."""
    packer = zlib.compressobj(9, zlib.DEFLATED, _WINDOW, _MEMORY, zlib.Z_RLE)
    return packer.compress(steps[::2] + steps[1::2]) + packer.flush()


def unpack_steps(packed: bytes) -> bytes:
    halves = zlib.decompress(packed, _WINDOW)
    count, steps = len(halves) // 2, bytearray(len(halves))
    steps[::2], steps[1::2] = halves[:count], halves[count:]
    return bytes(steps)


def add_functions(connection: sqlite3.Connection) -> None:
    """For our own queries. No view may use them, since an analyst's connection has none."""
    for function in (unpack_readings, unpack_steps):
        connection.create_function(function.__name__, 1, function, deterministic=True)
