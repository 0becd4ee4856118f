"""Where each statement of a TOML text begins and ends, found in one pass and without parsing it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

# Far above any config. tomllib's memory grows with the square of a key's parts.
MAX_DEPTH = 16
MAX_WORD = 1000

_PIECE = re.compile(
    r'(?P<text>"""(?:[^"\\]|\\[\s\S]|"(?!""))*+(?:"{3,5})?'
    r"|'''(?:[^']|'(?!''))*+(?:'{3,5})?"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?)"
    r"|#.*|(?P<word>[\w-]+)|[][{}.,=\n]"
)


class Statement(NamedTuple):
    """A header, an assignment, or a line that holds neither."""

    line: int
    source: str
    excess: str | None
    """Which limit it passes, if any."""


def statements(text: str) -> Iterator[Statement]:
    """A bracket or a quote that is never closed takes the rest of the text into its statement."""
    line, start, depth, parts, excess = 1, 0, 0, 1, None
    for piece in _PIECE.finditer(text):
        mark = piece[0]
        if piece.lastgroup == "word" and len(mark) > MAX_WORD:
            excess = f"a key or a number is at most {MAX_WORD:,} characters long"
        if piece.lastgroup:
            continue
        parts = parts + 1 if mark == "." else 1
        depth = max(depth + (mark in ("[", "{")) - (mark in ("]", "}")), 0)
        if max(parts, depth) > MAX_DEPTH:
            excess = f"keys and values are nested at most {MAX_DEPTH} deep"
        if mark == "\n" and not depth:
            source = text[start : piece.end()]
            yield Statement(line, source, excess)
            line, start, excess = line + source.count("\n"), piece.end(), None
    if text[start:]:
        yield Statement(line, text[start:], excess)
