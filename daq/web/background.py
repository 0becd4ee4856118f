"""Work too slow for a request: done one job at a time, and kept until the store outgrows it."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from daq.web.store import Version
from storage.store.errors import StoreError

log = logging.getLogger(__name__)

Value = TypeVar("Value")
Tell = Callable[[str], None]
"""Takes a few words on how far the work has come."""

# A request waits this long, so that quick work shows no "working" state.
_PATIENCE = 0.3
# A growing store is worked through again only after this many times as long as it last took.
_REST = 20
_RETRY_SECONDS = 10.0


class JobFailed(Exception):
    """The message names the cause."""


@dataclass
class Job(Generic[Value]):
    version: Version
    began: float = field(default_factory=time.time)
    progress: str = "Waiting for other work"
    value: Value | None = None
    error: str | None = None
    rests_until: float = 0.0
    done: threading.Event = field(default_factory=threading.Event)


@dataclass(frozen=True)
class Answer(Generic[Value]):
    value: Value | None
    """None until there is one that is true of this store."""
    as_of: float
    behind: bool
    """Rows have been added since."""
    progress: str | None
    """None unless work goes on."""


class Background(Generic[Value]):
    def __init__(self, kept: int) -> None:
        self._kept = kept
        # By key, least recently asked for first: the last job with a value, and the newest job.
        self._jobs: dict[Hashable, tuple[Job[Value] | None, Job[Value]]] = {}
        self._lock, self._turn = threading.Lock(), threading.Lock()

    def answer(
        self, key: Hashable, version: Version, work: Callable[[Tell], Value]
    ) -> Answer[Value]:
        """Raises JobFailed."""
        with self._lock:
            good, job = self._jobs.pop(key, (None, None))
            if job is None or _is_due(job, version):
                good = job if job and job.value is not None else good
                job = Job(version)
                threading.Thread(target=self._run, args=(key, job, work), daemon=True).start()
            self._jobs[key] = good, job
            if len(self._jobs) > self._kept:
                del self._jobs[next(iter(self._jobs))]
        done = job.done.wait(_PATIENCE if time.time() < job.began + _PATIENCE else 0)
        if done and job.error:
            raise JobFailed(job.error)
        shown = job if done else good
        if shown is None or not version.follows(shown.version):
            return Answer(None, job.began, True, job.progress)
        behind = version != shown.version
        return Answer(shown.value, shown.began, behind, None if done else job.progress)

    def _run(self, key: Hashable, job: Job[Value], work: Callable[[Tell], Value]) -> None:
        def tell(progress: str) -> None:
            job.progress = progress

        with self._turn:
            with self._lock:
                wanted = key in self._jobs
            began = time.monotonic()
            try:
                tell("Reading the store")
                job.value = work(tell) if wanted else None
            except (JobFailed, StoreError, sqlite3.Error, OSError) as error:
                job.error = str(error)
            except Exception as error:
                log.exception("background work failed")
                job.error = f"an internal error, which the server's log shows: {error!r}"
            now = time.monotonic()
            job.rests_until = now + (_RETRY_SECONDS if job.error else _REST * (now - began))
            job.done.set()


def _is_due(job: Job[Value], version: Version) -> bool:
    if not job.done.is_set():
        return False
    if not version.follows(job.version):
        return True
    return (version != job.version or job.value is None) and time.monotonic() > job.rests_until
