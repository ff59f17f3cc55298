"""The public local problems, against the same problems written out in cvxpy."""

from itertools import chain

import cvxpy as cp
import numpy as np
import pytest

import gridlet
from gridlet.schemes.grid import GridState
from gridlet.schemes.registry import find_scheme

HOURS, STEPS = 0.5, 6
LOAD_KW = np.array([1.0, 3.0, -1.0, 2.0, 0.5, 4.0])
PRICE = np.array([0.3, -0.1, 0.1, 0.5, 0.2, 0.45])
PLAIN = {"capacity_kwh": 3, "initial_kwh": 1, "charge_kw": 2, "discharge_kw": 2}
TIMING = {"step_minutes": 60 * HOURS, "steps": 1, "horizon": STEPS}


def first_site(document, faults=()):
    scenario = gridlet.load(TIMING | document, faults=faults)
    scheme = find_scheme(scenario.scheme)
    plant, part = scheme.plant(scenario), scheme.cast(scenario)[1]
    plant.begin(0, GridState(scenario.faults))
    return part.setup, plant.measure(part.name)


def household(batteries, faults=()):
    homes = [{"name": "home", "load_kw": LOAD_KW, "batteries": batteries}]
    return gridlet.HouseholdProblem(*first_site({"scheme": "islanding", "households": homes}, faults))


def battery_model(battery, full_in=None):
    power = cp.Variable(STEPS, bounds=[-battery["discharge_kw"], battery["charge_kw"]])
    stored = battery["initial_kwh"] + HOURS * cp.cumsum(power)
    limits = [stored >= 0, stored <= battery["capacity_kwh"]]
    limits += [stored[full_in - 1] == battery["capacity_kwh"]] if full_in else []
    return power, HOURS * battery.get("quadratic_cost", 0) * cp.sum_squares(power), limits


def least(objective, limits):
    return cp.Problem(cp.Minimize(objective), limits).solve(cp.CLARABEL)


@pytest.mark.parametrize("full_in", [None, 3])
@pytest.mark.parametrize("batteries", [[PLAIN], [PLAIN | {"quadratic_cost": 0.2}, PLAIN | {"capacity_kwh": 2}]])
def test_a_households_plans_are_the_nearest_and_the_cheapest(batteries, full_in):
    powers, costs, limits = zip(*(battery_model(battery, full_in) for battery in batteries), strict=True)
    demand, cost, limits, problem = LOAD_KW + sum(powers), sum(costs), [*chain(*limits)], household(batteries)

    plan = problem.nearest(1.5, rho=0.7, full_in=full_in)
    least(cost + 0.35 * cp.sum_squares(demand - 1.5), limits)
    assert plan.import_kw == pytest.approx(demand.value, abs=1e-3) and plan.cost == pytest.approx(cost.value, abs=1e-3)
    first_kw = sum(plan.set_points["charge_kw"]) - sum(plan.set_points["discharge_kw"])
    assert first_kw == pytest.approx(plan.import_kw[0] - LOAD_KW[0], abs=1e-4)

    plan = problem.cheapest(PRICE, full_in=full_in)
    assert plan.cost + PRICE @ plan.import_kw == pytest.approx(least(cost + PRICE @ demand, limits), abs=1e-5)
    plan = problem.cheapest(PRICE, full_in=full_in, with_cost=False)
    assert PRICE @ plan.import_kw == pytest.approx(least(PRICE @ demand, limits), abs=1e-5)


def test_a_household_without_a_battery_or_a_connection_has_one_plan():
    assert household([]).nearest(0.0).import_kw.tolist() == household([]).cheapest(PRICE).import_kw.tolist()
    plan = household([PLAIN], "disconnect nodes=home").cheapest(PRICE)
    assert (plan.import_kw.any(), plan.set_points) == (False, {"charge_kw": [0], "discharge_kw": [1]})


@pytest.mark.parametrize(("price", "words"), [([1, 2], "each of the 6 steps"), (np.nan, "not finite")])
def test_a_vector_of_the_wrong_size_or_a_diverged_one_is_refused(price, words):
    with pytest.raises(ValueError, match=words):
        household([PLAIN]).cheapest(price)


def microgrid(scheme, generator):
    site = {"name": "site", "load_kw": LOAD_KW + 2, "batteries": [PLAIN], "generators": [generator]}
    own = {"discount": 0.9} if scheme == "interconnected" else {"grid": {"import_price": 1, "export_price": 0}}
    document = {"scheme": scheme, "microgrids": [site | {"connection": {"limit_kw": 5}}], **own}
    return gridlet.MicrogridProblem(*first_site(document))


@pytest.mark.parametrize("rho", [0.0, 0.05, 2.0])
@pytest.mark.parametrize("scheme", ["interconnected", "dispatch", "trading"])
def test_a_microgrids_plan_is_the_best_under_a_price_and_a_proximal_term(scheme, rho):
    plan = microgrid(scheme, {"max_kw": 4, "cost_per_kwh": 0.25}).solve(PRICE, rho, 1.0)
    weights = HOURS * (0.9 if scheme == "interconnected" else 1) ** np.arange(STEPS)
    (power, _, limits), fuel = battery_model(PLAIN), cp.Variable(STEPS, bounds=[0, 4])
    imported = LOAD_KW + 2 + power - fuel
    terms = 0.25 * fuel + cp.multiply(PRICE, imported) + rho / 2 * (imported - 1) ** 2
    best = least(weights @ terms, [*limits, cp.abs(imported) <= 5])
    found = plan.cost + weights @ (PRICE * plan.import_kw + rho / 2 * (plan.import_kw - 1) ** 2)
    assert found == pytest.approx(best, abs=2e-3)
    if rho:
        assert plan.import_kw == pytest.approx(imported.value, abs=0.02)


@pytest.mark.parametrize("scheme", ["interconnected", "trading"])
def test_following_an_import_keeps_it_with_the_generator_fully_on_or_off(scheme):
    plan = microgrid(scheme, {"min_kw": 3, "max_kw": 6, "cost_per_kwh": 0.25}).follow(1.0)
    points = plan.set_points
    assert plan.import_kw == pytest.approx(np.ones(STEPS), abs=5e-3)
    assert points["generator_kw"][0] == 0 or points["generator_kw"][0] >= 3 - 1e-6
    assert 3 + points["battery_kw"][0] - points["generator_kw"][0] == pytest.approx(1, abs=5e-3)
