"""What is wrong with a config file, in the words of someone editing it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel, ValidationError

from config.values import suggest

Key = tuple[str | int, ...]
Document = Mapping[str, Any]

SECRET_TABLES = {"alarms", "upload"}
"""Their text may hold a token or a password, so no message repeats it."""

_EXPECTED = {
    "bool_type": "true or false, without quotes",
    "dict_type": "a table",
    "finite_number": "a finite number",
    "float_type": "a number, without quotes or a unit",
    "int_type": "a whole number, without quotes",
    "list_type": "a list (for entries, a header in [[double brackets]])",
    "model_type": "a table",
    "string_type": "text in quotes",
}


class Problem(NamedTuple):
    key: Key
    message: str


def tables(document: Document, section: str) -> dict[str, Document]:
    """The named tables of a section, passing over whatever has the wrong shape."""
    found = document.get(section)
    if not isinstance(found, dict):
        return {}
    return {name: table for name, table in found.items() if isinstance(table, dict)}


def explain(error: ValidationError, model: type[BaseModel], under: Key = ()) -> Iterator[Problem]:
    """Reword pydantic's findings on `model`, whose table stands at the key `under`."""
    found = error.errors()
    # A misspelt key is one mistake, not an unknown key and a missing one.
    hints = {
        item["loc"]: suggest(str(item["loc"][-1]), _keys_at(model, item["loc"][:-1]))
        for item in found
        if item["type"] == "extra_forbidden"
    }
    for item in found:
        key, kind = item["loc"], item["type"]
        given = _spell(item["input"], secret=_is_secret(under + key))
        if kind == "extra_forbidden":
            message = f"unknown key{hints[key]}"
        elif kind == "missing":
            meant = f"did you mean {key[-1]!r}?"
            if any(at[:-1] == key[:-1] and hint.endswith(meant) for at, hint in hints.items()):
                continue
            message = "is required"
        elif kind in _EXPECTED:
            message = f"must be {_EXPECTED[kind]}, not {given}"
        elif kind == "value_error":
            message = item["msg"].removeprefix("Value error, ")
        else:
            message = item["msg"].replace("Input should", "must") + f", not {given}"
        yield Problem(under + tuple(part for part in key if part != "[key]"), message)


def spell_key(key: Key) -> str:
    """A quote that has slipped can make a key of a piece of a secret."""
    plain = r"[A-Za-z_]{1,20}" if _is_secret(key) else r"(?!.*://).{0,200}"
    parts = (
        f"[{part + 1}]"
        if isinstance(part, int)
        else f".{part if re.fullmatch(plain, part) else '(hidden)'}"
        for part in key
    )
    return "".join(parts).removeprefix(".")


def _is_secret(key: Key) -> bool:
    return bool(key) and key[0] in SECRET_TABLES


def _spell(value: object, *, secret: bool) -> str:
    if isinstance(value, str) and (secret or "://" in value):
        return "text"
    if secret and type(value) is int and abs(value) > 9999:
        return "a number"
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else f"a list of {len(value)}"
    return str(value).lower() if isinstance(value, bool) else repr(value)[:60]


def _keys_at(model: type[BaseModel], key: Key) -> list[str]:
    """The keys that the table at `key` allows."""
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    if not key:
        return list(fields)
    field = fields.get(str(key[0]))
    inner = model_in(field.annotation) if field else None
    if field is None or inner is None:
        return []
    is_collection = getattr(field.annotation, "__origin__", None) in (dict, list)
    return _keys_at(inner, key[2:] if is_collection else key[1:])


def model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(model_in, get_args(annotation))), None)
