"""What is wrong with a config file, in the words of someone editing it."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel, ValidationError

from config.values import suggest

Key = tuple[str | int, ...]
Document = Mapping[str, Any]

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
        if kind == "extra_forbidden":
            message = f"unknown key{hints[key]}"
        elif kind == "missing":
            meant = f"did you mean {key[-1]!r}?"
            if any(at[:-1] == key[:-1] and hint.endswith(meant) for at, hint in hints.items()):
                continue
            message = "is required"
        elif kind in _EXPECTED:
            message = f"must be {_EXPECTED[kind]}, not {_spell(item['input'])}"
        elif kind == "value_error":
            message = item["msg"].removeprefix("Value error, ")
        else:
            message = item["msg"].replace("Input should", "must") + f", not {_spell(item['input'])}"
        yield Problem(under + tuple(part for part in key if part != "[key]"), message)


def _spell(value: object) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else f"a list of {len(value)}"
    return str(value).lower() if isinstance(value, bool) else repr(value)[:60]


def _keys_at(model: type[BaseModel], key: Key) -> list[str]:
    """The keys that the table at `key` allows."""
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    if not key:
        return list(fields)
    field = fields.get(str(key[0]))
    inner = _model_in(field.annotation) if field else None
    if field is None or inner is None:
        return []
    is_collection = getattr(field.annotation, "__origin__", None) in (dict, list)
    return _keys_at(inner, key[2:] if is_collection else key[1:])


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
