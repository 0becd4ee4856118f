"""Run tasks on a Dask cluster, and say what is wrong with one rather than wait for ever."""

import asyncio
import logging
import pickle
import secrets
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker, Security
from distributed.comm.core import connect

from daq.fleet.versions import versions, versions_beside
from storage.fleet.dataset import DataSet
from storage.fleet.tasks import Runner, Task
from storage.store.errors import StoreError

# Enough to keep hundreds of workers busy, and few enough to spare the scheduler's memory.
_IN_FLIGHT = 1000
_POLL_SECONDS = 1.0
_IMPORT_SECONDS = 60.0


class ClusterError(StoreError):
    """The cluster cannot do the work; the message names the cause and the cure."""


@contextmanager
def on_cluster(address: str, data: DataSet, warn: Callable[[str], None]) -> Iterator[Runner]:
    # Dask logs, with a traceback, what it also raises, and warns of versions that do not matter.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", module="distributed")
    patience = float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))
    try:
        asyncio.run(asyncio.wait_for(_greet(address), patience))
        client = Client(address, timeout=patience, set_as_default=False, name="ivdaq")
    except Exception as error:
        # Whatever answers on a wrong port can raise nearly anything.
        why = "" if isinstance(error, OSError) else f" ({_line(error)})"
        raise ClusterError(
            f"cannot reach a Dask scheduler at {address}{why}; start one with `dask scheduler`, "
            "and give the address that it prints"
        ) from None
    try:
        cluster = _Cluster(client, address, patience, warn)
        cluster.check_workers(data)
        yield cluster.run
    finally:
        with suppress(Exception):
            client.close(timeout=min(patience, 5))


async def _greet(address: str) -> None:
    """A client waits for ever on a port where something else listens, such as the dashboard."""
    line = await connect(address, **Security().get_connection_args("client"))
    await line.close()


class _Cluster:
    def __init__(
        self, client: Client, address: str, patience: float, warn: Callable[[str], None]
    ) -> None:
        self._client, self._address, self._patience, self._warn = client, address, patience, warn
        self._call, self._versions = _by_value(), versions()
        self._idle_since: float | None = None

    def check_workers(self, data: DataSet) -> None:
        """Before any file is changed. Each task checks again, for a worker that joins later."""
        while not self._has_workers():
            time.sleep(_POLL_SECONDS / 5)
        with self._connected():
            replies = self._client.run(
                self._call,
                self._versions,
                pickle.dumps(partial(versions_beside, data)),
                on_error="ignore",
                callback_timeout=self._patience + _IMPORT_SECONDS,
            )
        others = {
            f"{name} {theirs} (here {self._versions[name]})"
            for worker, reply in replies.items()
            for name, theirs in _opened(reply, worker).items()
            if theirs != self._versions[name]
        }
        if others:
            self._warn(f"results may differ slightly: workers have {', '.join(sorted(others))}")

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        waiting, run = enumerate(tasks), secrets.token_hex(4)
        ended: SimpleQueue[Future[Any]] = SimpleQueue()
        flying: dict[Future[Any], int] = {}
        while True:
            for index, task in islice(waiting, _IN_FLIGHT - len(flying)):
                with self._connected():
                    future = self._client.submit(
                        self._call, self._versions, pickle.dumps(task), key=f"ivdaq-{run}-{index}"
                    )
                future.add_done_callback(ended.put)
                flying[future] = index
            if not flying:
                return
            try:
                future = ended.get(timeout=_POLL_SECONDS)
            except Empty:
                self._has_workers()
                continue
            yield flying.pop(future), _opened(self._reply(future))

    def _reply(self, future: "Future[Any]") -> tuple[str, str, Any]:
        """A result that was lost with its worker is worked out again, so this may take time."""
        while True:
            with self._connected():
                try:
                    return future.result(timeout=_POLL_SECONDS * 5)  # type: ignore[no-any-return]
                except TimeoutError:
                    pass
                except KilledWorker:
                    raise ClusterError(
                        "several workers died on the same task; see their logs, and give them "
                        "more memory"
                    ) from None
            self._has_workers()

    def _has_workers(self) -> bool:
        """Raises once there has been none for too long."""
        with self._connected():
            workers = self._client.nthreads(callback_timeout=self._patience)
        if workers:
            self._idle_since = None
            return True
        self._idle_since = self._idle_since or time.monotonic()
        if time.monotonic() - self._idle_since > self._patience:
            raise ClusterError(
                f"the scheduler has had no worker for {self._patience:g} s; start some with "
                f"`dask worker {self._address}`, and run this again"
            )
        return False

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except ClusterError:
            raise
        except (Exception, CancelledError) as error:
            raise ClusterError(
                f"lost the cluster at {self._address} ({_line(error)}); see the scheduler's log, "
                "and run this again"
            ) from None


def _by_value() -> Callable[[dict[str, str], bytes], tuple[str, str, Any]]:
    """An inner function travels whole, so it runs, and can say so, where ivdaq is missing.

    Tasks and results are opaque bytes, so the scheduler needs no ivdaq at all.
    """

    def call(ours: dict[str, str], task: bytes) -> tuple[str, str, Any]:
        import logging
        import pickle
        import socket

        host = socket.gethostname()
        cure = "install the same ivdaq[fleet] on every worker"
        try:
            import pyarrow  # noqa: F401

            from daq.fleet.versions import versions
            from storage.store.errors import StoreError

            theirs = versions()["ivdaq"]
        except ImportError as error:
            shadow = "start it in a folder with no config.py"
            return host, f"cannot load ivdaq ({error}); {cure}, and {shadow}", None
        if theirs != ours["ivdaq"]:
            return host, f"has ivdaq {theirs}, not {ours['ivdaq']}; {cure}", None
        try:
            return host, "", pickle.dumps(pickle.loads(task)())
        except StoreError as error:
            return host, f"failed: {error}", None
        except Exception as error:
            logging.getLogger("distributed.worker").exception("an ivdaq task failed")
            return host, f"failed with {type(error).__name__}; its log has the details", None

    return call


def _opened(reply: tuple[str, str, Any], worker: str = "") -> Any:
    host, problem, result = reply
    if problem:
        raise ClusterError(
            f"{f'the worker {worker}' if worker else 'a worker'} on {host} {problem}"
        )
    return pickle.loads(result)


def _line(error: BaseException) -> str:
    text = str(error).strip().partition("\n")[0][:200]
    return text if text and text.isprintable() else type(error).__name__
