"""Record each call on a site's drivers: what it was given, the bytes it exchanged, its result.

A replay makes the same calls again, so it does not depend on the command that made them. Calls on
one link take turns while they are recorded, since a replay could not interleave them the same way.
"""

import inspect
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

from drivers.errors import InstrumentError
from drivers.instrument import Instrument, Sensor
from drivers.session import Session
from drivers.tracing.transcript import Transcript
from drivers.tracing.values import describe, state_of
from drivers.transports.link import Link, cause_of
from drivers.transports.tap import DriverClock, Tap

WIRE_FAULTS = (InstrumentError, TimeoutError, OSError, Exception)
"""The failures of a wire that the transports tell apart, the narrowest first."""

Outcome = TypeVar("Outcome")


class Recorder:
    """Starts at once, when the work in hand on each link is done. It changes no instrument."""

    def __init__(self, sessions: Iterable[Session[Instrument]]) -> None:
        self.transcript = Transcript()
        self._undo = ExitStack()
        self._lock = threading.Lock()
        self._thread = threading.local()
        by_link = defaultdict(list)
        for session in sessions:
            by_link[session.driver.link].append(session)
        for number, (link, sharing) in enumerate(by_link.items(), start=1):
            with ExitStack() as idle:
                # Loads first: the sweep that is waited for may need a sensor on the same link.
                for session in sorted(sharing, key=lambda each: isinstance(each.driver, Sensor)):
                    idle.enter_context(session.lock)
                idle.enter_context(link.lock)
                self._listen(link, _RecordingTap(f"link{number}", self.transcript), sharing)

    def stop(self) -> None:
        """Waits for nothing: a call under way is left unfinished in the trace."""
        with self._lock:
            self._undo.close()

    def _listen(self, link: Link, tap: "_RecordingTap", sharing: list[Session[Instrument]]) -> None:
        was_used = link.generation > 0
        for session in sharing:
            driver = session.driver
            options = driver.options.model_dump(mode="json", exclude_unset=True, by_alias=True)
            tap.add("options", session.name, options)
            if session.identity:
                tap.add("identity", session.name, session.identity)
            untouched = {} if was_used else state_of(driver)
            tap.states[session.name] = {k: v for k, v in untouched.items() if k[0] == "_"}
            kind = type(driver)
            methods = [x for x in dir(kind) if inspect.isfunction(inspect.getattr_static(kind, x))]
            for method in (name for name in methods if name[0] != "_"):
                self._wrap(link, tap, session.name, driver, method)
            if isinstance(driver.clock, DriverClock):
                self._replace(driver.clock, "note", self._note_time)
        if was_used:
            tap.add("state", None, state_of(link))
        for method in ("open", "close", "abandon"):
            self._wrap(link, tap, None, link, method)
        self._replace(link, "tap", tap)

    def _replace(self, owner: object, name: str, value: object) -> None:
        own = vars(owner)
        with self._lock:
            if name in own:
                self._undo.callback(setattr, owner, name, own[name])
            else:
                self._undo.callback(delattr, owner, name)
            setattr(owner, name, value)

    def _wrap(
        self, link: Link, tap: "_RecordingTap", name: str | None, owner: object, method: str
    ) -> None:
        """`name` is the instrument's, or None for the link itself."""
        real = getattr(owner, method)

        def recorded(*arguments: object, **keywords: object) -> object:
            call = partial(real, *arguments, **keywords)
            if getattr(self._thread, "tap", None):
                return call()
            if self.transcript.is_full:
                self.stop()
                return call()
            with link.lock:
                self._thread.tap = tap
                try:
                    tap.begin(name, owner, method, arguments, keywords)
                    return tap.end(name, owner, call)
                finally:
                    self._thread.tap = None

        self._replace(owner, method, recorded)

    def _note_time(self, now: float) -> None:
        if tap := getattr(self._thread, "tap", None):
            tap.readings.append(now)


class _RecordingTap(Tap):
    def __init__(self, label: str, transcript: Transcript) -> None:
        self._label, self._transcript = label, transcript
        self.readings: list[float] = []
        """Of the drivers' clock, since the last event."""
        self.states: dict[str, dict[str, Any]] = {}
        """Each driver's, as a replay would have it by now."""

    def add(self, kind: str, *details: object) -> None:
        if self.readings:
            self._transcript.add(self._label, "clock", *self.readings)
            self.readings.clear()
        self._transcript.add(self._label, kind, *details)

    def begin(
        self,
        name: str | None,
        owner: object,
        method: str,
        arguments: tuple[object, ...],
        keywords: dict[str, object],
    ) -> None:
        if name:
            known = self.states[name].items()
            if changed := dict(each for each in state_of(owner).items() if each not in known):
                self.add("state", name, changed)
        named = {key: describe(value) for key, value in keywords.items()}
        given = [list(map(describe, arguments)), named][: 2 if named else bool(arguments)]
        self.add("call", name, method, *given)

    def end(self, name: str | None, owner: object, call: Callable[[], Outcome]) -> Outcome:
        try:
            result = call()
        except Exception as error:
            self.add("raised", type(error).__name__, str(error))
            raise
        finally:
            if name:
                self.states[name] = state_of(owner)
        self.add("gave", describe(result))
        return result

    def open(self, action: Callable[[], None]) -> None:
        self.add("open")
        self._attempt("open", action)

    def send(self, data: bytes, action: Callable[[], None]) -> None:
        self.add(">", data)
        self._attempt("send", action)

    def receive(self, action: Callable[[], bytes]) -> bytes:
        if received := self._attempt("receive", action):
            self.add("<", received)
        else:
            self.add("silence")
        return received

    def unasked(self, action: Callable[[], bytes]) -> bytes:
        if received := self._attempt("unasked", action):
            self.add("unasked", received)
        return received

    def overhear(self, data: bytes) -> None:
        if not self._transcript.is_full:
            self._transcript.add(self._label, "heard", data)

    def fetch(self, request: bytes, action: Callable[[], bytes]) -> bytes:
        hide = self._transcript.secrets.out_of_message
        self.add(">", shown := hide(request))
        reply = self._attempt("receive", action)
        self.add("<", hide(reply, answers_a_login=shown != request))
        return reply

    def secret(self, action: Callable[[], str]) -> str:
        self._transcript.secrets.learn(secret := self._attempt("secret", action))
        return secret

    def _attempt(self, step: str, action: Callable[[], Outcome]) -> Outcome:
        try:
            return action()
        except Exception as error:
            kind = next(each for each in WIRE_FAULTS if isinstance(error, each))
            self.add("fault", step, kind.__name__, cause_of(error))
            raise
