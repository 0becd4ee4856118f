"""Speed and size, ours beside the peer's: `python -m benchmarks.speed [PART...]`.

Each part is a module with a `rows(scratch)` that measures and yields `Row`s.
"""

from typing import NamedTuple


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    target: str
    met: bool | None
    """None where there is no target."""
