"""Upload on a schedule, in a child process, so that no network ever delays a sweep."""

import json
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from config.loading import Config
from daq.daemon.systemd_notify import child_environment

log = logging.getLogger(__name__)

FIRST_SECONDS = 10.0
RETRY_SECONDS = 60.0
HUNG_SECONDS = 1800.0
_NICENESS = 15
_KEPT_BYTES = 4096


class Uploader:
    """Does nothing for a site without `[upload]`. No method blocks or raises."""

    def __init__(self, config: Config, now: Callable[[], float] = time.monotonic) -> None:
        self.fault: str | None = None
        """Why the last upload failed; None if it did not."""
        self._config, self._now = config, now
        self._child: subprocess.Popen[bytes] | None = None
        self._killed: list[subprocess.Popen[bytes]] = []
        self._said = b""
        self._failures = 0
        self._heard = self._started = now()
        self._due = now() + min(FIRST_SECONDS, self._every)

    def tend(self) -> None:
        """Start an upload if one is due, and see to the one under way."""
        self._killed = [child for child in self._killed if child.poll() is None]
        if self._child:
            self._watch(self._child)
        elif self._config.settings.upload and self._now() >= self._due:
            self._start()

    def reconfigure(self, config: Config) -> None:
        """Other upload settings end an upload under way, and are tried soon."""
        changed = _job(config) != _job(self._config)
        self._config = config
        if changed:
            self._kill()
            self.fault, self._failures = None, 0
            self._due = self._now() + min(FIRST_SECONDS, self._every)

    def stop(self) -> None:
        """An upload can be cut off at any point: the next one carries on."""
        self._kill()
        self._due = float("inf")
        for child in self._killed:
            with suppress(subprocess.TimeoutExpired):
                child.wait(1)

    @property
    def _every(self) -> float:
        upload = self._config.settings.upload
        return upload.every if upload else FIRST_SECONDS

    def _start(self) -> None:
        self._said = b""
        self._heard = self._started = self._now()
        try:
            # -P keeps the working folder, which may hold a user's config.py, off the import path.
            self._child = child = subprocess.Popen(
                [sys.executable, "-P", "-m", "storage.upload.upload_process", _job(self._config)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=child_environment(),
                process_group=0,
            )
        except OSError as error:
            self._failed(f"its process could not start: {error.strerror}")
            return
        assert child.stdout
        os.set_blocking(child.stdout.fileno(), False)
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, _NICENESS)

    def _watch(self, child: subprocess.Popen[bytes]) -> None:
        """The child prints an empty line for each step, and its outcome last."""
        assert child.stdout
        status = child.poll()
        if said := child.stdout.read():
            self._said = (self._said + said)[-_KEPT_BYTES:]
            self._heard = self._now()
        if status is None:
            if self._now() - self._heard > HUNG_SECONDS:
                self._kill()
                self._failed(f"it made no progress for {HUNG_SECONDS / 60:.0f} min and was ended")
            return
        child.stdout.close()
        self._child = None
        outcome = self._said.decode(errors="replace").strip().rpartition("\n")[2]
        if status == os.EX_OK:
            self._succeeded(outcome)
        elif status == os.EX_TEMPFAIL:
            self._due = self._now() + min(RETRY_SECONDS, self._every)
        else:
            self._failed(outcome if status > 0 and outcome else f"it ended with status {status}")

    def _succeeded(self, outcome: str) -> None:
        if self.fault:
            log.info("upload works again after %d failed attempt(s)", self._failures)
        if outcome:
            log.info("upload: %s", outcome)
        self.fault, self._failures = None, 0
        self._due = self._started + self._every

    def _failed(self, why: str) -> None:
        if why != self.fault:
            log.error("upload failed, and will be tried again: %s", why)
        self._due = self._now() + min(RETRY_SECONDS * 2 ** min(self._failures, 20), self._every)
        self.fault = why
        self._failures += 1

    def _kill(self) -> None:
        """A process stuck on a dead network mount outlives SIGKILL, so it is reaped later."""
        if child := self._child:
            assert child.stdout
            child.kill()
            child.stdout.close()
            self._killed.append(child)
            self._child = None


def _job(config: Config) -> str:
    """All that the child needs, so that it never reads a config file that is half edited."""
    upload = config.settings.upload
    return json.dumps(
        {
            "store": str(config.store_path),
            "site": config.settings.site.name,
            "folder": str(config.path.parent),
            "upload": upload and upload.model_dump(mode="json", exclude_none=True),
        }
    )
