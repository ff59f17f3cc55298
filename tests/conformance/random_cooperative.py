"""Random feeders for the `cooperative` scheme, with lines, voltage bands and slack ranges that the groups share."""

from math import sqrt

MAXIMISED = ("export", "renewable", "profit")
OBJECTIVES = ("profit", "profit", "profit", "cost", "cost", "losses", "renewable", "non_renewable", "import", "export")


def scenario(draw, sites):
    """A site is a bus. Each step is decided by itself, so a second one mostly tests what the batteries have left."""
    objective, steps = draw.choice(OBJECTIVES), draw.choice([1, 1, 1, 1, 2, 3])
    island = objective not in ("import", "export") and draw.random() < 0.4
    size_kw, minutes = draw.choice([2, 10, 10, 40, 400]), draw.choice([15, 15, 30, 60, 60])
    buses = [f"b{number}" for number in range(sites + 1)]

    def power_kw(low, high):
        return round(size_kw * draw.uniform(low, high), 3)

    def series_kw(low, high):
        usual_kw = power_kw(low, high)
        return [round(usual_kw * draw.uniform(0.8, 1.2), 3) for _ in range(steps)]

    def connected(prefix, least, most, tan_phi=(0,)):
        count = draw.randint(least, most + sites // 4)
        return [
            {"name": f"{prefix}{n}", "bus": draw.choice(buses[1:]), "tan_phi": draw.choice(tan_phi)}
            for n in range(count)
        ]

    loads = [
        {"name": f"load_{bus}", "bus": bus, "load_kw": series_kw(0.1, 1), "tan_phi": draw.choice([0, 0.2, 0.4])}
        for bus in buses[1:]
        if bus == buses[-1] or draw.random() < 0.8
    ]
    flexible = [
        each | {"min_kw": power_kw(0, 0.3), "max_kw": power_kw(0.4, 2)}
        for each in connected("flexible", 0, 2, (0, 0.4))
    ]
    renewables = [each | {"available_kw": series_kw(0.3, 2.5)} for each in connected("pv", 1, 3)]
    generators = connected("engine", 1 if island else 0, 2, (0, 0, 0.4))
    for generator in generators:
        generator |= {"max_kw": power_kw(1, 4), "cost_per_kwh": round(draw.uniform(0.05, 0.5), 3)}
    if generators and (island or draw.random() < 0.5):
        generators[0] |= {"grid_forming": True, "max_kw": power_kw(0.2 * sites, 0.9 * sites)}
    if island and draw.random() < 0.3:
        generators = [generators[0] | {"max_kw": power_kw(0.05 * sites, 0.3 * sites)}]
    for generator in generators:
        generator["min_kw"] = round(generator["max_kw"] * draw.choice([0, 0, 0.1, 0.3]), 3)
    batteries = connected("battery", 0, 2)
    for battery in batteries:
        capacity_kwh, efficiency = power_kw(1, 6), draw.choice([1, 0.95, 0.9])
        battery |= {"capacity_kwh": capacity_kwh, "initial_kwh": round(capacity_kwh * draw.uniform(0.1, 0.99), 3)}
        battery |= {"charge_kw": power_kw(0.5, 2), "discharge_kw": power_kw(0.5, 2)}
        battery |= {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    import_price = round(draw.uniform(0.15, 0.45), 3)
    return {
        "scheme": "cooperative",
        "step_minutes": minutes,
        "steps": steps,
        "seed": draw.randrange(1000),
        "objective": objective,
        "mode": "island" if island else "grid",
        "grid": {
            "import_price": import_price,
            "export_price": round(import_price * draw.uniform(0.1, 1.1), 3),
            "retail_price": round(import_price * draw.uniform(0.9, 1.5), 3),
        },
        "feeder": _feeder(draw, buses, loads, size_kw),
        "loads": loads,
        "flexible_loads": flexible,
        "generators": generators,
        "renewables": renewables,
        "batteries": batteries,
    }


def _feeder(draw, buses, loads, size_kw):
    """A tree whose lines are rated near the load behind them, and whose far end that load takes near the band."""
    voltage_v, band = (400 if size_kw < 100 else 11_000), draw.choice([0.03, 0.05, 0.05, 0.1])
    parent = {
        bus: buses[at] if draw.random() < 0.65 else draw.choice(buses[: at + 1]) for at, bus in enumerate(buses[1:])
    }
    behind_kw = dict.fromkeys(buses, 0.0) | {load["bus"]: max(load["load_kw"]) for load in loads}
    for bus in reversed(buses[1:]):
        behind_kw[parent[bus]] += behind_kw[bus]
    length = {bus: draw.uniform(0.5, 1.5) for bus in parent}
    drop = {buses[0]: 0.0}
    for bus in parent:
        drop[bus] = drop[parent[bus]] + length[bus] * max(behind_kw[bus], size_kw) * 1e3 / voltage_v**2
    ohm = band * draw.uniform(0.2, 1.1) / max(drop.values())
    lines = []
    for bus in parent:
        limit_kw = max(behind_kw[bus], size_kw) * draw.choice([draw.uniform(0.9, 1.6), draw.uniform(1.5, 5)])
        r_ohm = ohm * length[bus]
        line = {
            "name": f"to_{bus}",
            "between": [parent[bus], bus],
            "r_ohm": r_ohm,
            "x_ohm": r_ohm * draw.uniform(0.2, 0.8),
        }
        lines.append(line | {"limit_a": round(limit_kw * 1e3 / (sqrt(3) * voltage_v), 2)})
    source = {"bus": buses[0], "voltage_pu": draw.choice([1.0, 1.0, 1.02])}
    return {"voltage_v": voltage_v, "voltage_band_pu": [1 - band, 1 + band], "source": source, "lines": lines}


def grid_faults(draw, scenario):
    line = draw.choice(scenario["feeder"]["lines"])["name"]
    faults = [f"line_outage line={line}", f"short_circuit line={line}", "renewable_outage nodes=pv0"]
    if scenario["mode"] == "grid":
        faults.append(f"grid_outage announced={draw.choice(['true', 'false'])}")
    when = f" steps={draw.randrange(scenario['steps'])}-"
    return [fault + when + draw.choice(["", " rounds=4-"]) for fault in draw.sample(faults, draw.randint(0, 2))]


def loss(summary):
    return summary["objective_mean"] * (-1 if summary["objective_name"] in MAXIMISED else 1)


def scale(scenario, central):
    """Central's objective. Near zero, 2% of the loads' energy or of its price; for losses, 0.02% of their power."""
    load_kw = sum(sum(load["load_kw"]) for load in scenario["loads"]) / scenario["steps"]
    hours, objective = scenario["step_minutes"] / 60, scenario["objective"]
    price = scenario["grid"]["import_price"] if objective in ("cost", "profit") else 1.0
    return max(abs(loss(central)), 0.02 * load_kw * (0.01 if objective == "losses" else hours * price))
