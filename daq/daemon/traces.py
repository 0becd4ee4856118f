"""Record a site's wires for a command, whether in the daemon or in the command's own process."""

import threading

from daq.daemon.control import ControlError, Message
from daq.measuring.site import Site
from drivers.tracing.recorder import Recorder

# So that a reply stays within the limit of a message, however much of it JSON must escape.
_PAGE_CHARACTERS = 500_000


class Traces:
    """One at a time. The text goes back to the command, since the daemon writes no user's file."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._number = 0
        self._recorder: Recorder | None = None
        self._text = ""

    def answer(self, site: Site, request: Message) -> Message:
        """Without a `number` it starts a trace. With one it ends that, and gives its next page."""
        with self._lock:
            if "number" not in request:
                # The command that started the last one may have been killed.
                self._stop()
                self._number += 1
                self._recorder = Recorder(site.sessions.values())
                return {"number": self._number}
            if request["number"] != self._number:
                raise ControlError("the trace was lost: another began, or the daemon restarted")
            is_cut = bool(self._recorder and self._recorder.transcript.is_full)
            if recorder := self._stop():
                if is_cut:
                    recorder.transcript.add("-", "cut")
                self._text = recorder.transcript.text()
            page, self._text = self._text[:_PAGE_CHARACTERS], self._text[_PAGE_CHARACTERS:]
            return {"text": page, "is_cut": is_cut, "is_last": not self._text}

    def _stop(self) -> Recorder | None:
        recorder, self._recorder = self._recorder, None
        if recorder:
            recorder.stop()
        return recorder
