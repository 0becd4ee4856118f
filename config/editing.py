"""Add a calibration entry to a config file, leaving every other line as it is."""

import os
import shutil
import tempfile
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path

import tomlkit

from config.lines import Lines
from config.loading import ConfigError
from config.text import rewrite

Key = tuple[str, ...]


def entry_text(key: Key, entry: Mapping[str, object]) -> str:
    header = ".".join(tomlkit.key(part).as_string() for part in key)
    return f"[[{header}]]\n{tomlkit.dumps(entry)}"


def add_entry(
    path: Path, key: Key, entry: Mapping[str, object], check: Callable[[Path], object]
) -> None:
    """The file is replaced whole, and only once `check` has accepted the new one."""
    path = path.resolve()
    try:
        edited = rewrite(path.read_bytes(), lambda text: _with_entry(text, key, entry))
    except ValueError as error:
        raise ConfigError(f"{path}: cannot add the entry ({error}); add it by hand") from None
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(edited)
            file.flush()
            os.fsync(descriptor)
        shutil.copymode(path, draft)
        with suppress(PermissionError):
            os.chown(draft, path.stat().st_uid, path.stat().st_gid)
        check(draft)
        draft.replace(path)
    except ConfigError as error:
        raise ConfigError(str(error).replace(name, f"{path} with the new entry")) from None
    finally:
        draft.unlink(missing_ok=True)


def _with_entry(text: str, key: Key, entry: Mapping[str, object]) -> str:
    expected = tomllib.loads(text)
    reduce(getitem, key[:-1], expected).setdefault(key[-1], []).append(
        tomllib.loads(tomlkit.dumps(entry))
    )
    # Straight after the table's last line: tomlkit would put it after the next table's comments.
    lines = text.split("\n")
    after = Lines(text).last_under(key[:-1]) or len(lines)
    inserted = "\n".join([*lines[:after], "", entry_text(key, entry).rstrip("\n"), *lines[after:]])
    with suppress(tomllib.TOMLDecodeError):
        if tomllib.loads(inserted) == expected:
            return inserted
    # The entries, or the table that holds them, are written inline.
    document = tomlkit.parse(text)
    inline = tomlkit.inline_table()
    inline.update(entry)
    table = reduce(getitem, key[:-1], document)
    if key[-1] not in table:
        table[key[-1]] = tomlkit.array()
    table[key[-1]].append(inline)
    if tomllib.loads(edited := tomlkit.dumps(document)) != expected:
        raise ValueError("its layout is unusual")
    return edited
