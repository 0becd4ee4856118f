"""Write frozen/surface/. Only the release's own Python should run this; see README.md."""

import json
import subprocess
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.release import outputs, signatures
from tests.release.record import FROZEN, thaw
from tests.sites import IVDAQ


def ivdaq(*arguments):
    return subprocess.run([IVDAQ, *arguments], capture_output=True, text=True, check=True)


def on_a_copy(describe):
    with TemporaryDirectory() as folder:
        return describe(thaw(Path(folder)))


if __name__ == "__main__":
    parts = {
        "commands": signatures.commands(),
        "config": signatures.config_keys(),
        "python": signatures.python(signatures.public_names()),
        "store": on_a_copy(outputs.of_store),
        "site": on_a_copy(partial(outputs.of_running_site, ivdaq=ivdaq)),
    }
    (FROZEN / "surface").mkdir(exist_ok=True)
    for part, found in parts.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(x)}" for key, x in found.items())
        (FROZEN / "surface" / f"{part}.json").write_text(f"{{\n{lines}\n}}\n")
