"""Slips in a config: none shows a secret, ends in a traceback or keeps `safe` from the loads."""

import time
import tomllib

import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st

from config.loading import ConfigError, load_config
from config.outline import statements
from daq.daemon.safety import salvage_loads
from drivers.validation import check_drivers
from tests.sites import STARTER, document

TOKEN = "hunter2hunter2"
SITE = '[site]\nname = "a"\nlatitude = 1\nlongitude = 1\ntimezone = "UTC"\n'
SECRETS = [
    f'[alarms]\ncommand = [\n  "curl",\n  "-d", "name={TOKEN}",\n  \'{TOKEN}\',\n]\n',
    f'[alarms]\ncommand = """\ncurl -d \\\nname={TOKEN}\n{TOKEN}="1"\n"""\n',
    f'[alarms]\n"webhook" = "https://chat.invalid/{TOKEN}"  # was {TOKEN}\n',
    f'[alarms]\nwebhook_env = "https://chat.invalid/{TOKEN}"\n',
    f'[alarms]\nwebhook = "https://[{TOKEN}]/"\n',
    f'[quality]\n# [alarms]\ncommand = [\n  "page", "{TOKEN}"]\nwebhook = "{TOKEN}"\n',
    f'[[alarms]]\ncommand = "page {TOKEN}"\n',
    f'[upload]\nto = "sftp://me:{TOKEN}@nas.invalid/pv"\npassword = "{TOKEN}"\n',
    f'[instruments.t]\ndriver = "bk8600"\naddress = "http://me:{TOKEN}@t.invalid"\n',
    f'[instruments.t]\ndriver = "pvblocks"\napi_key = "{TOKEN}"\n',
    f'alarms = {{ command = ["page", "{TOKEN}"] }}\n',
    f'alarms.command = ["page", "{TOKEN}"]\n',
    f'alarms = "https://chat.invalid/{TOKEN}"\n',
]


def outcome(path, text):
    """All of a config that can leave the file: its error, or its copy for the store."""
    path.write_text(text)
    try:
        config = load_config(path, check_drivers)
    except ConfigError as error:
        return str(error)
    return f"{config.warnings} {config.settings.snapshot()}"


def slips(text):
    yield text
    for at, char in enumerate(text):
        if not char.isalnum() or not text[at - 1].isalnum():
            for typed in ("", '"', "\n" + char, "\\" + char, "“"):
                yield text[:at] + typed + text[at + 1 :]


@pytest.mark.parametrize("secret", SECRETS, ids=range(len(SECRETS)))
def test_no_slip_of_one_key_shows_a_secret(tmp_path, secret):
    for slipped in slips(secret):
        text = SITE + slipped if secret[0] == "[" else slipped + SITE
        shown = outcome(tmp_path / "site.toml", text)
        # Without the marks of a URL, nothing says that an address holds a password.
        if "address" not in secret or f"://me:{TOKEN}@" in slipped:
            assert TOKEN[2:] not in shown, slipped


def test_a_hidden_line_is_still_found_and_explained(tmp_path):
    shown = outcome(tmp_path / "site.toml", f"{SITE}[alarms]\ncommand = [\n  “{TOKEN}”,\n]\n")
    assert "site.toml:8: not valid TOML" in shown
    assert "straight quotes" in shown


HUGE = {
    "dotted key": "a." * 20_000 + "a = 1",
    "quoted parts": '"a" . ' * 2_000 + "a = 1",
    "header": "[" + "a." * 2_000 + "a]",
    "inline key": "x = {" + "a." * 2_000 + "a = 1}",
    "lists": "x = " + "[" * 2_000 + "]" * 2_000,
    "tables": "x = " + "{a.a.a.a.a.a = " * 200 + "1" + "}" * 200,
    "number": "x = " + "9" * 5_000,
    "hexadecimal": "cells_in_series = 0x" + "f" * 5_000,
    "open list": "x = [1,",
    "open text": 'x = """',
}


@pytest.mark.parametrize("line", HUGE.values(), ids=HUGE)
def test_what_passes_a_limit_is_refused_by_line_and_the_loads_are_still_found(tmp_path, line):
    path = tmp_path / "site.toml"
    assert outcome(path, f"\n{line}\n{STARTER}").startswith(f"{path}:")
    assert list(salvage_loads(path).settings.instruments) == ["load1"]


def test_a_long_list_takes_time_in_proportion(tmp_path):
    began = time.process_time()
    shown = outcome(tmp_path / "site.toml", "x = [\n" + '"a",\n' * 20_000 + "]\n" + STARTER)
    assert "x: unknown key" in shown
    assert time.process_time() - began < 30, "parsing it again for each line takes ten minutes"


TEXT = st.text("a.[]{}#=,\"'\\\n ", max_size=40)


@given(st.dictionaries(TEXT, TEXT | st.lists(TEXT | st.floats(0, 1), max_size=20), max_size=4))
def test_marks_inside_text_end_no_statement_and_count_towards_no_limit(table):
    written = tomlkit.document()
    for key, value in table.items():
        is_text = isinstance(value, str)
        written[key] = (
            tomlkit.string(value, multiline=True)
            if is_text
            else tomlkit.item(value).multiline(True)
        )
    found = list(statements(written.as_string()))
    assert not any(each.excess for each in found)
    assert [key for each in found for key in tomllib.loads(each.source)] == list(table)


def test_a_home_that_this_machine_lacks_matters_only_where_the_store_is_needed(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(tomlkit.dumps(document(storage={"path": "~nobody9/site.db"})))
    config = load_config(path)
    with pytest.raises(ConfigError, match="no home folder ~nobody9"):
        config.store_path.exists()
    assert salvage_loads(path).store_path == tmp_path / "site.db"
