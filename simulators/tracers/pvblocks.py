"""A PV Blocks system behind its REST interface."""

import json
import re
import uuid
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, Self

import numpy as np

from simulators.device import Clock, Device, Signals
from simulators.sink import Sink

_TOKEN_SECONDS = 3600.0


@dataclass
class Block:
    label: str
    type: str
    sink: Sink
    signals: Signals
    online: bool = True

    @property
    def identifier(self) -> str:
        return str(uuid.uuid5(uuid.NAMESPACE_OID, self.label))


class PvBlocks(Device):
    """Tokens expire after an hour. The sign and units of its readings can be set."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self.blocks: list[Block] = []
        self.key: str | None = None
        """None lets any key in."""
        self.per_volt = self.per_amp = 1.0
        self._tokens: dict[str, float] = {}

    @classmethod
    def joining(cls, neighbour: Device | None, block: Block) -> Self:
        """The system at an address, with one more block."""
        system = neighbour if isinstance(neighbour, cls) else cls(block.sink.clock)
        system.blocks.append(block)
        return system

    def take_request(self, received: bytearray) -> bytes | None:
        head, gap, body = received.partition(b"\r\n\r\n")
        announced = re.search(rb"(?i)\ncontent-length: *(\d{1,9})", head)
        length = int(announced[1]) if announced else 0
        if not gap or len(body) < length:
            return None
        request = bytes(head + gap + body[:length])
        del received[: len(request)]
        return request

    def answer(self, request: bytes) -> bytes:
        head, _, body = request.decode(errors="replace").partition("\r\n\r\n")
        token = re.search(r"(?i)\nauthorization: Bearer (\S+)", head)
        expires = self._tokens.get(token[1], 0.0) if token else 0.0
        try:
            method, path, *_ = head.split()
            logged_in = self.clock.monotonic() < expires
            status, content = self._route(f"{method} {path}", json.loads(body or "{}"), logged_in)
        except (ValueError, KeyError, TypeError):
            status, content = 400, {}
        text = json.dumps(content)
        return (
            f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(text)}\r\n\r\n{text}"
        ).encode()

    def _route(self, target: str, payload: Any, logged_in: bool) -> tuple[int, object]:
        if target == "GET /v1/info":
            return 200, {"version": "v1"}
        if target == "POST /v1/authentication/Login":
            if self.key not in (None, payload["key"]):
                return 401, {"detail": f"no such key: {payload['key']}"}
            token = f"token{len(self._tokens) + 1}"
            self._tokens[token] = self.clock.monotonic() + _TOKEN_SECONDS
            return 200, {"bearer": token}
        if not logged_in:
            return 401, {}
        if target == "GET /v1/Block":
            return 200, [_listed(number, block) for number, block in enumerate(self.blocks, 1)]
        for block in self.blocks:
            if target == f"POST /v1/Hardware/{block.identifier}/sendCommand":
                if not block.online:
                    return 500, {}
                return 200, self.obey(block, payload["CommandName"], payload.get("Parameters"))
        return 404, {}

    def obey(self, block: Block, command: str, parameters: Any) -> object:
        sink = block.sink
        match block.type in ("RR-1720", "RR-1727"), command:
            case True, "ApplyState":
                sink.set_point = {0: 0.0, 1: 0.0, 3: parameters["voltageBias"]}[parameters["state"]]
                sink.on = parameters["state"] != 0
                return {"1": {}}
            case True, "MeasureDirectIvPoint":
                return {"1": {"ivpoint": dict(zip("vi", self._metered(sink), strict=True))}}
            case True, "StartIvCurve":
                return {"1": self._sweep(sink, parameters["points"], parameters["sweepstyle"])}
            case False, "GetTemperatures":
                inputs = "1234" if block.type == "RR-1740" else "12"
                signals = {n: block.signals.get(n, lambda: None)() for n in inputs}
                return {n: {"temperature": degrees} for n, degrees in signals.items()}
        raise KeyError(command)

    def _sweep(self, sink: Sink, points: int, style: int) -> dict[str, list[float]]:
        before, sink.on = (sink.on, sink.set_point), False
        rising = np.linspace(0.0, sink.operating_point()[0], points)
        sink.on, pairs = True, []
        for voltage in {0: rising, 1: rising[::-1]}[style]:
            sink.set_point = float(voltage)
            pairs.append(self._metered(sink))
        sink.on, sink.set_point = before
        return {"Voltages": [v for v, _ in pairs], "Currents": [i for _, i in pairs]}

    def _metered(self, sink: Sink) -> tuple[float, float]:
        v, i = sink.operating_point()
        v, i = sink.metered(v, sink.volt_step), sink.metered(i, sink.amp_step)
        return self.per_volt * v, self.per_amp * i


def _listed(number: int, block: Block) -> dict[str, object]:
    return {
        "id": number,
        "label": block.label,
        "uniqueIdentifier": block.identifier,
        "type": block.type,
        "online": block.online,
        "measurementDevices": [],
        "availableCommands": [],
    }
