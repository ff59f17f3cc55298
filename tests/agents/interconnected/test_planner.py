"""One microgrid's numerics: the mixed-integer search, its bounds, the repair rule and the solvers' statuses."""

from itertools import product

import numpy as np
import pytest

from gridlet.agents.interconnected.planner import LocalSolver, repair
from gridlet.agents.interconnected.subproblem import SiteProgram
from gridlet.models.interconnected.per_unit import PerUnit
from gridlet.models.microgrid import Schedule, Site, SiteState
from gridlet.models.solvers import dense_qp
from gridlet.models.solvers.branch_and_bound import Relaxation, search

TERMS = PerUnit(discount=0.95, base_kw=1, base_price=1)
GENERATOR = {"min_kw": 0.2, "max_kw": 1, "running_cost_per_hour": 0.12, "cost_per_kwh": 0.75, "quadratic_cost": 0.05}
BATTERY = {"capacity_kwh": 6, "initial_kwh": 0, "charge_kw": 1, "discharge_kw": 1, "quadratic_cost": 0.05}
SITE = Site(generators=[GENERATOR], batteries=[BATTERY], connection={"limit_kw": 1})


def state(load_kw, stored_kwh=(0.0,), available_kw=()):
    load_kw = np.array(load_kw, dtype=float)
    available_kw = np.array(available_kw, dtype=float).reshape(-1, len(load_kw))
    return SiteState(load_kw, load_kw, available_kw, np.array(stored_kwh), np.zeros(1), connected=True)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_best_of_all_commitments(seed):
    import cvxpy as cp

    load_kw, weights = np.random.default_rng(seed).uniform(0, 0.6, 4), 0.95 ** np.arange(4)
    on, power = cp.Parameter(4), cp.Variable(4)
    cost = weights @ (0.12 * on + 0.75 * power + 0.05 * power**2 + 0.05 * (power - load_kw) ** 2)
    problem = cp.Problem(cp.Minimize(cost), [power >= 0.2 * on, power <= on, cp.cumsum(power - load_kw) >= 0])
    costs = []
    for commitment in product((0.0, 1.0), repeat=4):
        on.value = np.array(commitment)
        costs.append(problem.solve(cp.CLARABEL))

    plan = LocalSolver(SITE, TERMS, 0.5, 200).commit(state(load_kw), None)

    on.value, power.value = plan.generator_on[0], plan.generator_kw[0]
    assert cost.value == pytest.approx(min(costs), abs=1e-5)


def test_a_search_that_could_go_on_for_ever_stops_with_a_whole_answer():
    asked = []

    def relax(decisions):
        asked.append(decisions)
        whole = len(decisions) == 30
        return Relaxation(float(whole), np.array([on for _, on in decisions]), None if whole else len(decisions))

    assert len(search(relax, node_limit=100, gap=0).x) == 30
    assert len(asked) <= 100 + 2 * 30


@pytest.mark.parametrize(
    ("charge_kw", "stored_kwh", "generator_kw", "new_charge_kw"),
    [(0.3, 1, 0, 0.25), (0.0, 4, 0, -0.05), (-0.3, 4, 0.2, -0.15), (0.0, 1, 0.2, 0.15)],
    ids=["charging", "upper half", "discharging", "lower half"],
)
def test_the_repair_rule_is_the_papers(charge_kw, stored_kwh, generator_kw, new_charge_kw):
    relaxed = Schedule(
        np.zeros((0, 1)), np.array([[0.05]]), np.ones((1, 1)), np.array([[charge_kw]]), *np.zeros((2, 1))
    )
    plan = repair(SITE, relaxed, np.array([stored_kwh]), 0.5)
    assert (plan.generator_kw[0, 0], plan.battery_kw[0, 0]) == pytest.approx((generator_kw, new_charge_kw))


def test_the_repair_rule_stands_in_for_a_failed_search(monkeypatch):
    monkeypatch.setattr(SiteProgram, "schedule", lambda *_: None)
    plan = LocalSolver(SITE, TERMS, 0.5, 200).commit(state([0.35]), np.array([0.3]))
    assert (plan.generator_kw[0, 0], plan.battery_kw[0, 0], plan.exchange_kw[0]) == pytest.approx((0.2, 0.15, 0.3))


def test_an_export_that_cannot_be_kept_is_cut_before_own_load_is():
    plan = LocalSolver(SITE, TERMS, 0.5, 200).commit(state([0.7]), np.array([-0.5]))
    assert (plan.exchange_kw[0], plan.shed_kw[0]) == pytest.approx((-0.3, 0), abs=1e-6)


def test_the_last_error_of_an_agreement_starts_no_generator():
    plan = LocalSolver(SITE, TERMS, 0.5, 200).commit(state([0.5] * 12), np.full(12, 0.5 - 9e-5))
    assert not plan.generator_on.any()
    assert plan.shed_kw == pytest.approx(0, abs=1e-6)


def test_a_lossy_battery_burns_no_energy_in_the_step_that_is_applied():
    lossy = {**BATTERY, "charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    site = Site(renewables=[{"rated_kw": 2, "shortfall_cost": 1}], batteries=[lossy], connection={"limit_kw": 1})
    plan = LocalSolver(site, TERMS, 0.5, 200).commit(state([0.5], [6.0], [[2.0]]), None)
    assert plan.battery_kw[0, 0] == pytest.approx(0, abs=1e-6)


def test_osqp_answers_when_daqp_does_not(monkeypatch):
    request = state([0.3, 0.9, 0.5]), np.zeros(3), np.array([0.2, 1.5, 0.8]), 1.0
    by_daqp = LocalSolver(SITE, TERMS, 0.5, 200).propose(*request)
    monkeypatch.setattr(dense_qp.DenseQp, "_run", staticmethod(lambda model: None))
    assert LocalSolver(SITE, TERMS, 0.5, 200).propose(*request) == pytest.approx(by_daqp, abs=1e-4)
