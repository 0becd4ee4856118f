"""How work on a data set is handed out. A task pickles, and may be run more than once."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

Task = Callable[[], Any]
Runner = Callable[[Sequence[Task]], Iterator[tuple[int, Any]]]
"""Yields each task's index and result, in any order."""


def run_here(tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
    return ((index, task()) for index, task in enumerate(tasks))
