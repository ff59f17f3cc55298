"""Generators with minimums and running costs: the exchange that is followed can be kept, and is a good one."""

import json
import random
from itertools import product

import pytest
from support.interconnected import column, lumpy, microgrid, network, triangle
from support.run import run

TIE = {"name": "tie", "between": ["m0", "m1"]}
BLACKOUT = network([lumpy("m0", 55, 40, 100, 0.25, 5), lumpy("m1", 48, 40, 100, 0.3, 5)], [TIE])
OVERSIZED = network([lumpy("m0", 20, 150, 500, 0.25, 20), lumpy("m1", 30, 10, 60, 0.3, 2)], [TIE])
OVERLOAD = network(
    [lumpy("m0", 50, 10, 100, 0.2, 5), lumpy("m1", 5, 40, 100, 0.3, 5), lumpy("m2", 60, 10, 100, 0.5, 5)],
    [
        {"name": "l02", "between": ["m0", "m2"], "limit_kw": 45},
        {"name": "l12", "between": ["m1", "m2"], "limit_kw": 15},
    ],
)
TWINS = network([lumpy("m0", 30, 10, 100, 0.2, 8), lumpy("m1", 30, 10, 100, 0.2, 8)], [TIE])
FEES = network([lumpy(name, 40, 10, 50, price, 10, fee=0.02) for name, price in (("m0", 0.2), ("m1", 0.3))], [TIE])

ONLY_FIRST_MESSAGES = """
from gridlet.agents.interconnected.microgrid import MicrogridController
from gridlet.coordinator.interconnected.operator import NetworkOperator
from gridlet.protocol.controller import Received

class Microgrid(MicrogridController):
    def handle(self, event):
        if not isinstance(event, Received) or event.message.kind in ("target", "accept"):
            yield from super().handle(event)

class Operator(NetworkOperator):
    def __init__(self, setup):
        super().__init__(setup.model_copy(update={"as_published": True}))
"""


def sound(summary):
    return (summary["status"], summary["violations"]) == ("ok", 0) and summary["unserved_kwh"] < 1e-3


@pytest.mark.parametrize(
    ("scenario", "cost"),
    [
        (BLACKOUT, 63 * 0.25 + 40 * 0.3 + 10),
        (OVERSIZED, 50 * 0.3 + 2),
        (OVERLOAD, 95 * 0.2 + 20 * 0.5 + 10),
        (TWINS, 60 * 0.2 + 8),
        (FEES, 50 * 0.2 + 30 * 0.3 + 20 + 2 * 10 * 0.02),
    ],
    ids=["blackout", "oversized", "overload", "twins", "fees"],
)
def test_the_cheapest_commitment_is_found(tmp_path, scenario, cost):
    summary = run(scenario, tmp_path / "run")
    assert summary["cost"] == pytest.approx(cost, rel=1e-3)
    assert sound(summary)


def test_as_published_follows_the_relaxed_exchange_and_says_that_it_failed(tmp_path):
    summary = run(BLACKOUT, tmp_path / "run", sets=["tuning.as_published=true"])
    assert column(tmp_path / "run", "m1", "ordered_exchange_kw") == pytest.approx([45], abs=0.05)
    assert summary["status"] == "degraded"
    assert run(BLACKOUT, tmp_path / "default")["objective"] == pytest.approx(summary["objective"], rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_one_step_on_one_bus_bar_matches_the_best_of_all_commitments(tmp_path, seed):
    draw = random.Random(seed)
    units = [
        (draw.uniform(10, 40), draw.uniform(50, 120), draw.uniform(0.2, 0.5), draw.uniform(1, 9)) for _ in range(5)
    ]
    loads_kw = [draw.uniform(10, 40) for _ in units]

    def cost(on):
        running = sorted((unit for unit, runs in zip(units, on, strict=True) if runs), key=lambda unit: unit[2])
        left_kw, total = sum(loads_kw) - sum(unit[0] for unit in running), 0.0
        for min_kw, max_kw, per_kwh, per_hour in running:
            more_kw = max(min(left_kw, max_kw - min_kw), 0)
            left_kw, total = left_kw - more_kw, total + per_hour + per_kwh * (min_kw + more_kw)
        return total if abs(left_kw) < 1e-9 else float("inf")

    sites = [lumpy(f"m{number}", loads_kw[number], *unit) for number, unit in enumerate(units)]
    lines = [{"name": f"l{number}", "between": ["m0", f"m{number}"]} for number in range(1, 5)]
    summary = run(network(sites, lines), tmp_path / "run")
    assert summary["cost"] == pytest.approx(min(map(cost, product((0, 1), repeat=5))), rel=0.01)
    assert sound(summary)


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_neighbours_battery_lets_a_generator_run_once_for_three_steps(tmp_path, method):
    battery = {"capacity_kwh": 60, "initial_kwh": 0, "charge_kw": 60, "discharge_kw": 60}
    sites = [lumpy("m0", [10] * 3, 20, 100, 0.2, 6), microgrid("m1", [10] * 3, batteries=[battery])]
    summary = run(network(sites, [TIE], steps=3, horizon=3, method=method), tmp_path / "run")
    assert column(tmp_path / "run", "m0", "generator_kw") == pytest.approx([60, 0, 0], abs=0.02)
    assert sound(summary)


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_surplus_that_is_free_is_stored_for_after_the_horizon(tmp_path, method):
    battery = {"capacity_kwh": 20, "initial_kwh": 0, "charge_kw": 20, "discharge_kw": 20}
    sites = [microgrid("m0", 0, renewables=[{"available_kw": [30, 0]}]), microgrid("m1", [5, 20], batteries=[battery])]
    assert sound(run(network(sites, [TIE], steps=2, method=method), tmp_path / "run"))


@pytest.mark.parametrize("max_rounds", [2, 5, 12])
def test_an_exchange_that_has_not_converged_is_no_worse_than_none(tmp_path, max_rounds):
    summary = run(BLACKOUT, tmp_path / "run", sets=[f"tuning.max_rounds={max_rounds}"])
    assert summary["cost"] <= 55 * 0.25 + 48 * 0.3 + 10 + 1e-6
    assert (summary["status"], summary["unserved_kwh"], summary["violations"]) == ("degraded", 0, 0)
    assert summary["rounds"] <= max_rounds


def test_a_standing_agreement_is_checked_before_it_is_confirmed(tmp_path):
    sites = [lumpy("m0", [10, 10, 10], 10, 100, 0.2, 5), microgrid("m1", [20, 35, 35])]
    scenario = network(sites, [TIE], steps=3, horizon=3, replan_every=3, forecast="persistence")
    run(scenario, tmp_path / "run")
    assert column(tmp_path / "run", "m1", "ordered_exchange_kw") == pytest.approx([20, 20, 35], abs=0.02)


@pytest.mark.parametrize("fault", ["drop probability=0.4", "duplicate probability=0.5", "delay ms=100 jitter_ms=1500"])
def test_the_search_gets_through_a_bad_network(tmp_path, fault):
    summary = run(OVERLOAD, tmp_path / "run", faults=[fault])
    assert summary["cost"] == pytest.approx(39, rel=1e-3)
    assert sound(summary)


def test_the_rest_agree_afresh_when_a_microgrid_dies_during_the_search(tmp_path):
    scenario = {**TWINS, "microgrids": [*TWINS["microgrids"], lumpy("m2", 30, 10, 100, 0.4, 8)]}
    scenario["lines"] = [TIE, {"name": "spur", "between": ["m1", "m2"]}]
    relaxed = run(scenario, tmp_path / "relaxed", sets=["tuning.as_published=true"])["rounds"]
    rounds = run(scenario, tmp_path / "sound")["rounds"]
    assert rounds > relaxed + 10
    summary = run(scenario, tmp_path / "run", faults=[f"partition nodes=m2 rounds={rounds - 5}-"])
    assert summary["cost"] == pytest.approx(60 * 0.2 + 8 + 30 * 0.4 + 8, rel=1e-3)
    assert (summary["status"], summary["unserved_kwh"], summary["mismatch_kwh"] < 0.02) == ("degraded", 0, True)


def with_own(tmp_path, scenario, nodes, use):
    (tmp_path / "own.py").write_text(ONLY_FIRST_MESSAGES, encoding="utf-8")
    own = json.dumps([{"nodes": nodes, "use": f"{tmp_path / 'own.py'}:{use}"}])
    return run(scenario, tmp_path / "own", sets=[f"controllers={own}"])


@pytest.mark.parametrize(
    ("nodes", "use"), [("sunny", "Microgrid"), ("[wst]*", "Microgrid"), ("coordinator", "Operator")]
)
def test_controllers_that_know_only_the_papers_messages_still_trade(tmp_path, nodes, use):
    summary = with_own(tmp_path, triangle(steps=2), nodes, use)
    assert summary["cost"] == pytest.approx(run(triangle(steps=2), tmp_path / "run")["cost"], rel=0.01)
    assert sound(summary)


def test_such_a_microgrid_gives_way_to_a_neighbours_minimum(tmp_path):
    summary = with_own(tmp_path, BLACKOUT, "m0", "Microgrid")
    assert summary["cost"] == pytest.approx(37.75, rel=1e-3)
    assert sound(summary)


@pytest.mark.slow
def test_central_shows_its_bound_and_says_when_a_gap_is_left(tmp_path):
    from gridlet.schemes.interconnected.scheme import Interconnected

    exact = run(OVERLOAD, tmp_path / "exact", sets=["method=central"])
    assert Interconnected().table(exact)["lower bound on central's first plan"] == pytest.approx(39, rel=1e-4)
    assert "node_limit" not in exact["answer"]

    battery = {"capacity_kwh": 90, "initial_kwh": 0, "charge_kw": 50, "discharge_kw": 50, "quadratic_cost": 0.001}
    sites = [{**lumpy(f"m{n}", [11 + 3 * n] * 6, 30, 100, 0.2, 6), "batteries": [battery]} for n in range(2)]
    scenario = network(sites, [{**TIE, "quadratic_cost": 0.002}], horizon=6, method="central")
    cut = run(scenario, tmp_path / "cut", sets=["tuning.node_limit=1"])
    assert cut["central_gap"] > 1e-3
    assert cut["central_bound"] < run(scenario, tmp_path / "full")["central_bound"]
    assert "node_limit" in cut["answer"]


@pytest.mark.parametrize("method", ["admm", "central"])
def test_what_a_minimum_forces_beyond_the_line_is_spilled(tmp_path, method):
    sites = [lumpy("m0", 20, 40, 100, 0.2, 5), lumpy("m1", 30, 0, 100, 0.3, 0)]
    summary = run(network(sites, [{**TIE, "limit_kw": 15}], method=method), tmp_path / "run")
    assert column(tmp_path / "run", "m0", "curtailed_kw") == pytest.approx([5], abs=0.02)
    assert summary["cost"] == pytest.approx(5 + 40 * 0.2 + 15 * 0.3, rel=1e-3)
    assert sound(summary)


def test_microgrids_that_are_short_together_draw_no_more_than_their_line_carries(tmp_path):
    sites = [lumpy("m0", 100, 0, 400, 0.2, 0), *(microgrid(f"m{number}", 150, 200) for number in (1, 2, 3))]
    spurs = [{"name": f"spur{number}", "between": ["m1", f"m{number}"]} for number in (2, 3)]
    summary = run(network(sites, [{**TIE, "limit_kw": 10}, *spurs]), tmp_path / "run")
    assert (summary["unserved_kwh"], summary["violations"]) == (pytest.approx(440, abs=0.01), 0)


def test_a_trace_of_unserved_load_does_not_outweigh_every_saving(tmp_path):
    sites = [lumpy("m0", 0, 10, 100, 0.1, 1), lumpy("m1", 50.05, 40, 100, 0.9, 30)]
    scenario = network(sites, [{**TIE, "limit_kw": 50}])
    central = run(scenario, tmp_path / "central", sets=["method=central"])
    assert run(scenario, tmp_path / "run")["cost"] == pytest.approx(central["cost"], rel=1e-3)
