"""Paths as people write them in a config or a credentials file."""

from pathlib import Path


def located(written: str | Path, folder: Path = Path()) -> Path:
    """`~` is a home folder, and a relative path starts from `folder`. Raises ValueError."""
    try:
        return folder / Path(written).expanduser()
    except RuntimeError:
        home = Path(written).parts[0]
        raise ValueError(f"this machine has no home folder {home}: write the whole path") from None
