"""Devices behind pyvisa-sim, so that the real drivers reach them with no socket between."""

import tempfile
from collections import deque
from collections.abc import Mapping
from pathlib import Path

import pyvisa
import pyvisa_sim.devices
from pyvisa import rname

from simulators.device import Device


class _SimDevice(pyvisa_sim.devices.Device):  # type: ignore[misc]
    """pyvisa-sim's own devices can only repeat fixed replies."""

    def __init__(self, name: str, device: Device) -> None:
        super().__init__(name, b";")
        for kind in ("TCPIP SOCKET", "TCPIP INSTR", "ASRL INSTR", "USB INSTR", "GPIB INSTR"):
            self.add_eom(kind, "\n", "\n")
        self._device = device
        self._received = bytearray()
        self._replies: deque[bytes] = deque()

    def write(self, data: bytes) -> None:
        self._received += data
        self._replies.extend(self._device.replies(self._received))

    def read(self) -> tuple[bytes, bool]:
        return (self._replies.popleft(), True) if self._replies else (b"", False)


def resource_manager(devices: Mapping[str, Device]) -> pyvisa.ResourceManager:
    """A pyvisa-sim manager that holds these devices, by VISA address."""
    # pyvisa keeps one back end for each file name, so each manager needs a file of its own.
    with tempfile.TemporaryDirectory() as folder:
        definition = Path(folder) / "instruments.yaml"
        definition.write_text('spec: "1.1"\ndevices: {}\nresources: {}\n')
        manager = pyvisa.ResourceManager(f"{definition}@sim")
    for address, device in devices.items():
        name = rname.to_canonical_name(address)
        manager.visalib.devices.add_device(name, _SimDevice(name, device))  # type: ignore[attr-defined]
    return manager
