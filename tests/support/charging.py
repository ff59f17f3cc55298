"""The example scheme, installed for one test. It needs no solver, so its runs are quick and easy to work out."""

import csv
import os
import shutil
import time
import tomllib

from support.run import ROOT

EXAMPLE = ROOT / "examples" / "charging"

# Stands in for the built-in charger of `north`. What it does at its start is chosen by its options.
ODD_CHARGER = """
import os, signal, time
from pathlib import Path
from gridlet_charging.control import Charger

class Odd(Charger):
    def __init__(self, setup, notes, act="", at_seed=None):
        super().__init__(setup)
        print("chatter")
        notes = Path(notes)
        with (notes / "starts").open("a") as file:
            print(setup.seed, os.getpid(), os.getppid(), os.environ["OPENBLAS_NUM_THREADS"], file=file)
        if at_seed not in (None, setup.seed):
            return
        if act == "raise":
            raise ZeroDivisionError("no luck")
        if act == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        while act == "wait" and not (notes / "go").exists():
            time.sleep(0.02)
"""


def install(site):
    """Lays the package out as pip would, and returns the environment in which it is found."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    shutil.copytree(EXAMPLE / "gridlet_charging", site / "gridlet_charging")
    (about := site / "gridlet_charging-1.0.dist-info").mkdir()
    (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 1.0\n")
    ((group, points),) = project["entry-points"].items()
    (about / "entry_points.txt").write_text(f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items()))
    return {**os.environ, "PYTHONPATH": str(site)}


def odd_car_park(folder, act="", at_seed="null"):
    """The example's scenario, with one series in a file and `Odd` as one charger. Notes go to `folder`'s parent."""
    folder.mkdir()
    (folder / "odd.py").write_text(ODD_CHARGER)
    (folder / "north.csv").write_text("wish_kw\n11\n11\n2\n0\n")
    text = (EXAMPLE / "car-park.yaml").read_text().replace("[11, 11, 2, 0]", "{file: north.csv}")
    options = f"{{notes: '{folder.parent}', act: '{act}', at_seed: {at_seed}}}"
    own = f"controllers:\n  - {{nodes: north, use: 'odd.py:Odd', options: {options}}}\n"
    (folder / "scenario.yaml").write_text(text + own)
    return folder / "scenario.yaml"


def starts(notes):
    """Seed, process, its parent and BLAS threads of each run that began."""
    lines = (notes / "starts").read_text().splitlines() if (notes / "starts").exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def results(folder):
    with (folder / "results.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def gone(pid):
    import psutil

    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
