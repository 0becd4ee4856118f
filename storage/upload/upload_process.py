"""The process that the daemon starts for one upload.

It prints an empty line for each step and its outcome last. With the daemon gone, printing fails
and so ends it.
"""

import json
import os
import signal
import sqlite3
import sys
from pathlib import Path

from config.upload import Upload
from storage.store.errors import StoreError
from storage.upload.errors import Busy
from storage.upload.sender import upload

# The daemon ends a hung upload sooner; this is for one that has outlived its daemon.
_ORPHAN_SECONDS = 3600


def _step() -> None:
    signal.alarm(_ORPHAN_SECONDS)
    print(flush=True)


def main(text: str) -> int:
    job = json.loads(text)
    settings = Upload.model_validate(job["upload"])
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    _step()
    try:
        done = upload(
            Path(job["store"]), job["site"], settings, Path(job["folder"]), on_progress=_step
        )
    except Busy:
        return os.EX_TEMPFAIL
    except (StoreError, sqlite3.Error, OSError) as error:
        print(error)
        return 1
    print(done.summary())
    return os.EX_OK


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
