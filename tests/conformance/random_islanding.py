"""Random streets: homes with and without PV and batteries, and horizons from far too short to long enough."""

from statistics import fmean


def scenario(draw, sites):
    disconnect, horizon = draw.randint(0, 5), draw.choice([2, 3, 4, 6, 10, 14])
    steps, size = disconnect + 8, draw.choice([0.1, 1, 1, 1, 30])

    def battery():
        capacity = size * draw.uniform(1, 6)
        ratings = {"charge_kw": capacity * draw.uniform(0.2, 1), "discharge_kw": capacity * draw.uniform(0.4, 1)}
        extras = [
            {},
            {"charge_efficiency": draw.uniform(0.85, 1), "discharge_efficiency": draw.uniform(0.85, 1)},
            {"charge_efficiency": 0.95, "self_discharge_per_hour": 0.01, "min_kwh": 0.1 * capacity},
        ]
        initial = capacity * draw.choice([0, 0.3, 0.6, 1])
        return {"capacity_kwh": capacity, "initial_kwh": initial, **ratings, **draw.choice(extras)}

    def home(number):
        sunset, peak = draw.randint(0, steps), size * draw.choice([0, 0, 1, 3])
        return {
            "name": f"home{number}",
            "load_kw": [size * draw.uniform(0.2, 1.8) for _ in range(steps + horizon)],
            "pv_kw": [peak * draw.uniform(0.4, 1) * (step < sunset) for step in range(steps + horizon)],
            "batteries": [battery() for _ in range(draw.choice([0, 1, 1, 1, 1, 1, 1, 2]))],
        }

    timing = {"step_minutes": draw.choice([30, 60, 60]), "steps": steps, "horizon": horizon}
    goal = {"disconnect_step": disconnect} if draw.random() < 0.75 else {"steps": 2}
    goal |= {"target_kw": 0.5 * size} if draw.random() < 0.2 else {}
    return {"scheme": "islanding", **timing, **goal, "households": [home(number) for number in range(sites)]}


def grid_faults(draw, scenario):
    first = draw.randrange(scenario["steps"])
    outage = f"grid_outage steps={first}-{first + 2} announced={draw.choice(['true', 'false'])}"
    return draw.sample([outage, f"renewable_outage steps={first}-", f"disconnect nodes=home1 steps={first}-"], 1)


def loss(summary):
    """The steps off the grid, or for a street that stays on it, how uneven its first plan is."""
    return summary["objective"] if summary["islanding_from_step"] is None else -summary["islanded_steps"]


def scale(scenario, central):
    if central["islanding_from_step"] is not None:
        return max(central["islanded_steps"], 1)
    # A plan can be perfectly flat, so the least scale is a deviation by a tenth of the mean load in one step.
    return max(central["objective"], (fmean(fmean(home["load_kw"]) for home in scenario["households"]) / 10) ** 2)
