"""Measures `gossip` against `central` on random streets: `python benchmarks/gossip_streets.py [STREETS]`.

Each street has ten homes on a ring, and is planned for one day. It prints the table of docs/schemes/islanding.md.
"""

import random
import sys
import tempfile
from statistics import median

import numpy as np

import gridlet

HOMES = 10
CONDITIONS = {
    "No fault": [],
    "20% loss": ["drop probability=0.2"],
    "50% loss": ["drop probability=0.5"],
    "One link dead": ["drop probability=1 from=h0,h9 to=h0,h9"],
}
SPLIT = ["partition nodes=h[0-4]"]


def street(draw):
    """Evening peaks, PV on half of the roofs, and in most homes a battery, which may be lossy or have a cost."""
    horizon = draw.choice([24, 48])
    hour = np.arange(horizon) * 24 / horizon
    lossy, costly = draw.random() < 0.7, draw.random() < 0.2

    def home(number):
        evening_kw = draw.uniform(0, 1.2) * np.exp(-(((hour - draw.uniform(17, 21)) / 2) ** 2))
        load_kw = draw.uniform(0.2, 0.6) + evening_kw + [draw.uniform(0, 0.3) for _ in hour]
        pv_kw = draw.choice([0, 0, 2, 4]) * np.maximum(np.sin((hour - 6) / 12 * np.pi), 0)
        capacity_kwh = draw.choice([1, 2, 3, 4, 6, 10])
        battery = {"capacity_kwh": capacity_kwh, "initial_kwh": capacity_kwh * draw.random()}
        battery |= {key: capacity_kwh * draw.uniform(0.2, 0.6) for key in ("charge_kw", "discharge_kw")}
        if lossy:
            battery |= {key: draw.uniform(0.88, 0.98) for key in ("charge_efficiency", "discharge_efficiency")}
        if costly:
            battery["quadratic_cost"] = draw.uniform(0, 0.02)
        batteries = [battery] if draw.random() < 0.8 else []
        return {"name": f"h{number}", "load_kw": load_kw, "pv_kw": pv_kw, "batteries": batteries}

    scenario = {"scheme": "islanding", "step_minutes": 1440 / horizon, "steps": 1, "horizon": horizon}
    scenario |= {"disconnect_step": draw.randrange(horizon * 3 // 4)} if draw.random() < 0.6 else {}
    return scenario | {"network": {"graph": "ring"}, "households": [home(number) for number in range(HOMES)]}


def run(scenario, method, faults=()):
    with tempfile.TemporaryDirectory() as out:
        return gridlet.run(scenario | {"method": method}, out, faults=faults, runtime="inline", report=False).summary


def excess(summary, central):
    """The share by which the objective lies above central's, beyond the gap that counts as negligible."""
    return max(summary["objective"] - central["objective"] - 1e-6, 0) / max(central["objective"], 1e-12)


def main(count):
    streets = [street(random.Random(seed)) for seed in range(count)]
    best = [run(scenario, "central") for scenario in streets]
    print("| | `ok` | Same window as `central` | Objective above `central`'s: median, worst | Rounds | Messages |")
    print("|---|---|---|---|---|---|")
    for name, faults in CONDITIONS.items():
        runs = [run(scenario, "gossip", faults) for scenario in streets]
        pairs = list(zip(runs, best, strict=True))
        same = sum(one["islanding_steps"] == central["islanding_steps"] for one, central in pairs)
        gaps = [excess(one, central) for one, central in pairs]
        cells = [sum(one["status"] == "ok" for one in runs), same, f"{median(gaps):.2%}, {max(gaps):.2%}"]
        cells += [
            f"{median(one['rounds'] for one in runs):.0f}",
            f"{median(one['messages']['sent'] for one in runs):,.0f}",
        ]
        print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)

    kept = 0
    for scenario in streets:
        summary = run(scenario, "gossip", SPLIT)
        halves = [scenario | {"households": scenario["households"][first : first + 5]} for first in (0, 5)]
        lengths = [run(half, "central")["islanding_steps"] for half in halves]
        apart = all("could plan with only 5" in part for part in summary["reasons"][0].split("; "))
        kept += apart and summary["islanding_steps"] == (None if None in lengths else min(lengths))
    print(f"\nSplit in two, both halves converged and promised what `central` finds for the weaker: {kept} of {count}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
