"""Tell someone of an alarm: run a command, or post to a webhook."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from typing import Literal, NamedTuple

from config.alarms import Alarms, check_webhook
from daq.daemon.systemd_notify import child_environment

_SECONDS = 20.0


class Undelivered(Exception):
    """The message names neither the webhook nor the command's arguments: they may hold tokens."""


class Notice(NamedTuple):
    site: str
    alarm: str
    state: Literal["raised", "cleared"]
    message: str
    time: str

    def as_json(self) -> bytes:
        # Chat services show `text`.
        text = f"{self.site}: {self.state}: {self.message}"
        return json.dumps({**self._asdict(), "text": text}).encode()


def run_command(settings: Alarms, notice: Notice) -> None:
    """No shell is involved, so names and messages stay text."""
    if not settings.command:
        return
    environment = child_environment()
    for name, value in notice._asdict().items():
        environment[f"IVDAQ_{name.upper()}"] = value.replace("\0", "")
    program = settings.program
    try:
        child = subprocess.Popen(
            settings.command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=environment,
            process_group=0,
        )
    except (OSError, ValueError) as error:
        raise Undelivered(f"cannot run {program}: {getattr(error, 'strerror', error)}") from None
    try:
        child.communicate(notice.as_json(), _SECONDS)
    except subprocess.TimeoutExpired:
        with suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL)
        child.wait()
    if child.returncode:
        raise Undelivered(f"{program} failed or hung (status {child.returncode})")


def call_webhook(settings: Alarms, notice: Notice) -> None:
    if not (settings.webhook or settings.webhook_env):
        return
    # Here, so that a site without a webhook is spared their memory.
    import urllib.error
    import urllib.request
    from http.client import HTTPException

    try:
        url = check_webhook(settings.webhook or os.environ.get(settings.webhook_env or "", ""))
    except ValueError as error:
        raise Undelivered(f"the address in ${settings.webhook_variable} {error}") from None
    request = urllib.request.Request(url, notice.as_json(), {"Content-Type": "application/json"})
    # Left to itself, urllib follows a redirect with a GET that has no body, and calls that success.
    stay = urllib.request.HTTPRedirectHandler()
    stay.redirect_request = lambda *_, **__: None  # type: ignore[method-assign]
    try:
        urllib.request.build_opener(stay).open(request, timeout=_SECONDS).close()
    except urllib.error.HTTPError as error:
        error.close()
        moved = ", a redirect: give its new address" if 300 <= error.code < 400 else ""
        raise Undelivered(f"the webhook answered with status {error.code}{moved}") from None
    except urllib.error.URLError as error:
        raise Undelivered(f"the webhook cannot be reached: {error.reason}") from None
    except (OSError, HTTPException, ValueError) as error:
        raise Undelivered(f"the webhook failed: {type(error).__name__}") from None
