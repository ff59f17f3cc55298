"""Random microgrids on the main grid, for `answers.py`. The `trading` scheme draws its networks here too."""

import math


def scenario(draw, sites):
    steps = draw.randint(2, 5)
    horizon = draw.choice([steps, draw.randint(1, steps)])
    replan_every = draw.choice([1, horizon, horizon])
    return {"scheme": "dispatch", **network(draw, sites, steps, horizon), "replan_every": replan_every}


def network(draw, sites, steps, horizon):
    """Series end with the run, so that every plan is judged on all the steps that it paid for."""
    minutes, size_kw = draw.choice([15, 30, 60, 60, 120]), draw.choice([5, 50, 50, 2000])
    sunshine = [max(math.sin(draw.uniform(-0.5, 3.6)), 0) for _ in range(steps)]
    return {
        "step_minutes": minutes,
        "steps": steps,
        "horizon": horizon,
        "grid": _prices(draw, steps),
        "microgrids": [
            {"name": f"m{number}", **_microgrid(draw, size_kw * draw.uniform(0.3, 2), minutes / 60, sunshine, horizon)}
            for number in range(sites)
        ],
    }


def _prices(draw, steps):
    levels = draw.choice([[0.3], [0.12, 0.25, 0.42], [draw.uniform(0.08, 0.5) for _ in range(steps)]])
    buy = [round(draw.choice(levels), 3) for _ in range(steps)]
    share, fixed = draw.choice([(0, 0), (0, 0.05), (0, 0.05), (0.5, 0), (0.8, 0)])
    sell = [round(share * price + fixed, 3) for price in buy]
    if draw.random() < 0.15:
        step = draw.randrange(steps)
        buy[step], sell[step] = draw.choice([(-0.03, -0.08), (0.05, -0.04), (0.1, 0.14)])
    return {"import_price": buy, "export_price": sell}


def _microgrid(draw, size_kw, hours, sunshine, horizon):
    def kw(low, high):
        return round(size_kw * draw.uniform(low, high), 3)

    entry = {
        "load_kw": [kw(0.3, 1.2) for _ in sunshine],
        "connection": {"limit_kw": draw.choice([kw(0.6, 1.3), kw(2, 5)])},
    }
    if draw.random() < 0.4:
        entry |= {"critical_kw": kw(0, 0.5), "shed_cost_per_kwh": draw.choice([None, 0.35, 2, 5])}
    if draw.random() < 0.35:
        peak_kw = kw(0.5, 2.5)
        entry["renewables"] = [{"available_kw": [round(peak_kw * share, 3) for share in sunshine]}]
    elif draw.random() < 0.35:
        entry["renewables"] = [{"source": "wind", "available_kw": [kw(0, 2) for _ in sunshine]}]
    entry["generators"] = [_generator(draw, kw(0.5, 2.5)) for _ in range(draw.choice([0, 1, 1, 2]))]
    entry["batteries"] = [_battery(draw, kw(0.3, 1.2), hours * horizon) for _ in range(draw.choice([0, 1, 1]))]
    return {key: value for key, value in entry.items() if value is not None}


def _generator(draw, max_kw):
    return {
        "max_kw": max_kw,
        "min_kw": round(max_kw * draw.uniform(0.2, 0.6), 3),
        "cost_per_kwh": round(draw.uniform(0.1, 0.4), 3),
        "running_cost_per_hour": round(max_kw * draw.uniform(0, 0.05), 4),
        "start_cost": round(max_kw * draw.uniform(0, 0.1), 4),
        "initially_on": draw.random() < 0.2,
    }


def _battery(draw, power_kw, horizon_hours):
    capacity_kwh, efficiency = round(power_kw * draw.uniform(0.5, 4), 3), draw.choice([1, 0.95, 0.9])
    battery = {"capacity_kwh": capacity_kwh, "min_kwh": draw.choice([0, 0.1]) * capacity_kwh}
    battery |= {"initial_kwh": draw.choice([0.1, 0.1, 0.5, 1]) * capacity_kwh, "charge_kw": power_kw}
    battery |= {"discharge_kw": power_kw, "charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    if draw.random() < 0.4:
        gain_kwh = draw.choice([0, 0.5]) * power_kw * horizon_hours
        battery["final_kwh"] = min(battery["initial_kwh"] + gain_kwh, capacity_kwh)
    return battery


def grid_faults(draw, document):
    def steps():
        first = draw.randrange(document["steps"])
        return f"steps={first}-{draw.randrange(first, document['steps'])}"

    name = draw.choice(document["microgrids"])["name"]
    faults = [f"grid_outage {steps()} announced={draw.choice(['true', 'false'])}"] * (draw.random() < 0.8)
    others = [f"disconnect nodes={name} {steps()}", f"renewable_outage {steps()}"]
    return faults + [fault for fault in others if draw.random() < 0.3]


def loss(summary):
    return summary["cost"]


def scale(document, central):
    """Exports may bring the cost near zero. The floor is a twentieth of what the load would cost from the grid."""
    prices, hours = document["grid"]["import_price"], document["step_minutes"] / 60
    worth = sum(
        hours * kw * abs(price)
        for entry in document["microgrids"]
        for kw, price in zip(entry["load_kw"], prices, strict=True)
    )
    return max(abs(loss(central)), worth / 20)
