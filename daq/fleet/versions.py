"""The versions that results depend on, which a cluster's workers should share."""

from functools import cache
from importlib.metadata import version

from processing.curve import ALGORITHM


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", "pvlib")}
    return {"ivdaq": f"{version('ivdaq')} with algorithm {ALGORITHM}", **libraries}


def versions_beside(data_set: object) -> dict[str, str]:
    """A worker opens the data set as it unpickles this call, which shows that it can."""
    return versions()
