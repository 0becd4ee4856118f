"""Make up a text that a regular expression matches."""

import re
import string
from collections.abc import Iterator

_TOKEN = re.compile(
    r"""
      (?P<idle> \(\?[a-zA-Z]+\) | \(\?\#[^)]*\) | \(\?P=\w+\) | \\[1-9]\d? )
    | (?P<look> \(\?<?[=!] )
    | (?P<group> \( (?: \?P<\w+> | \?[a-zA-Z-]*: | \?> | \?\(\w+\) )? )
    | (?P<repeat> (?: [*+?] | \{(?=[\d,]) (?P<fewest>\d*) (?:,\d*)? \} ) [?+]? )
    | (?P<bar> \| )
    | (?P<end> \) )
    | \[ \^? \]? (?: \\. | [^]\\] )* \] | \\x\w\w | \\0[0-7]{0,2} | \\. | .
    """,
    re.VERBOSE | re.DOTALL,
)


def example_of(pattern: str) -> str:
    """The first alternative and the fewest repeats. Looking ahead or back is ignored."""
    if re.compile(pattern).flags & re.VERBOSE:
        pattern = re.sub(r"(\\.|\[[^]]*\])|\s|#.*", r"\1", pattern)
    return _group(_TOKEN.finditer(pattern))


def _group(tokens: Iterator[re.Match[str]]) -> str:
    """Takes the tokens up to the group's end."""
    alternatives: list[list[str]] = [[]]
    for token in tokens:
        pieces = alternatives[-1]
        match token.lastgroup:
            case "end":
                break
            case "bar":
                alternatives.append([])
            case "repeat":
                pieces[-1] *= int(token["fewest"] or token[0][0] == "+")
            case "group" | "look":
                pieces.append(_group(tokens) * (token.lastgroup == "group"))
            case "idle":
                pieces.append("")
            case _:
                pieces.append(_character(token[0]))
    return "".join(alternatives[0])


def _character(piece: str) -> str:
    """Empty for an anchor."""
    tried = f"A0_ {piece}{string.printable}"
    return next((each for each in tried if re.fullmatch(piece, each)), "")
