"""What tests of every part share."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED_DATA = ROOT.parent / "shared" / "data"
GRIDLET = str(Path(sys.executable).with_name("gridlet"))

needs_shared_data = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="data that may not be redistributed is absent")


def write_scenario(folder, document, name="scenario.yaml"):
    path = Path(folder) / name
    path.write_text(json.dumps(document, indent=1), encoding="utf-8")
    return path


def cli(*arguments, timeout=120, **options):
    """Runs the installed command in a process of its own."""
    command = [GRIDLET, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False, **options)


def run(source, out, *, sets=(), faults=(), **options):
    """Runs a scenario (a dict, a file or a bundled name), inline unless told otherwise, and returns its summary."""
    from gridlet.schemes.loading import load
    from gridlet.testbed.launcher import run_scenario

    return run_scenario(load(source, sets=sets, faults=faults), Path(out), **{"runtime": "inline", **options})
