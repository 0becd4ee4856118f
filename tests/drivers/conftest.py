from contextlib import ExitStack

import pytest

from config.settings import Instrument
from daq.measuring.clock import SystemClock
from drivers.catalogue import build
from drivers.session import Session
from drivers.transports.link import Links
from simulators.modules import Module
from simulators.sink import IDEAL, Sink
from simulators.wires import PtyWire, TcpWire


@pytest.fixture
def clock():
    return SystemClock()


@pytest.fixture
def sink(clock):
    """A load's noise-free power stage, on the default module at 1000 W/m² and 25 °C."""
    return Sink(clock, Module(lambda: (1000.0, 25.0)), noise=0, volt_step=1e-4, habits=IDEAL)


@pytest.fixture
def serve():
    """Put a simulated device on a wire, and give its address.

    `form` is the address with {port} for a loopback socket, or {path} for a pty.
    """
    with ExitStack() as wires:

        def put(device, form="TCPIP::127.0.0.1::{port}::SOCKET"):
            if "{path}" in form:
                return form.format(path=wires.enter_context(PtyWire(device)).path)
            return form.format(port=wires.enter_context(TcpWire(device)).port)

        yield put


@pytest.fixture
def connect(clock, serve):
    """A real driver's session, from the keys of its `[instruments.NAME]` table."""
    links = Links(clock)

    def session(driver, address, **options):
        settings = Instrument(driver=driver, address=address, **options)
        return Session("dut", build(settings, links))

    yield session
    links.close()
