"""Drivers' arguments, results and state as JSON, and back."""

import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

TYPE = "@"
"""The key that names what JSON has no form for."""
_COLLECTIONS: Mapping[str, type] = {"tuple": tuple, "set": set, "dict": dict}


def encode(value: Any) -> Any:
    """Raises TypeError for anything but plain data, functions and the drivers' own records."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    kind = type(value)
    if names := _fields(kind):
        parts = {name: encode(getattr(value, name)) for name in names}
        return {TYPE: f"{kind.__module__}.{kind.__name__}", **parts}
    if kind is list or kind is range:
        return [encode(each) for each in value]
    if kind is dict and all(isinstance(key, str) and key != TYPE for key in value):
        return {key: encode(each) for key, each in value.items()}
    if kind in _COLLECTIONS.values():
        items = [encode(each) for each in (value.items() if kind is dict else value)]
        return {TYPE: kind.__name__, "of": sorted(items, key=repr) if kind is set else items}
    if callable(value):
        return {TYPE: "function"}
    raise TypeError(kind.__name__)


def describe(value: Any) -> Any:
    """As `encode`, but what has no form is given by the name of its type."""
    try:
        return encode(value)
    except (TypeError, RecursionError):
        return {TYPE: type(value).__name__}


def decode(data: Any, function: Callable[..., object]) -> Any:
    """`function` stands in for every function. Nothing is imported, whatever a file names."""
    if isinstance(data, list):
        return [decode(each, function) for each in data]
    if not isinstance(data, dict):
        return data
    parts = {key: decode(each, function) for key, each in data.items() if key != TYPE}
    if (name := data.get(TYPE)) is None:
        return parts
    if name == "function":
        return function
    if name in _COLLECTIONS:
        return _COLLECTIONS[name](parts["of"])
    module, _, attribute = name.rpartition(".")
    kind: Any = getattr(sys.modules.get(module), attribute, None)
    if not _fields(kind):
        raise TypeError(f"{name} is not one of the drivers' records")
    return kind(**parts)


def state_of(thing: object) -> dict[str, Any]:
    """The attributes that are data. A plug-in's private ones are left out: they may be secret."""
    state = {}
    for name, value in list(vars(thing).items()):
        if not callable(value) and (_is_ours(type(thing)) or name[0] != "_"):
            with suppress(TypeError, RecursionError, RuntimeError):
                state[name] = encode(value)
    return state


def _is_ours(kind: object) -> bool:
    return isinstance(kind, type) and kind.__module__.startswith("drivers.")


def _fields(kind: Any) -> list[str]:
    if not _is_ours(kind):
        return []
    if is_dataclass(kind):
        return [field.name for field in fields(kind) if field.init]
    return list(getattr(kind, "_fields", ()))
