"""Help, and what the quick commands load."""

import os

import pytest
from rich.console import Console

from daq.cli.tables import laid_out, sensor_table, sweep_table

HEAVY = {"numpy", "pandas", "pydantic", "rich", "scipy", "sqlite_utils"}


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("--help", "Operate a site:\n  init  "),
        ("analyze --help", "For one analysis:\n  --method M  "),
        ("--version", "ivdaq "),
    ],
)
def test_help_has_its_headings_and_loads_no_heavy_library(ivdaq, command, shown):
    done = ivdaq(*command.split(), env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert shown in done.stdout
    assert "typer" in loaded
    assert not loaded & HEAVY


@pytest.mark.parametrize("width", [30, 200])
@pytest.mark.parametrize("fault", [None, "断线 [1]", "two\nlines"])
def test_a_table_laid_out_by_us_is_the_one_that_rich_draws(width, fault):
    sweeps = [{"module": "m1", "p_mp": 1234.5, "flags": ["noisy"]}, {"module": "roof-north"}]
    sensors = [{"sensor": "poa", "quantity": "poa_global", "raw": 1, "value": 2, "fault": fault}]
    out = Console(width=width, markup=False, highlight=False)
    for made in (sweep_table(sweeps), sensor_table(sensors), sensor_table([])):
        with out.capture() as ours:
            out.print(laid_out(made, width))
        with out.capture() as theirs:
            out.print(made)
        assert ours.get() == theirs.get()
