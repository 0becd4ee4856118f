"""What worked against the release still works. Additions pass; removals and narrowings fail."""

import json
import math
import re

import pytest

from tests.release import outputs, signatures
from tests.release.record import FROZEN, thaw


def released(part):
    return json.loads((FROZEN / "surface" / f"{part}.json").read_text())


def keeps(fact, old, new, now):
    """Whether a fact of the release holds. None stands for one that is not stated."""
    if fact in ("needs", "needs_arguments"):
        return set(new or ()) <= set(old or ())
    if re.match("min|exclusiveMin", fact):
        return new is None or new <= (-math.inf if old is None else old)
    if re.match("max|exclusiveMax", fact):
        return new is None or new >= (math.inf if old is None else old)
    if fact == "choices":
        return new is None or (old is not None and set(old) <= set(new))
    if old is None:
        return True
    if fact == "order":
        return (new or [])[: len(old)] == old
    if fact == "keywords":
        return set(old) <= {*(new or ()), *now.get("order", ())}
    if fact == "has":
        return set(old) <= set(new or ())
    # A null has no type, and a metric with no sample shows no labels.
    return old == new or (new is None and fact in ("type", "labels"))


def breaks(then, today):
    found = [f"{name} is gone" for name in then if name not in today]
    for name in then.keys() & today.keys():
        old, new = then[name], today[name]
        found += [
            f"{name}: {fact} was {old.get(fact)}, and is {new.get(fact)}"
            for fact in old.keys() | new.keys()
            if not keeps(fact, old.get(fact), new.get(fact), new)
        ]
    return sorted(found)


def test_commands_keep_their_options_and_arguments():
    then = released("commands")
    # The command fills in report.html itself, to tell a default from a name that was given.
    for option in ("--output", "-o"):
        del then[f"report {option}"]["default"]
    assert breaks(then, signatures.commands()) == []


def test_configs_keep_their_keys_drivers_defaults_and_ranges():
    then = released("config")
    # The release refused every value of this key, which is recorded as if it had no bound.
    del then["driver keysight-el34143a.current_range"]
    assert breaks(then, signatures.config_keys()) == []


def test_python_keeps_its_names_and_signatures():
    then = released("python")
    names = [name for name in then if re.fullmatch(r"[\w.]+:\w+", name)]
    assert breaks(then, signatures.python(names)) == []


def test_views_csv_and_json_keep_their_columns_and_keys(tmp_path):
    assert breaks(released("store"), outputs.of_store(thaw(tmp_path))) == []


def test_a_running_site_keeps_its_json_keys_routes_and_metrics(tmp_path, ivdaq):
    assert breaks(released("site"), outputs.of_running_site(thaw(tmp_path), ivdaq)) == []


@pytest.mark.parametrize(
    ("old", "wider", "narrower"),
    [
        ({"order": ["a", "b"]}, {"order": ["a", "b", "c"]}, {"order": ["a", "c", "b"]}),
        ({"needs": ["a"]}, {"needs": []}, {"needs": ["a", "b"]}),
        ({"keywords": ["a"]}, {"keywords": [], "order": ["a"]}, {"keywords": ["b"]}),
        ({"choices": ["a", "b"]}, {"choices": ["a", "b", "c"]}, {"choices": ["a"]}),
        ({"minimum": 1}, {"minimum": 0}, {"minimum": 2}),
        ({}, {"default": 1}, {"maximum": 9}),
        ({"type": "number"}, {}, {"type": "text"}),
        ({"default": 1}, {"default": 1}, {"default": 2}),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(old, wider, narrower):
    assert breaks({"x": old}, {"x": wider, "y": {}}) == []
    assert len(breaks({"x": old}, {"x": narrower})) == 1
    assert breaks({"x": old}, {}) == ["x is gone"]
