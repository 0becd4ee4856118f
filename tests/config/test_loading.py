import codecs
import tomllib
from datetime import UTC, datetime

import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st

from config.calibration import in_force
from config.loading import MAX_BYTES, ConfigError, load_config
from config.settings import Settings
from config.values import format_duration, parse_duration
from drivers.validation import check_drivers
from tests.sites import STARTER, document, module, settings


@pytest.fixture
def load(tmp_path):
    def loaded(content):
        path = tmp_path / "site.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, check_drivers)

    return loaded


@pytest.fixture
def problems(load):
    def found(content):
        with pytest.raises(ConfigError) as raised:
            load(content if isinstance(content, str | bytes) else tomlkit.dumps(content))
        return [line.partition("site.toml")[2] or line for line in str(raised.value).splitlines()]

    return found


def line_of(text, fragment):
    return text[: text.index(fragment)].count("\n") + 1


def test_the_starter_loads_and_its_store_lies_beside_it(load, tmp_path):
    config = load(STARTER)
    assert config.store_path == tmp_path / "site.db"
    assert config.settings.schedule.sweep_every == 900
    assert config.settings.modules["m1"].sensors == {
        "poa_global": ["poa"],
        "temp_module": ["back1"],
        "wind_speed": ["wind"],
    }


def test_every_mistake_is_reported_at_once_with_key_line_and_suggestion(problems):
    mistakes = [
        ('"America/Denver"', '"America/Denvr"', "site.timezone", "'America/Denver'?"),
        (
            'sweep_every = "15 min"',
            'sweep_evry = "15 min"',
            "schedule.sweep_evry",
            "'sweep_every'?",
        ),
        ('weather_every = "1 min"', "weather_every = 60", "schedule.weather_every", "a duration"),
        ('timeout = "2 s"', 'timout = "2 s"', "instruments.load1.timout", "'timeout'?"),
        ('"irradiance"', '"iradiance"', "sensors.poa.channel", "'irradiance'?"),
        ("gain = 1.0", "gian = 1.0", "sensors.poa.calibration[1].gian", "'gain'?"),
        ('load = "load1"', 'load = "laod1"', "modules.m1.load", "'load1'?"),
        ("tilt = 40", "tilt = 400", "modules.m1.tilt", "180"),
        ("# points = 100", 'points = "100"', "modules.m1.points", "whole number"),
        ("alpha = 0.056", "alfa = 0.056", "modules.m1.nameplate.alfa", "'alpha'?"),
    ]
    text = STARTER
    for right, wrong, _, _ in mistakes:
        text = text.replace(right, wrong, 1)
    for reported, (_, wrong, key, hint) in zip(problems(text), mistakes, strict=True):
        assert reported.startswith(f":{line_of(text, wrong)}: {key}: ")
        assert hint in reported


def test_a_misspelt_required_key_is_one_mistake(problems):
    (only,) = problems(STARTER.replace("latitude", "lattitude"))
    assert only.endswith("unknown key; did you mean 'latitude'?")


def test_lines_are_right_after_multi_line_values_and_in_later_entries(problems):
    text = STARTER.replace(
        "[sensors.back1]",
        "[[sensors.poa.calibration]]\nfrom = 2026-06-01\ngain = inf\n\n[sensors.back1]\n"
        "calibration = [\n  { from = 2026-01-01, gain = 1.0 },\n"
        "  { from = 2026-02-01, gain = true },\n]",
    )
    first, second = problems(text)
    assert first.startswith(f":{line_of(text, 'gain = inf')}: sensors.poa.calibration[2].gain")
    assert second.startswith(f":{line_of(text, 'gain = true')}: sensors.back1.calibration[2].gain")


SHARED = {"switch": "mux", "relay": 1}


def calibrated(**entry):
    return {"sensors": {"poa": {"calibration": [{"from": "2026-01-01", **entry}]}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shedule": {}}, "did you mean 'schedule'?"),
        ({"site": None}, "site: is required"),
        ({"modules": [1]}, "must be a table"),
        ({"site": {"latitude": float("nan")}}, "finite number"),
        ({"schedule": {"sweep_every": "0 s"}}, "between 0.1 s and 1 d"),
        ({"instruments": {"load1": {"driver": "bk860"}}}, "did you mean 'bk8600'?"),
        ({"instruments": {"load1": {"address": "10.0.0.1"}}}, "not a VISA resource"),
        ({"instruments": {"refcell": {"address": "tcp://host:99999"}}}, "not a host and port"),
        ({"instruments": {"again": document()["instruments"]["load1"]}}, "also the address of"),
        ({"instruments": {"again": document()["instruments"]["refcell"]}}, "'refcell', unit 1"),
        ({"sensors": {"wind": {"instrument": "load1"}}}, "reads no sensors"),
        ({"sensors": {"poa": {"channel": "wind_speed"}}}, "needs W/m², but sensor 'poa' reads m/s"),
        ({"sensors": {"poa": {"range": [5, 1]}}}, "lower limit first"),
        ({"sensors": {"poa": {"calibration": [{"from": "2026-01-01"}] * 2}}}, "two entries"),
        ({"sensors": {"poa": {"calibration": [{"from": "01/02/2026"}]}}}, "is not a date"),
        (calibrated(gain=0), "would erase the reading"),
        (calibrated(gain=1.0, polynomial=[0, 1]), "not both"),
        (calibrated(sensitivity=9.1), "reads mV, not W/m²"),
        (calibrated(temperature_coefficient=0.05), "needs `temperature`"),
        (calibrated(due="2025-01-01"), "`due` is before `from`"),
        ({"modules": {"m1": {"load": "refcell"}}}, "not a load"),
        ({"modules": {"m1": {"ambient": "back1"}}}, "already serves as `temperature`"),
        ({"modules": {"m1": {"between_sweeps": "28 V;INP ON"}}}, 'is not "open", "mpp"'),
        ({"modules": {"m1": {"nameplate": {"beta": -129.0}}}}, "nameplate.beta"),
        ({"modules": {"m1": {"relay": 3}}}, "go together"),
        ({"modules": {"m2": module()}}, "each needs a `switch`"),
        ({"modules": {"m1": SHARED, "m2": module(**SHARED)}}, "relay 1 already connects 'm1'"),
        ({"modules": {"m2": module(between_sweeps="mpp")}}, "cannot hold one of them"),
        ({"modules": {"m1": {"switch": "refcell", "relay": 1}}}, "has no relays"),
    ],
)
def test_a_mistake_is_named(problems, changes, message):
    assert any(message in line for line in problems(document(**changes)))


def test_units_on_one_serial_bus_must_agree_on_the_line(problems):
    bus = {"driver": "imt-si-rs485", "address": "/dev/ttyUSB0"}
    changes = {"refcell": bus, "other": {**bus, "unit": 2, "baudrate": 19200}}
    (only,) = problems(document(instruments=changes))
    assert "19200 8N1 against 9600 8N1" in only


@pytest.mark.parametrize(
    ("wrong", "hint"),
    [("name = “golden”", "straight quotes"), ("name = golden", "in quotes"), ("x = 1,5", "point")],
)
def test_broken_toml_shows_its_line(problems, wrong, hint):
    first, shown, cure = problems(f"[site]\n{wrong}\n")
    assert first.startswith(":2: not valid TOML")
    assert shown.strip() == wrong
    assert hint in cure


def test_a_broken_line_that_may_hold_a_token_is_not_shown(problems):
    assert "hunter2" not in "".join(problems("[alarms]\nwebhook = https://chat.invalid/hunter2\n"))


ACCENTED = STARTER.replace("my-site", "Zürich").replace("25 C", "25 °C").replace("\n", "\r\n")


@pytest.mark.parametrize(
    "saved",
    [
        ACCENTED.encode(),
        ACCENTED.encode("utf-8-sig"),
        ACCENTED.encode("utf-16"),
        codecs.BOM_UTF16_BE + ACCENTED.encode("utf-16-be"),
        ACCENTED.encode("utf-16-le"),
        ACCENTED.encode("utf-32"),
        ACCENTED.encode("cp1252"),
        ACCENTED.replace("\r\n", "\r").encode() + b"\x1a",
    ],
    ids=lambda saved: saved[:4].hex(),
)
def test_a_file_saved_on_windows_reads_the_same(load, saved):
    assert load(saved).settings == settings(site={"name": "Zürich"})


def test_a_legacy_code_page_is_mentioned_only_where_it_could_change_a_value(load):
    assert not load(("# Калибровка\n" + STARTER).encode("cp1251")).warnings
    assert "Windows-1252" in load(ACCENTED.encode("cp1252")).warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"#" * (MAX_BYTES + 1), "at most 2 MB"), (bytes(range(256)) * 4, "not a text file")],
    ids=["huge", "binary"],
)
def test_what_is_no_config_is_refused(problems, content, cause):
    assert cause in problems(content)[0]


def keys_of(table, above=()):
    for key, value in table.items():
        yield (*above, key)
        if isinstance(value, dict):
            yield from keys_of(value, (*above, key))


JUNK = st.recursive(
    st.booleans() | st.integers(-9, 9) | st.floats() | st.text("ab /:1.", max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("x"), inner),
    max_leaves=3,
)


@given(st.sampled_from(list(keys_of(tomllib.loads(STARTER)))), JUNK)
def test_any_value_anywhere_is_taken_or_explained(tmp_path_factory, key, junk):
    changes = junk
    for part in reversed(key):
        changes = {part: changes}
    path = tmp_path_factory.getbasetemp() / "junk.toml"
    path.write_text(tomlkit.dumps(document(**changes)))
    try:
        outcome = load_config(path, check_drivers).settings.site.name
    except ConfigError as error:
        outcome = str(error)
    assert outcome


def test_the_stored_snapshot_reads_back_the_same():
    original = settings(modules={"m1": {"between_sweeps": "28.5 V", "sweep_every": "90 s"}})
    assert Settings.model_validate_json(original.snapshot()) == original


@pytest.mark.parametrize(("text", "seconds"), [("15 min", 900), ("5s", 5), ("250 ms", 0.25)])
def test_durations(text, seconds):
    assert parse_duration(text) == parse_duration(format_duration(seconds)) == seconds


def test_a_calibration_holds_from_the_sites_midnight_until_the_next_in_any_order():
    entries = [{"from": "2026-06-01", "gain": 3.0}, {"from": "2026-01-01", "gain": 2.0}]
    site = settings(sensors={"poa": {"calibration": entries}})
    denver_midnight = datetime(2026, 6, 1, 6, tzinfo=UTC).timestamp()

    def gain(time):
        entry = in_force(site.sensors["poa"].calibration, time, site.zone)
        return entry and entry.gain

    assert [gain(0), gain(denver_midnight - 1), gain(denver_midnight)] == [None, 2.0, 3.0]
