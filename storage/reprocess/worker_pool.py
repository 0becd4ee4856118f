"""Worker processes that read a store and answer in order.

Not ProcessPoolExecutor, whose workers share one pipe: if one is killed while it answers, as when
memory runs out, the pool waits for the rest for ever. With answers of our size on Python 3.11,
2 of 40 kills at random moments hung it. Here each worker has its own pipes, is started again if
it dies, and ends as soon as its parent does.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar

from sqlite_utils import Database

from storage.store.database import path_of
from storage.store.errors import StoreError

Item = TypeVar("Item")
Answer = TypeVar("Answer")
Work = Callable[[Database, Item], Answer]
"""Must pickle. It is sent to each worker once, so it may carry what all items share."""

# One writer keeps up with about this many.
_MOST = 8
_MEMORY_FOR_EACH = 400_000_000
_TUNING = {
    "OPENBLAS_NUM_THREADS": "1",
    # Or glibc returns each batch's arrays to the kernel, and mapping them again takes a tenth.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(_MEMORY_FOR_EACH),
}


def usable_cores() -> int:
    """One worker for each core, as far as a small controller's memory allows."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(min(cores, memory // _MEMORY_FOR_EACH, _MOST), 1)


class Workers:
    """With a `count` under 2 there are none, and the work is done in this process."""

    def __init__(self, db: Database, count: int = 1) -> None:
        self._db = db
        self._all = [_Worker(path_of(db)) for _ in range(count)]
        self._idle = queue.SimpleQueue[_Worker]()
        for worker in self._all:
            self._idle.put(worker)
        # Each thread only waits for a worker.
        self._threads = ThreadPoolExecutor(count) if count > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._all:
            worker.dismiss()
        if self._threads:
            self._threads.shutdown(cancel_futures=True)
        for worker in self._all:
            worker.reap()

    def map(self, work: Work[Item, Answer], items: Iterable[Item]) -> Iterator[Answer]:
        """The answers in order. Only a few items are taken ahead of them."""
        if self._threads is None:
            yield from (work(self._db, item) for item in items)
            return
        asked = deque[Future[Answer]]()
        for item in items:
            asked.append(self._threads.submit(self._ask, work, item))
            if len(asked) > 2 * len(self._all):
                yield asked.popleft().result()
        while asked:
            yield asked.popleft().result()

    def _ask(self, work: Work[Item, Answer], item: Item) -> Answer:
        worker = self._idle.get()
        try:
            return worker.ask(work, item)
        finally:
            self._idle.put(worker)


class _Worker:
    """A process, started when it is first needed and again if it dies."""

    def __init__(self, store: Path) -> None:
        self._store = store
        self._process: subprocess.Popen[bytes] | None = None
        self._work: object = None
        self._dismissed = False
        self._starting = threading.Lock()

    def ask(self, work: Work[Item, Answer], item: Item) -> Answer:
        for _ in range(2):
            process = self._running()
            assert process.stdin
            assert process.stdout
            task = pickle.dumps((None if work is self._work else work, item))
            try:
                process.stdin.write(len(task).to_bytes(8) + task)
                process.stdin.flush()
                self._work = work
                answer: Answer | Exception = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                self.reap()
                continue
            if isinstance(answer, Exception):
                raise answer
            return answer
        status = process.returncode
        how = f"signal {-status}" if status < 0 else f"status {status}"
        raise StoreError(
            f"a worker process ended twice over the same sweeps, with {how}; "
            "if memory ran out, run the command again with --jobs 1"
        )

    def dismiss(self) -> None:
        with self._starting:
            self._dismissed = True
            if process := self._process:
                process.kill()

    def reap(self) -> None:
        process, self._process, self._work = self._process, None, None
        if process:
            # Leaving the block closes its pipes and waits for it.
            with suppress(BrokenPipeError), process:
                process.kill()

    def _running(self) -> subprocess.Popen[bytes]:
        with self._starting:
            if self._dismissed:
                raise StoreError("the work was called off")
            # -P keeps a user's config.py off the import path, and the group keeps Ctrl-C away.
            self._process = self._process or subprocess.Popen(
                [sys.executable, "-P", "-m", "storage.reprocess.worker_process", self._store],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _TUNING,
                process_group=0,
            )
            return self._process
