"""Small networks of microgrids, for the tests of the interconnected scheme."""

import csv

import numpy as np
from ruamel.yaml import YAML

from support.run import ROOT


def triangle(**changes):
    """Three microgrids on a ring: the conformance scenario."""
    document = YAML(typ="safe").load(ROOT / "tests" / "conformance" / "interconnected.yaml")
    return {**document, **changes}


def network(microgrids, lines=(), **changes):
    document = {"scheme": "interconnected", "step_minutes": 60, "steps": 1, "horizon": 1, "discount": 1}
    return {**document, "microgrids": microgrids, "lines": list(lines), **changes}


def microgrid(name, load_kw, limit_kw=100, **devices):
    return {"name": name, "load_kw": load_kw, "connection": {"limit_kw": limit_kw}, **devices}


def lumpy(name, load_kw, min_kw, max_kw, per_kwh, per_hour, fee=0):
    """A microgrid with one generator, which has a minimum and a running cost."""
    generator = {"min_kw": min_kw, "max_kw": max_kw, "cost_per_kwh": per_kwh, "running_cost_per_hour": per_hour}
    return {**microgrid(name, load_kw, generators=[generator]), "connection": {"limit_kw": 200, "fee_per_kwh": fee}}


def random_network(seed, scale=1.0, horizon=6):
    """Any mix of devices on any graph, with linear or quadratic costs. `scale` changes the unit of power."""
    draws = np.random.default_rng(seed)
    curved = draws.random() < 0.6

    def kw(low, high, size=None):
        return (draws.uniform(low, high, size) * np.float64(scale)).tolist()

    def per_kwh(high):
        return draws.uniform(0, high) / scale

    def quadratic(high):
        return curved * draws.uniform(0, high) / scale**2

    def battery():
        unit = {"capacity_kwh": kw(10, 30), "initial_kwh": kw(0, 10), "charge_kw": kw(2, 8), "discharge_kw": kw(2, 8)}
        if draws.random() < 0.5:
            unit |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.9, "self_discharge_per_hour": 0.01}
            unit |= {"min_kwh": kw(0, 2), "final_kwh": kw(0, 4)}
        return {**unit, "quadratic_cost": quadratic(0.01)}

    def generator():
        unit = {"min_kw": kw(0, 3), "max_kw": kw(8, 15), "running_cost_per_hour": draws.uniform(0, 0.5)}
        return {**unit, "cost_per_kwh": per_kwh(0.5), "quadratic_cost": quadratic(0.01)}

    def renewable():
        return {"rated_kw": 15 * scale, "available_kw": kw(0, 15, horizon), "shortfall_cost": quadratic(0.02)}

    names = [f"mg{number}" for number in range(draws.integers(2, 6))]
    microgrids = [
        {
            "name": name,
            "load_kw": kw(0, 8, horizon),
            "renewables": [renewable() for _ in range(draws.integers(3))],
            "generators": [generator() for _ in range(draws.integers(4))],
            "batteries": [battery() for _ in range(draws.integers(3))],
            "connection": {"limit_kw": kw(5, 15), "price_per_kwh": per_kwh(0.1), "fee_per_kwh": per_kwh(0.02)},
        }
        for name in names
    ]
    lines = [
        {
            "name": f"line{number}",
            "between": draws.choice(names, 2, replace=False).tolist(),
            "susceptance": draws.uniform(5, 30),
            "limit_kw": kw(3, 12),
            "quadratic_cost": quadratic(0.005),
        }
        for number in range(draws.integers(len(names) - 1, 2 * len(names)))
    ]
    return network(microgrids, lines, horizon=horizon, step_minutes=30, discount=0.95)


def column(folder, name, key):
    """One column of `timeseries.csv`, for one microgrid or line."""
    with (folder / "timeseries.csv").open(encoding="utf-8-sig") as file:
        return [float(row[key]) for row in csv.DictReader(file) if row["name"] == name]
