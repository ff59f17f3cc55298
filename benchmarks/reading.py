"""How reading scales: Ausgrid's layout with a tenth of a year's rows and with all, and a saved run of 3,000 homes.

    python benchmarks/reading.py

Each figure is the CPU time of one call, and the peak memory of the fresh process that made it.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from gridlet.scenarios.writing.saving import save
from gridlet.schemes.loading import load

BATTERY = {"capacity_kwh": 4, "initial_kwh": 2, "charge_kw": 0.9, "discharge_kw": 0.9}


def street(households: list[dict[str, object]], steps: int) -> dict[str, object]:
    return {"scheme": "islanding", "step_minutes": 30, "steps": steps, "horizon": 48, "households": households}


def write_ausgrid(path: Path, homes: int) -> int:
    """Random values in Ausgrid's layout; as there, 46% of the homes have a controlled load."""
    draws = np.random.default_rng(0)
    days = [",".join(map(str, day)) for day in draws.gamma(1, 0.4, (5000, 48)).round(3)]
    ends = ",".join(f"{half // 2 % 24}:{half % 2 * 3}0" for half in range(1, 49))
    rows = 0
    with path.open("w") as stream:
        stream.write(f"A title\nCustomer,Generator Capacity,Postcode,Consumption Category,date,{ends},Row Quality\n")
        for home in range(1, homes + 1):
            for day in range(365):
                when = f"{date(2012, 7, 1) + timedelta(day):%d/%m/%Y}"
                for category in ("CL", "GC", "GG")[home > 0.465 * homes :]:
                    stream.write(f"{home},1.5,2076,{category},{when},{days[draws.integers(len(days))]},\n")
                    rows += 1
    return rows


def measured(call: Callable[[], object]) -> tuple[float, float]:
    load(street([{"name": "warm", "load_kw": 1}], 1))
    began = time.process_time()
    call()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - began, peak / (1e6 if sys.platform == "darwin" else 1e3)


def read_year(path: Path) -> tuple[float, float]:
    homes = {"name": "home", "load_kw": {"file": path, "columns": "all"}}
    return measured(lambda: load(street([homes], 365 * 48)))


def save_town(folder: Path) -> tuple[float, float]:
    loads = np.random.default_rng(0).gamma(1, 0.8, (3000, 147)).round(3)
    town = load(
        street([{"name": f"home{at}", "load_kw": kw, "batteries": [BATTERY]} for at, kw in enumerate(loads)], 100)
    )
    return measured(lambda: save(town, folder))


def load_town(folder: Path) -> tuple[float, float]:
    return measured(lambda: load(folder))


def main() -> None:
    def show(label: str, task: Callable[[Path], tuple[float, float]], path: Path) -> tuple[float, float]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, megabytes = pool.submit(task, path).result()
        print(f"{label:<44}{seconds:6.2f} s {megabytes:6.0f} MB")
        return seconds, megabytes

    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "year.csv"
        small, large = (
            show(f"a year of {n} homes, {write_ausgrid(path, n):,} rows", read_year, path) for n in (30, 300)
        )
        print(
            f"ten times the rows: {large[0] / small[0]:.1f} times the time, {large[1] / small[1]:.1f} times the memory"
        )
        show("save 3,000 homes with 147 values each", save_town, Path(name))
        show("load them again", load_town, Path(name))


if __name__ == "__main__":
    main()
