"""The analyses of a store, one module at a time. docs/analysis.md gives the methods.

`records` reads a store and `prepare` makes a `Record` from tables of any origin. The other
functions take a record, do no I/O (but for `availability_slots`, `overlay` and `sensor_drift`),
and return plain frozen results, so they can run in another process. None raises for lack of data:
the numbers are then None and `warnings` says why.
"""

from daq.analysis.coefficients import Coefficient, coefficients
from daq.analysis.degradation import METHODS, Rate, Spread, across_modules, degradation
from daq.analysis.lifetime import Lifetime, Outlook, lifetime, lifetime_from_constants
from daq.analysis.linearity import Linearity, linearity
from daq.analysis.loading import Request, availability_slots, records
from daq.analysis.overlay import Overlaid, overlay
from daq.analysis.performance import Performance, Period, performance
from daq.analysis.preparing import prepare
from daq.analysis.record import Record, System
from daq.analysis.sensors import Drift, sensor_drift
from daq.analysis.shared_steps import with_shared_steps

__all__ = [
    "METHODS",
    "Coefficient",
    "Drift",
    "Lifetime",
    "Linearity",
    "Outlook",
    "Overlaid",
    "Performance",
    "Period",
    "Rate",
    "Record",
    "Request",
    "Spread",
    "System",
    "across_modules",
    "availability_slots",
    "coefficients",
    "degradation",
    "lifetime",
    "lifetime_from_constants",
    "linearity",
    "overlay",
    "performance",
    "prepare",
    "records",
    "sensor_drift",
    "with_shared_steps",
]
