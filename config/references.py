"""Checks between tables. They read the bare document, so they run beside any other mistake."""

from collections import defaultdict
from collections.abc import Iterator

from config.problems import Document, Key, Problem, tables
from config.quantities import QUANTITIES
from config.values import suggest


def check_references(document: Document) -> Iterator[Problem]:
    yield from _names_exist(document)
    yield from _one_quantity_a_sensor(document)
    yield from _shared_loads(document)
    yield from _one_module_a_relay(document)
    yield from _one_heir_a_name(document)


def listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


def _names_exist(document: Document) -> Iterator[Problem]:
    references = [("sensors", "instrument", "instruments"), ("sensors", "temperature", "sensors")]
    references += [("modules", key, "instruments") for key in ("load", "switch")]
    references += [("modules", quantity.key, "sensors") for quantity in QUANTITIES.values()]
    for section, key, target in references:
        known = tables(document, target)
        for name, table in tables(document, section).items():
            for wanted in listed(table.get(key)):
                if isinstance(wanted, str) and wanted not in known:
                    message = f"there is no [{target}.{wanted}]{suggest(wanted, known)}"
                    yield Problem((section, name, key), message)


def _one_quantity_a_sensor(document: Document) -> Iterator[Problem]:
    first_use: dict[str, str] = {}
    for name, module in tables(document, "modules").items():
        for key in (quantity.key for quantity in QUANTITIES.values()):
            for sensor in listed(module.get(key)):
                if isinstance(sensor, str) and first_use.setdefault(sensor, key) != key:
                    message = f"sensor {sensor!r} already serves as `{first_use[sensor]}`"
                    yield Problem(("modules", name, key), message)


def _shared_loads(document: Document) -> Iterator[Problem]:
    by_load: dict[str, dict[str, Document]] = defaultdict(dict)
    for name, module in tables(document, "modules").items():
        if isinstance(load := module.get("load"), str):
            by_load[load][name] = module
    for load, modules in by_load.items():
        if len(modules) == 1:
            continue
        shared = f"{load!r} is shared by {', '.join(modules)}"
        for name, module in modules.items():
            key: Key = ("modules", name)
            if "switch" not in module:
                yield Problem((*key, "load"), f"{shared}: each needs a `switch` and a `relay`")
            if module.get("between_sweeps", "open") != "open":
                message = f'{shared}, so it cannot hold one of them between sweeps: use "open"'
                yield Problem((*key, "between_sweeps"), message)


def _one_module_a_relay(document: Document) -> Iterator[Problem]:
    owners: dict[tuple[str, int], str] = {}
    for name, module in tables(document, "modules").items():
        for relay in listed(module.get("relay")):
            if isinstance(relay, int):
                owner = owners.setdefault((str(module.get("switch")), relay), name)
                if owner != name:
                    message = f"relay {relay} already connects {owner!r}"
                    yield Problem(("modules", name, "relay"), message)


def _one_heir_a_name(document: Document) -> Iterator[Problem]:
    for section in ("instruments", "sensors", "modules"):
        heirs: dict[str, str] = {}
        for name, table in tables(document, section).items():
            for old in listed(table.get("formerly")):
                if isinstance(old, str) and heirs.setdefault(old, name) != name:
                    message = (
                        f"{heirs[old]!r} is formerly {old!r} already; once ivdaq has run with a "
                        "`formerly`, it can be taken out"
                    )
                    yield Problem((section, name, "formerly"), message)
