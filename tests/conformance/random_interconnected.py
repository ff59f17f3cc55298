"""Random networks of microgrids: lumpy generators, batteries with losses, and tight lines on trees and meshes."""


def scenario(draw, sites):
    size_kw, curved = draw.choice([1, 10, 50, 50, 400]), draw.random() < 0.4
    steps, horizon = draw.randint(1, 3), draw.choice([1, 1, 2, 2, 3, 3, 4, 6])
    # With series that end with the run, the horizon shrinks. With longer ones it recedes.
    length = draw.choice([max(steps, horizon), steps + horizon - 1])
    minutes, price = draw.choice([15, 30, 60, 60]), draw.choice([0, 0, 0.1])

    def between(low, high, scale=1.0):
        return float(f"{draw.uniform(low, high) * scale:.3g}")

    def quadratic(high):
        return between(0, high, 1 / size_kw) if curved else 0

    def generator(peak_kw):
        max_kw = between(0.7, 2.5, peak_kw)
        return {
            "max_kw": max_kw,
            "min_kw": between(0.1, 0.5, max_kw) if draw.random() < 0.85 else 0,
            "cost_per_kwh": between(0.15, 0.5),
            "running_cost_per_hour": between(0.01, 0.1, max_kw) if draw.random() < 0.85 else 0,
            "quadratic_cost": quadratic(0.05),
        }

    def renewable(peak_kw):
        rated_kw = between(0.5, 2, peak_kw)
        return {
            "source": draw.choice(["pv", "wind"]),
            "rated_kw": rated_kw,
            "available_kw": [between(0, 0.99, rated_kw) for _ in range(length)],
            "shortfall_cost": quadratic(0.02),
        }

    def battery(peak_kw):
        capacity_kwh, power_kw = between(0.5, 3, peak_kw), between(0.3, 1, peak_kw)
        unit = {"capacity_kwh": capacity_kwh, "initial_kwh": between(0.1, 0.8, capacity_kwh)}
        unit |= {"charge_kw": power_kw, "discharge_kw": power_kw, "quadratic_cost": quadratic(0.03)}
        if draw.random() < 0.6:
            unit |= {"charge_efficiency": between(0.88, 0.98), "discharge_efficiency": between(0.88, 0.98)}
        if draw.random() < 0.5:
            unit["final_kwh"] = between(0.5, 0.99, unit["initial_kwh"])
        return unit

    def microgrid(name):
        peak_kw = between(0.4, 1.6, size_kw)
        return {
            "name": name,
            "load_kw": [between(0.3, 1, peak_kw) for _ in range(length)],
            "generators": [generator(peak_kw) for _ in range(draw.choice([0, 1, 1, 1, 1, 1, 1, 2]))],
            "renewables": [renewable(peak_kw)] if draw.random() < 0.4 else [],
            "batteries": [battery(peak_kw)] if draw.random() < 0.4 else [],
            "connection": {
                "limit_kw": between(1, 3, peak_kw),
                "price_per_kwh": price,
                "fee_per_kwh": draw.choice([0, 0, 0.01]),
            },
        }

    names = [f"m{number}" for number in range(sites)]
    ends = [[draw.choice(names[:number]), names[number]] for number in range(1, sites)]
    ends += [draw.sample(names, 2) for _ in range(draw.randint(0, sites // 2))]
    lines = [
        {
            "name": f"l{number}",
            "between": pair,
            "susceptance": between(5, 30),
            "limit_kw": between(0.2, 1.2, size_kw) if draw.random() < 0.6 else None,
            "quadratic_cost": quadratic(0.02),
        }
        for number, pair in enumerate(ends)
    ]
    return {
        "scheme": "interconnected",
        "step_minutes": minutes,
        "steps": steps,
        "horizon": horizon,
        "discount": draw.choice([0.95, 0.95, 1]),
        "microgrids": [microgrid(name) for name in names],
        "lines": lines,
    }


def grid_faults(draw, scenario):
    line, site = draw.choice(scenario["lines"])["name"], draw.choice(scenario["microgrids"])
    faults = [f"line_outage line={line}", f"disconnect nodes={site['name']}"]
    if site["renewables"]:
        faults.append(f"renewable_outage nodes={site['name']}")
    return [f"{fault} steps={draw.randrange(scenario['steps'])}-" for fault in draw.sample(faults, draw.randint(1, 2))]


def loss(summary):
    return summary["cost"]


def scale(scenario, central):
    """Central's cost. Where renewables and batteries serve nearly all, 2% of what the load would cost at 0.3 a kWh."""
    load_kw = sum(sum(site["load_kw"][: scenario["steps"]]) for site in scenario["microgrids"])
    return max(abs(loss(central)), 0.02 * 0.3 * load_kw * scenario["step_minutes"] / 60)
