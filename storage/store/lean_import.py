"""Load sqlite-utils without what it would load beside it."""

import sys


def import_sqlite_utils() -> None:
    """It takes numpy and pandas whenever it can, for column types that we never use."""
    hidden = [name for name in ("numpy", "pandas") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import sqlite_utils  # noqa: F401
    finally:
        for name in hidden:
            del sys.modules[name]
