"""Debian file systems for the emulated machines. Building one needs root and `mmdebstrap`."""

import argparse
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
SUITE, PYTHON = "bookworm", "3.11"
PINNED = ["--constraint", CHECKOUT / "requirements-dev.txt"]


def arguments(description, *programs):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="for the images, which a later run uses again")
    parser.add_argument("--mirror", help="Debian's packages; by default this machine's own source")
    if missing := [each for each in ("mmdebstrap", *programs) if not shutil.which(each)]:
        parser.error(f"install {' and '.join(missing)} first")
    return parser


def run(*command, **options):
    return subprocess.run([str(each) for each in command], check=True, **options)


def pip(*command):
    run(sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *command)


def bootstrap(root, architecture, variant, packages, mirror=None):
    options = [f"--arch={architecture}", f"--variant={variant}", f"--include={','.join(packages)}"]
    run("mmdebstrap", "--quiet", *options, SUITE, root, mirror or _own_mirror())


def _own_mirror():
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    if found := run(*query, capture_output=True, text=True).stdout.split():
        return found[0]
    sys.exit("apt knows no Debian mirror on this machine: give one with --mirror")
