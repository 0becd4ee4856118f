"""Bytes to text, however an editor or a spreadsheet saved them."""

import codecs
from collections.abc import Callable
from typing import NamedTuple

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SNIFF_BYTES = 4096


class Decoded(NamedTuple):
    text: str
    """Lines end in LF, whatever they ended in."""
    guessed: bool
    """True for a legacy code page: ASCII is right, and other letters may not be."""


def decode(data: bytes) -> Decoded:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a mark, or else Windows-1252.

    Raises ValueError when the bytes are not text, or break the encoding that they declare.
    """
    declared = declared_encoding(data)
    guessed = False
    try:
        text = data.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        if declared:
            raise ValueError(f"damaged {declared} text at byte {error.start}") from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    # DOS programs end a file with Ctrl-Z; a power cut can pad it with NULs.
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ValueError("not a text file")
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), guessed)


def rewrite(data: bytes, edit: Callable[[str], str]) -> bytes:
    """Edit a file's text, keeping its encoding, its mark and its line endings.

    Raises ValueError if a legacy code page lacks a letter that the edit adds.
    """
    mark = next((mark for mark, _ in _MARKS if data.startswith(mark)), b"")
    encoding = declared_encoding(data) or ("cp1252" if decode(data).guessed else "utf-8")
    if mark:
        order = "" if mark == codecs.BOM_UTF8 else "-le" if mark[0] == 0xFF else "-be"
        encoding = encoding.removesuffix("-sig") + order
    errors = "surrogateescape" if encoding == "cp1252" else "strict"
    text = data[len(mark) :].decode(encoding, errors).rstrip("\x00\x1a")
    ending = next((each for each in ("\r\n", "\n", "\r") if each in text), "\n")
    edited = edit(text.replace("\r\n", "\n").replace("\r", "\n"))
    return mark + edited.replace("\n", ending).encode(encoding, errors)


def declared_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_SNIFF_BYTES].rstrip(b"\x00")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
