import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50)
settings.load_profile("seeded")

IVDAQ = Path(sys.executable).with_name("ivdaq")


@pytest.fixture(scope="session")
def data():
    """The folder of real measurements, which are not part of the project."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("IVDAQ_DATA", beside))
    if not folder.is_dir():
        pytest.skip("real measurements are absent: set IVDAQ_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def ivdaq():
    """Run the installed command to its end, and expect an exit status."""

    def run(*arguments, status=0, **options):
        done = subprocess.run(
            [IVDAQ, *map(str, arguments)], capture_output=True, text=True, check=False, **options
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run
