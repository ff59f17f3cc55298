"""Small islanding scenarios, and a reader of their results."""

import csv

import numpy as np

FULL = {"capacity_kwh": 10, "initial_kwh": 10, "charge_kw": 5, "discharge_kw": 5}


def scenario(*homes, **keys):
    households = [{"name": f"home{number}", **home} for number, home in enumerate(homes, 1)]
    return {"scheme": "islanding", "step_minutes": 60, "steps": 1, "horizon": 12, "households": households} | keys


def one_home(**keys):
    """10 kWh for 2 kW: five hours."""
    return scenario({"load_kw": 2, "batteries": [FULL]}, **keys)


def street(draw, scale=1.0, cost=0.0, counts=(1, 1, 0, 1, 1), **keys):
    draws = np.random.default_rng(draw)

    def battery():
        capacity, charge, discharge = draws.uniform(3, 9), draws.uniform(1, 3), draws.uniform(1.5, 3)
        sizes = {"capacity_kwh": capacity, "initial_kwh": capacity / 2, "charge_kw": charge, "discharge_kw": discharge}
        losses = {"charge_efficiency": draws.uniform(0.85, 1), "self_discharge_per_hour": draws.uniform(0, 0.04)}
        return {key: size * scale for key, size in sizes.items()} | losses | {"quadratic_cost": cost}

    homes = [
        {"load_kw": (draws.uniform(-0.5, 2.5, 30) * scale).tolist(), "batteries": [battery() for _ in range(count)]}
        for count in counts
    ]
    return scenario(*homes, **{"disconnect_step": 3} | keys)


def column(folder, key, name="all"):
    with (folder / "timeseries.csv").open(encoding="utf-8-sig") as file:
        return [float(row[key]) for row in csv.DictReader(file) if row["name"] == name]
