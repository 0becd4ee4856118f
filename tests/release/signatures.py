"""The part of the surface that can be read from the code: commands, config keys and Python."""

import inspect
from enum import Enum
from importlib import import_module
from typing import Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel

from config.settings import Settings
from daq.cli import app
from drivers.catalogue import ENTRY_POINT_GROUP, driver_class, driver_names
from processing import curve

PLUG_IN_MODULES = [
    *("drivers.instrument", "drivers.load", "drivers.errors", "drivers.modbus", "drivers.scpi"),
    *(f"drivers.transports.{x}" for x in ("link", "visa", "modbus", "serial", "http", "sysfs")),
]
_BOUNDS = ("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum")
_LENGTHS = ("minLength", "maxLength", "minItems", "maxItems")


def commands():
    root, found = typer.main.get_command(app), {}
    for name, command in {"ivdaq": root, **root.commands}.items():
        arguments = [x for x in command.params if x.param_type_name == "argument"]
        spelt = {f"argument {n}": x for n, x in enumerate(arguments, 1)}
        spelt |= {opt: x for x in command.params if x not in arguments for opt in x.opts}
        found[name] = {"needs": sorted(key for key, x in spelt.items() if x.required)}
        hints = get_type_hints(command.callback)
        found |= {f"{name} {key}": _parameter(x, hints[x.name]) for key, x in spelt.items()}
    return found


def _choices(hint):
    if inspect.isclass(hint) and issubclass(hint, Enum):
        return [member.value for member in hint]
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [choice for inner in get_args(hint) for choice in _choices(inner)]


def _parameter(given, hint):
    limits = {"minimum": "min", "maximum": "max"}
    found = {key: getattr(given, name, None) for key, name in limits.items()}
    found |= {
        "takes_value": not getattr(given, "is_flag", False),
        "repeats": getattr(given, "multiple", False) or given.nargs == -1 or None,
        "choices": _choices(hint) or None,
        "default": None
        if given.default is None
        else str(getattr(given.default, "value", given.default)),
    }
    return {key: value for key, value in found.items() if value is not None}


def config_keys():
    models = {"config": Settings}
    models |= {f"driver {name}": driver_class(name).options_model for name in driver_names()}
    found = {}
    for name, model in models.items():
        schema = model.model_json_schema()
        _add_keys(found, name, schema, schema.get("$defs", {}))
    return found


def _add_keys(found, path, schema, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]] | schema
    facts = found.setdefault(path, {})
    facts |= {key: schema[key] for key in (*_BOUNDS, *_LENGTHS) if key in schema}
    if isinstance(schema.get("default"), str | int | float):
        facts["default"] = schema["default"]
    if "enum" in schema:
        facts["choices"] = facts.get("choices", []) + schema["enum"]
    if "properties" in schema:
        facts["needs"] = schema.get("required", [])
    inner = [(path, each) for each in schema.get("anyOf", ())]
    inner += [(f"{path}.{key}", each) for key, each in schema.get("properties", {}).items()]
    members = [schema.get("items"), schema.get("additionalProperties")]
    members += schema.get("patternProperties", {}).values()
    inner += [(f"{path}.*", each) for each in members if isinstance(each, dict)]
    for at, each in inner:
        _add_keys(found, at, each, definitions)


def public_names():
    """As `module:name`, wherever they are defined today."""
    names = [f"processing.curve:{name}" for name in curve.__all__]
    for module in map(import_module, PLUG_IN_MODULES):
        names += [
            f"{module.__name__}:{name}"
            for name, value in vars(module).items()
            if name[0] != "_" and getattr(value, "__module__", None) == module.__name__
            if inspect.isclass(value) or inspect.isfunction(value)
        ]
    drivers = [driver_class(name) for name in driver_names()]
    return names + [f"{each.__module__}:{each.__name__}" for each in drivers]


def python(names):
    found = {"entry point group": {"is": ENTRY_POINT_GROUP}, "flags": {"has": list(curve.FLAGS)}}
    public = {}
    for name in names:
        module, attribute = name.split(":")
        if hasattr(import_module(module), attribute):
            public[name] = getattr(import_module(module), attribute)
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    for name, value in public.items():
        found[name] = _call(value)
        if name in classes:
            bases = [x for x, base in classes.items() if base in value.__mro__[1:]]
            abstract = sorted(getattr(value, "__abstractmethods__", ()))
            found[name] |= {"has": bases, "needs": abstract}
            if issubclass(value, tuple):
                # Callers unpack it, so even one more field breaks them.
                found[name]["is"] = list(value._fields)
            ours = [x for x in value.__mro__ if x.__module__.startswith(("drivers", "processing"))]
            members = {x for base in ours for x in (*vars(base), *inspect.get_annotations(base))}
            for member in sorted(members):
                if not member.startswith(("_", "model_")):
                    found[f"{name}.{member}"] = _call(getattr(value, member, None))
    return found


def _call(value):
    if inspect.isclass(value):
        if issubclass(value, BaseModel):
            return {}
        if issubclass(value, Exception) and not inspect.isfunction(value.__init__):
            return {}
    elif not inspect.isroutine(value):
        return {}
    given = list(inspect.signature(value).parameters.values())
    named = [x for x in given if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
    return {
        "order": [x.name for x in given if x.kind not in (x.KEYWORD_ONLY, x.VAR_KEYWORD)],
        "keywords": [x.name for x in given if x.kind in (x.KEYWORD_ONLY, x.VAR_KEYWORD)],
        "needs_arguments": [x.name for x in named if x.default is x.empty],
    }
