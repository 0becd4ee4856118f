"""Run the long-term analysis in a process of its own.

There it yields the processor to the daemon, holds up no request, and gives its memory back.
"""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from daq.web.background import JobFailed, Tell
from daq.web.store import Site

TABLES = (
    *("rates", "trends", "coefficients", "days", "months"),
    *("flags", "curves", "tracer", "lifetime", "sensors", "calibrations"),
    *("rating", "matrix", "thermal", "losses", "comparison", "stability"),
    *("events", "uncorrected", "distributions", "linearity"),
)


@dataclass(frozen=True)
class LongTerm:
    """HTML from our own templates, and the rows of each of TABLES."""

    overview: str
    modules: dict[str, str]
    methods: str
    tables: dict[str, list[dict[str, Any]]]


class Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None

    def analyse(self, store: Path, site: Site, control: str | None, tell: Tell) -> LongTerm:
        settings = site.settings.snapshot() if site.settings else None
        job = json.dumps(
            {"store": str(store), "site": site.name, "settings": settings, "control": control}
        )
        # -P, since the current folder may hold a user's own config.py.
        with subprocess.Popen(
            [sys.executable, "-P", "-m", "daq.web.long_term"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            # Ctrl-C is for the server, which then stops this.
            start_new_session=True,
        ) as process:
            self._process = process
            assert process.stdin
            assert process.stdout
            with process.stdin:
                process.stdin.write(job)
            for message in map(json.loads, process.stdout):
                if "result" in message:
                    return LongTerm(**message["result"])
                if "error" in message:
                    raise JobFailed(message["error"])
                tell(message["progress"])
        raise JobFailed(
            f"the analysis ended with status {process.returncode}: see the server's log, "
            "and whether memory ran out"
        )

    def stop(self) -> None:
        if self._process:
            self._process.kill()
