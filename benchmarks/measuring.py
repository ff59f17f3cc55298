"""What the benchmarks share: a row of the table, and a run of the installed command with its memory."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

GRIDLET = str(Path(sys.executable).with_name("gridlet"))
REPEATS = int(os.environ.get("REPEATS", 3))
"""Contenders take turns, and each figure is the median of so many runs."""


@dataclass(frozen=True)
class Row:
    measure: str
    ours: str
    beside: str
    ratio: str

    def __str__(self) -> str:
        return f"| {self.measure} | {self.ours} | {self.beside} | {self.ratio} |"


def note(text: str) -> None:
    print(f"  {text}", file=sys.stderr, flush=True)


def command(scenario: str | Path, out: Path, *options: str, **changes: object) -> list[str]:
    sets = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    return [GRIDLET, "run", str(scenario), "--json", "--out", str(out), *sets, *options]


class Run(NamedTuple):
    summary: dict
    wall_s: float
    cpu_s: float
    peak_mb: float


def run(arguments: list[str], *, degraded_too: bool = False) -> Run:
    began = time.perf_counter()
    with subprocess.Popen(arguments, stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    summary = json.loads(output)
    assert status == 0 and (degraded_too or summary["status"] == "ok"), summary.get("error") or summary["reasons"]
    return Run(summary, time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def street_of(homes: int, steps: int, folder: Path) -> Path:
    """islanding-300 with its homes and hours repeated as needed, each repeat of a home scaled by up to 10%."""
    import numpy as np

    from gridlet.schemes.loading import load

    model = load("islanding-300")
    loads = np.array([home.load_kw.values for home in model.households])
    picked = loads[np.arange(homes) % len(loads)][:, np.arange(steps + model.horizon) % 144]
    picked *= np.random.default_rng(0).uniform(0.9, 1.1, (homes, 1))
    stamps = np.datetime64("2016-06-01T00:00") + np.arange(picked.shape[1]) * np.timedelta64(30, "m")
    data = folder / f"{homes}x{steps}.csv"
    rows = [f"{stamp},{','.join(f'{value:.3f}' for value in row)}" for stamp, row in zip(stamps, picked.T, strict=True)]
    data.write_text("\n".join([f"time,{','.join(map(str, range(homes)))}", *rows]))
    battery = model.households[0].batteries[0].model_dump(exclude_defaults=True)
    entry = {"name": "home", "load_kw": {"file": data.name, "columns": "all"}, "batteries": [battery]}
    document = {"version": 1, "scheme": "islanding", "step_minutes": 30, "steps": steps, "horizon": model.horizon}
    data.with_suffix(".yaml").write_text(json.dumps(document | {"households": [entry]}))
    return data.with_suffix(".yaml")
