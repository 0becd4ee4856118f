"""Make up a text that a regular expression matches."""

import re
from re import _parser  # type: ignore[attr-defined]
from typing import Any

_OF_CATEGORY = {"DIGIT": "0", "SPACE": " ", "WORD": "A", "NOT_WORD": " "}


def example_of(pattern: str) -> str:
    """The first alternative and the fewest repeats. Looking ahead or back is ignored."""
    return _spell(_parser.parse(pattern, re.IGNORECASE))


def _spell(nodes: Any) -> str:
    return "".join(_spell_one(str(kind), value) for kind, value in nodes)


def _spell_one(kind: str, value: Any) -> str:
    match kind:
        case "LITERAL":
            return chr(value)
        case "RANGE":
            return chr(value[0])
        case "CATEGORY":
            return _OF_CATEGORY.get(str(value).removeprefix("CATEGORY_"), "A")
        case "ANY" | "NOT_LITERAL" | "NEGATE":
            return "_"
        case "IN":
            return _spell(value[:1])
        case "BRANCH":
            return _spell(value[1][0])
        case "SUBPATTERN":
            return _spell(value[-1])
        case "MAX_REPEAT" | "MIN_REPEAT":
            return _spell(value[2]) * int(value[0])
    return ""
