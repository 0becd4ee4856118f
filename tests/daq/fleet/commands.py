"""The command in this process, which spares each call its imports."""

import io
import json
from contextlib import redirect_stdout

from daq.cli import app


def run(*arguments):
    """Returns what it printed. Its errors are raised."""
    with redirect_stdout(io.StringIO()) as out:
        app([str(each) for each in arguments], standalone_mode=False)
    return out.getvalue()


def analysed(what, *places, options=()):
    """By site, and without the spread, which depends on what else is there."""
    lines = (
        x
        for db in places
        for x in run("analyze", what, "--db", db, "--json", *options).splitlines()
    )
    rows = [json.loads(line) | {"modules_median": None, "modules_sd": None} for line in lines]
    return sorted(rows, key=lambda row: row["site"])
