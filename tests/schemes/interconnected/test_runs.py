"""Whole runs over a sound network: against hand calculations and the central solution."""

import pytest
from support.interconnected import column, microgrid, network, random_network, triangle
from support.run import run

from gridlet.models.solvers import dense_qp
from gridlet.scenarios.errors import InputError
from gridlet.schemes.loading import load

CHEAP = {"max_kw": 50, "cost_per_kwh": 0.1}
DEAR = {"max_kw": 50, "cost_per_kwh": 0.3}
LINE = {"name": "tie", "between": ["a", "b"]}
BATTERY = {"capacity_kwh": 10, "initial_kwh": 2, "charge_kw": 1, "discharge_kw": 5}


def pair(line=LINE, **changes):
    return network([microgrid("a", 5, generators=[CHEAP]), microgrid("b", 20, generators=[DEAR])], [line], **changes)


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize(
    ("line", "flow_kw", "cost"),
    [({}, 20, 2.5), ({"limit_kw": 8}, 8, 1.3 + 3.6), ({"quadratic_cost": 0.01}, 10, 1.5 + 3 + 1)],
    ids=["free", "congested", "lossy"],
)
def test_cheap_power_flows_until_the_line_stops_it(tmp_path, method, line, flow_kw, cost):
    summary = run(pair({**LINE, **line}, method=method), tmp_path / "run")
    assert column(tmp_path / "run", "tie", "flow_kw") == pytest.approx([flow_kw], rel=2e-3)
    assert (summary["cost"], summary["objective"]) == pytest.approx((cost, cost), rel=1e-3)
    assert (summary["status"], summary["violations"]) == ("ok", 0)


def test_alone_nothing_is_traded(tmp_path):
    summary = run(pair(method="alone"), tmp_path / "run")
    assert summary["cost"] == pytest.approx(0.5 + 6)
    assert (summary["messages"]["sent"], summary["status"]) == (0, "ok")


@pytest.mark.parametrize("seed", [1, 3, 6, 9, 11, 16, 22, 26])
@pytest.mark.slow
def test_any_devices_on_any_graph_reach_the_central_objective(tmp_path, seed):
    scenario = random_network(seed)
    distributed = run(scenario, tmp_path / "admm")
    central = run(scenario, tmp_path / "central", sets=["method=central", "tuning.node_limit=1"])
    assert distributed["objective"] == pytest.approx(central["objective"], rel=5e-4, abs=1e-3)
    assert distributed["rounds"] < 300
    assert distributed["violations"] == central["violations"] == 0


def test_acceleration_saves_rounds_and_changes_no_result(tmp_path):
    fast = run(triangle(), tmp_path / "fast")
    plain = run(triangle(tuning={"accelerate": False}), tmp_path / "plain")
    assert fast["rounds"] < 0.7 * plain["rounds"]
    assert fast["cost"] == pytest.approx(plain["cost"], rel=1e-3)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_another_unit_of_power_gives_the_same_plan_scaled(tmp_path, scale):
    plain, scaled = run(random_network(1), tmp_path / "kw"), run(random_network(1, scale), tmp_path / "other")
    assert (scaled["rounds"], scaled["cost"]) == (plain["rounds"], pytest.approx(plain["cost"], rel=1e-6))
    expected_kw = scale * column(tmp_path / "kw", "mg0", "exchange_kw")[0]
    assert column(tmp_path / "other", "mg0", "exchange_kw") == pytest.approx([expected_kw], rel=1e-5)


def test_a_negotiation_cut_short_is_not_called_converged(tmp_path):
    summary = run(triangle(steps=1, tuning={"max_rounds": 2}), tmp_path / "run")
    assert (summary["status"], summary["rounds"], summary["violations"]) == ("degraded", 2, 0)
    assert "converged" not in (tmp_path / "run" / "rounds.csv").read_text()


def test_solvers_stopped_after_five_iterations_are_flagged(tmp_path, monkeypatch):
    monkeypatch.setattr(dense_qp, "ITERATION_LIMIT", 5)
    summary = run(triangle(steps=1), tmp_path / "run")
    assert (summary["status"], summary["objective"], summary["violations"]) == ("degraded", None, 0)


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_cost_does_not_depend_on_the_steps_length(tmp_path, minutes):
    sites = [microgrid("a", 0, generators=[DEAR]), microgrid("b", 2)]
    summary = run(network(sites, [LINE], step_minutes=minutes, steps=120 // minutes), tmp_path / "run")
    assert summary["cost"] == pytest.approx(1.2, rel=1e-3)
    assert summary["status"] == "ok"


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_battery_below_its_minimum_does_not_discharge(tmp_path, method):
    low = {**BATTERY, "initial_kwh": 1.4, "min_kwh": 1.5}
    sites = [microgrid("a", 1, generators=[DEAR], batteries=[low]), microgrid("b", 1)]
    summary = run(network(sites, [LINE], steps=3, horizon=3, discount=0.9, method=method), tmp_path / "run")
    assert column(tmp_path / "run", "a", "stored_kwh") == pytest.approx([1.4] * 3, abs=1e-3)
    assert (summary["status"], summary["violations"]) == ("ok", 0)


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_battery_ends_the_horizon_at_its_final_charge(tmp_path, method):
    sites = [microgrid("a", 0, generators=[DEAR]), microgrid("b", [0, 0], batteries=[{**BATTERY, "final_kwh": 4}])]
    run(network(sites, [LINE], steps=2, horizon=2, method=method), tmp_path / "run")
    assert column(tmp_path / "run", "b", "stored_kwh") == pytest.approx([3, 4], abs=1e-2)


def test_storage_takes_up_a_forecast_error_and_the_exchange_holds(tmp_path):
    idle = {**BATTERY, "min_kwh": 0, "final_kwh": 2, "quadratic_cost": 0.1}
    sites = [microgrid("a", 0, generators=[CHEAP]), microgrid("b", [4, 5.5, 5.5], batteries=[idle])]
    summary = run(network(sites, [LINE], steps=3, forecast="persistence"), tmp_path / "run")
    assert column(tmp_path / "run", "b", "battery_kw") == pytest.approx([0, -1.5, 1], abs=1e-2)
    assert column(tmp_path / "run", "tie", "flow_kw") == pytest.approx([4, 4, 6.5], abs=1e-2)
    assert summary["status"] == "ok"


def test_an_idle_generator_starts_before_load_is_lost(tmp_path):
    sites = [microgrid("a", 0, generators=[{**CHEAP, "min_kw": 1}]), microgrid("b", [0, 4])]
    summary = run(network(sites, [LINE], steps=2, forecast="persistence"), tmp_path / "run")
    assert (summary["reserve_starts"], summary["unserved_kwh"]) == (1, 0)
    assert summary["thermal_kwh"] == summary["imbalance_kwh"] == pytest.approx(4)


def test_a_shortage_behind_a_line_is_unserved_and_overloads_nothing(tmp_path):
    sites = [microgrid("a", 0, generators=[CHEAP]), microgrid("b", 20)]
    summary = run(network(sites, [{**LINE, "limit_kw": 8}]), tmp_path / "run")
    assert summary["unserved_kwh"] == pytest.approx(12, abs=0.01)
    assert (summary["status"], summary["violations"]) == ("degraded", 0)


def test_a_plan_serves_until_the_next_is_due_or_a_line_opens(tmp_path):
    summary = run(pair(steps=4, horizon=4, replan_every=4), tmp_path / "run", faults=["line_outage line=tie steps=2"])
    assert column(tmp_path / "run", "tie", "flow_kw") == pytest.approx([20, 20, 0, 20], abs=0.02)
    assert summary["status"] == "ok"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"lines": [{**LINE, "between": ["a", "bb"]}]}, "there is no microgrid bb"),
        ({"lines": [{**LINE, "between": ["a", "a"]}]}, "both ends are a"),
        ({"lines": [LINE, LINE]}, "two lines are called tie"),
        ({"microgrids": [microgrid("a", 1, generators=[{**DEAR, "start_cost": 1}])], "lines": []}, "would ignore it"),
        (
            {"microgrids": [microgrid("a", 1, batteries=[{**BATTERY, "final_kwh": 8}])], "lines": []},
            "3 kWh is the most it can reach",
        ),
        ({"faults": [{"kind": "grid_outage"}]}, "grid_outage"),
    ],
)
def test_wrong_input_is_named(change, words):
    with pytest.raises(InputError, match=words):
        load({**pair(), **change})
