import pytest

from simulators.modbus import Bus


@pytest.fixture
def read():
    """Some channels of a session's sensor, as (raw, fault) in the order asked."""

    def channels(session, *names):
        with session.use(urgent=True) as sensor:
            found = sensor.read(names)
        return found[names[0]] if len(names) == 1 else [found[name] for name in names]

    return channels


@pytest.fixture
def on_bus(clock, serve, connect):
    """A driver's session with one simulated unit on RS-485, and the bus."""

    def session(driver, device, unit=1, **options):
        bus = Bus(clock, {unit: device}, rtu=True)
        return connect(driver, serve(bus, "{path}"), unit=unit, timeout="5 s", **options), bus

    return session
