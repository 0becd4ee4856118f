"""Ask the instruments that nothing else is using whether they are still there."""

from contextlib import suppress

from daq.measuring.site import Site
from drivers.errors import InstrumentError, Refused


def call_roll(site: Site) -> None:
    """Relay boards, and whatever serves no sensor or module. Their sessions report the outcome."""
    settings = site.settings
    in_use = {each.instrument for each in settings.sensors.values()}
    in_use |= {each.load for each in settings.modules.values()}
    for name in settings.instruments.keys() - in_use:
        # Afresh, since a gateway may have dropped a connection that was idle.
        with suppress(InstrumentError, Refused), site.sessions[name].use(afresh=True):
            pass
