"""A large file's text in pieces of whole lines, as `config.text.decode` would give it whole."""

from collections.abc import Iterator
from pathlib import Path

from storage.files.contents import NothingKnown

EXPECTED = "expected CSV, text, XML, JSON or xlsx"
PIECE = 2 << 20


class OtherEncoding(Exception):
    """Not a ValueError, which the parsers that it passes through would take for their own."""


def file_pieces(path: Path, encoding: str) -> Iterator[str]:
    errors = "replace" if encoding == "cp1252" else "strict"
    with path.open(encoding=encoding, errors=errors) as file:
        try:
            while piece := file.read(PIECE) + file.readline():
                piece = piece.rstrip("\x00\x1a")
                if "\x00" in piece:
                    raise NothingKnown(f"not a text file; {EXPECTED}")
                yield piece
        except UnicodeError:
            raise OtherEncoding from None


def text_pieces(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + PIECE) + 1 or len(text)
        yield text[start:end]
        start = end
