"""The line on which each key of a TOML file stands; neither tomllib nor tomlkit keeps it."""

import re
import tomllib
from typing import Any

from config.outline import statements
from config.problems import Key


class Lines:
    """An index of a file that has already parsed."""

    def __init__(self, text: str) -> None:
        self._lines: dict[Key, int] = {}
        self._entries: dict[Key, int] = {}
        self._ends: list[int] = []
        table: Key = ()
        for number, source, _ in statements(text):
            if not (parsed := tomllib.loads(source)):
                continue
            self._ends.append(number + source.rstrip("\n").count("\n"))
            if source.lstrip().startswith("["):
                table = self._open_table(parsed, number)
            else:
                self._index(table, parsed, source, number, 0)

    def of(self, key: Key) -> int | None:
        """The key's line or, for a key that is absent, its table's."""
        while key and key not in self._lines:
            key = key[:-1]
        return self._lines.get(key)

    def last_under(self, key: Key) -> int | None:
        """The last line of the last statement at or under a key."""
        firsts = [line for at, line in self._lines.items() if at[: len(key)] == key]
        return (
            min((end for end in self._ends if end >= max(firsts)), default=None) if firsts else None
        )

    def _open_table(self, header: dict[str, Any], number: int) -> Key:
        key: Key = ()
        inner: Any = header
        while isinstance(inner, dict) and inner:
            ((name, inner),) = inner.items()
            key += (name,)
            self._lines.setdefault(key, number)
            if isinstance(inner, list):
                self._entries[key] = self._entries.get(key, -1) + 1
            if key in self._entries:
                key += (self._entries[key],)
        self._lines[key] = number
        return key

    def _index(self, key: Key, value: object, source: str, first: int, position: int) -> int:
        """Note the keys within one statement; return how far into its source they reach."""
        if isinstance(value, list):
            for index, item in enumerate(value):
                position = self._index((*key, index), item, source, first, position)
        elif isinstance(value, dict):
            for name, item in value.items():
                if found := re.compile(rf"{re.escape(name)}['\"]?\s*[=.]").search(source, position):
                    position = found.end()
                self._lines.setdefault((*key, name), first + source.count("\n", 0, position))
                position = self._index((*key, name), item, source, first, position)
        return position
