"""The daemon's log: one line an event, on standard error."""

import logging
import os
import sys
import time

_PRIORITIES = {logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


class _JournalFormatter(logging.Formatter):
    """The journal stamps each line itself, and takes its priority from a prefix."""

    def format(self, record: logging.LogRecord) -> str:
        priority = _PRIORITIES.get(record.levelno, 2)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).split("\n"))


def to_standard_error() -> None:
    stream = os.fstat(sys.stderr.fileno())
    formatter: logging.Formatter = _JournalFormatter()
    if os.environ.get("JOURNAL_STREAM") != f"{stream.st_dev}:{stream.st_ino}":
        formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
        formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("daq").setLevel(logging.INFO)
    # A log on a full disk must not add a traceback to every line.
    logging.raiseExceptions = False
