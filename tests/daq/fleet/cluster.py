"""A Dask scheduler and its workers, as processes on loopback."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from distributed import Client

from tests.sites import free_port

DASK = Path(sys.executable).with_name("dask")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        port = free_port()
        self.folder, self.address, self.workers = folder, f"tcp://127.0.0.1:{port}", {}
        # The scheduler needs no ivdaq.
        self.scheduler = self._start("scheduler", "--port", str(port), PYTHONPATH=self.lacking())
        self.client = Client(self.address, set_as_default=False)

    def _start(self, *arguments, **environment):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        environment = os.environ | {"TMPDIR": self.folder} | environment
        return subprocess.Popen(
            [DASK, *arguments, *LOOPBACK], cwd=self.folder, env=environment, **quiet
        )

    def lacking(self):
        """A folder for PYTHONPATH that hides ivdaq."""
        (folder := self.folder / "lacking").mkdir(exist_ok=True)
        for name in ("daq", "storage"):
            (folder / f"{name}.py").write_text(
                f"raise ModuleNotFoundError('No module named {name}')"
            )
        return folder

    def fill(self, count, **environment):
        """Each worker signs its S3 requests with its own name."""
        while len(self.workers) < count:
            name = f"worker-{os.urandom(4).hex()}"
            options = [self.address, "--no-nanny", "--nthreads", "1", "--name", name]
            self.workers[name] = self._start(
                "worker", *options, AWS_ACCESS_KEY_ID=name, **environment
            )
        while {x["name"] for x in self.client.scheduler_info()["workers"].values()} != set(
            self.workers
        ):
            assert all(worker.poll() is None for worker in self.workers.values())
            time.sleep(0.05)

    def kill(self, *names):
        for worker in [self.workers.pop(name) for name in names or list(self.workers)]:
            worker.kill()
            assert worker.wait() == -signal.SIGKILL

    def close(self):
        self.client.close()
        self.kill()
        self.scheduler.kill()
        self.scheduler.wait()
