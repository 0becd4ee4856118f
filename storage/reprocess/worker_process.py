"""One of the pool's workers: answers the tasks on its standard input, until that closes."""

import gc
import os
import pickle
import queue
import signal
import sys
import threading
from pathlib import Path
from typing import Any

from storage.store.lean_import import import_sqlite_utils

# Below a daemon's threads, so that its sweeps start on time.
_NICENESS = 10
# A batch keeps many small objects alive and makes no cycles, so looking for them often is waste.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def _listen(tasks: queue.SimpleQueue[bytes]) -> None:
    """On a thread of its own, to notice in mid-task that the parent has gone."""
    read = sys.stdin.buffer.read
    while (size := int.from_bytes(read(8))) and len(task := read(size)) == size:
        tasks.put(task)
    os._exit(0)


def main(store: Path) -> None:
    os.nice(_NICENESS)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    tasks = queue.SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=[tasks], daemon=True).start()
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    import_sqlite_utils()
    from storage.store.database import open_for_reading

    db = None
    work: Any = None
    while True:
        try:
            new, item = pickle.loads(tasks.get())
            db, work = db or open_for_reading(store), new or work
            answer = work(db, item)
        except Exception as error:
            answer = error
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
