import argparse
import importlib
import os
import platform
import sys
import tempfile
from pathlib import Path

PARTS = ("curves", "fit", "reprocess", "store_size", "commands", "site", "growth", "fleet")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    # As the `ivdaq` command does, and before numpy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from benchmarks.curve_data import DATA

    if not DATA.is_dir() and set(parts) - {"commands", "site"}:
        parser.error("real curves are needed: set IVDAQ_DATA to the folder that holds sdle-sunsvoc")
    print(f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}\n")
    print("| Work | ivdaq | Peer or floor | Target | Met |\n|---|---|---|---|---|", flush=True)
    missed = False
    for part in parts:
        with tempfile.TemporaryDirectory(prefix="ivdaq-speed-") as scratch:
            for *cells, met in importlib.import_module(f"benchmarks.speed.{part}").rows(
                Path(scratch)
            ):
                verdict = "" if met is None else "yes" if met else "**no**"
                print("|", " | ".join([*cells, verdict]), "|", flush=True)
                missed |= met is not None and not met
    sys.exit(missed)


if __name__ == "__main__":
    main()
