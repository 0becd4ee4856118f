"""The module that the long-term view compares the others with, unless told."""

import re
from collections.abc import Sequence

_NAMED_AS_A_CONTROL = re.compile(r"control|ctrl|(?<![a-z])ref|(?<!un)clean", re.IGNORECASE)


def usual_control(modules: Sequence[str]) -> str | None:
    """Of two or more, the first whose name says that it is one, or else the first."""
    named = filter(_NAMED_AS_A_CONTROL.search, modules)
    return next(named, modules[0]) if len(modules) > 1 else None
