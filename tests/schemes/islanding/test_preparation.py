"""Before a known disconnection, filling the batteries comes before flattening. The lengths are worked out by hand."""

import pytest
from support.islanding import FULL, column, one_home, scenario
from support.run import run

EMPTY = {"capacity_kwh": 8, "initial_kwh": 0, "charge_kw": 4, "discharge_kw": 4}
PLANNERS = ["certified", "weighted", "central"]


def pair(battery=EMPTY, pv_kw=0, **keys):
    """Two homes, each with 8 kWh for 1 kW."""
    home = {"load_kw": 1, "pv_kw": pv_kw, "batteries": [battery]}
    return scenario(home, home, **{"steps": 13, "disconnect_step": 4, "tuning": {"nu": 5}} | keys)


@pytest.mark.parametrize("method", PLANNERS)
def test_pv_that_stops_unforeseen_finds_the_batteries_full(tmp_path, method):
    document = pair(pv_kw=[3] * 4 + [0] * 9, method=method, horizon=13, forecast="persistence")
    assert run(document, tmp_path)["islanded_steps"] == 8


@pytest.mark.parametrize("method", PLANNERS)
@pytest.mark.parametrize("horizon", [1, 2, 6])
def test_a_short_horizon_finds_the_batteries_full(tmp_path, method, horizon):
    # At 2 kW the charging has to begin at once, while the shorter horizons cannot see the disconnection.
    summary = run(pair(EMPTY | {"charge_kw": 2}, method=method, horizon=horizon), tmp_path)
    assert (summary["islanded_steps"], summary["unserved_kwh"], summary["violations"]) == (8, 0, 0)


@pytest.mark.parametrize("solver", ["auto", "osqp"])
def test_an_announced_outage_is_prepared_for_in_the_same_way(tmp_path, solver):
    document = pair(horizon=2, disconnect_step=None, tuning={"solver": solver})
    summary = run(document, tmp_path, faults=["grid_outage steps=4-11 announced=true"])
    assert summary["unserved_kwh"] == 0


@pytest.mark.parametrize("method", ["certified", "central"])
def test_a_distant_disconnection_leaves_the_first_steps_flat(tmp_path, method):
    run(pair(method=method, horizon=2, disconnect_step=10, steps=10), tmp_path)
    assert column(tmp_path, "demand_kw")[:6] == pytest.approx([2] * 6, abs=0.02)
    assert column(tmp_path, "stored_kwh")[-1] == pytest.approx(16, abs=1e-3)


@pytest.mark.parametrize("method", ["certified", "central"])
def test_a_window_that_is_known_to_end_gets_only_the_charge_that_it_needs(tmp_path, method):
    run(pair(method=method, horizon=6, max_islanding_steps=2, steps=4, target_kw=0), tmp_path)
    assert column(tmp_path, "stored_kwh")[-1] < 8


@pytest.mark.parametrize("method", PLANNERS)
def test_as_published_a_plan_covers_only_what_it_sees(tmp_path, method):
    summary = run(pair(method=method, horizon=2, tuning={"as_published": True, "nu": 5}), tmp_path)
    assert summary["islanded_steps"] < 8


@pytest.mark.parametrize("fault", ["delay ms=2000", "delay ms=25000", "delay ms=25000 to=home2", "bandwidth kbit_s=1"])
def test_a_slow_link_costs_no_step(tmp_path, fault):
    summary = run(pair(EMPTY | {"capacity_kwh": 6}, horizon=10, steps=11), tmp_path, faults=[fault])
    assert (summary["islanding_steps"], summary["islanded_steps"], summary["unserved_kwh"]) == (6, 6, 0)


def test_one_way_news_of_the_disconnection_is_enough_to_prepare(tmp_path):
    summary = run(pair(horizon=10), tmp_path, faults=["drop probability=1 to=coordinator"])
    assert (summary["status"], summary["islanded_steps"]) == ("degraded", 8)


@pytest.mark.parametrize("method", ["certified", "central"])
def test_a_window_that_ends_with_the_horizon_is_called_at_least_that_long(tmp_path, method):
    short = run(one_home(method=method, horizon=3, disconnect_step=0), tmp_path / "short")
    assert "at least 3 hours" in short["answer"] and "raise horizon" in short["answer"]
    assert "longest" not in short["answer"]
    for name, keys in {"long": {}, "capped": {"horizon": 3, "max_islanding_steps": 3}}.items():
        answer = run(one_home(method=method, disconnect_step=0, **keys), tmp_path / name)["answer"]
        assert "proved the longest" in answer and "at least" not in answer
    brief = scenario({"load_kw": [2, 2], "batteries": [FULL]}, method=method, disconnect_step=0)
    assert "bring longer series" in run(brief, tmp_path / "brief")["answer"]
