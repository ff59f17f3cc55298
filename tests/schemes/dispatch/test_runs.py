"""The dispatch scheme against hand calculations and the central model, with and without faults."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support.run import ROOT, run

from gridlet.models.solvers import highs
from gridlet.schemes.loading import load
from gridlet.schemes.registry import find_scheme

SMALL = ROOT / "tests" / "conformance" / "dispatch.yaml"
BATTERY = {"capacity_kwh": 10, "initial_kwh": 10, "charge_kw": 5, "discharge_kw": 5}
both_models = pytest.mark.parametrize("method", ["milp", "central"])


def campus(steps, buy=0.3, sell=0.0, *, method="milp", keys=None, **microgrid):
    return {
        "scheme": "dispatch",
        "method": method,
        "step_minutes": 60,
        "steps": steps,
        "horizon": steps,
        "grid": {"import_price": buy, "export_price": sell},
        "microgrids": [{"name": "campus", "load_kw": 0, "connection": {"limit_kw": 20}, **microgrid}],
        **(keys or {}),
    }


def column(folder, name, site="campus"):
    series = pd.read_csv(folder / "timeseries.csv")
    return series.loc[series["name"] == site, name].tolist()


@both_models
def test_a_negative_price_burns_no_energy_in_a_full_battery(tmp_path, method):
    lossy = {**BATTERY, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    summary = run(campus(1, -0.1, -0.2, method=method, batteries=[lossy]), tmp_path)
    assert (summary["objective"], summary["cost"]) == pytest.approx((0, 0), abs=1e-9)
    assert column(tmp_path, "exchange_kw") == pytest.approx([0], abs=1e-9)


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_the_cost_does_not_depend_on_the_step_length(tmp_path, minutes):
    summary = run(campus(120 // minutes, load_kw=2, keys={"step_minutes": minutes}), tmp_path)
    assert summary["cost"] == pytest.approx(1.2)


@both_models
def test_an_export_price_above_the_import_price_is_no_money_pump(tmp_path, method):
    summary = run(campus(2, 0.3, 0.4, method=method, load_kw=2, keys={"steps": 1}), tmp_path)
    assert (summary["objective"], summary["cost"]) == pytest.approx((1.2, 0.6))


@both_models
def test_a_battery_below_its_range_waits_until_it_is_back_in_range(tmp_path, method):
    low = {**BATTERY, "min_kwh": 1.5, "initial_kwh": 1.4}
    scenario = campus(3, [1, 0.1, 1], method=method, load_kw=1, batteries=[low], keys={"replan_every": 3})
    summary = run(scenario, tmp_path)
    assert column(tmp_path, "stored_kwh") == pytest.approx([1.4, 2.5, 1.5])
    assert (summary["status"], summary["violations"]) == ("ok", 0)


@both_models
def test_a_critical_load_that_cannot_be_met_is_served_for_as_long_as_possible(tmp_path, method):
    summary = run(campus(4, method=method, load_kw=4, batteries=[BATTERY]), tmp_path, faults=["grid_outage"])
    assert column(tmp_path, "unserved_kw") == pytest.approx([0, 0, 2, 4], abs=1e-4)
    assert summary["status"] == "degraded"
    assert summary["reasons"][0].startswith("step 2: campus left 2 kW of its critical load unserved")


@both_models
def test_shedding_spares_the_critical_load_and_the_earlier_steps(tmp_path, method):
    scenario = campus(4, method=method, load_kw=[4] * 4, critical_kw=1, shed_cost_per_kwh=2, batteries=[BATTERY])
    summary = run(scenario, tmp_path, faults=["grid_outage"])
    assert column(tmp_path, "unserved_kw") == pytest.approx([0, 0, 3, 3], abs=1e-4)
    assert (summary["status"], summary["cost"]) == ("ok", pytest.approx(12))


@pytest.mark.parametrize(("announced", "unserved_kwh"), [("true", 0), ("false", 8)])
def test_the_battery_charges_ahead_of_an_outage_only_if_it_is_announced(tmp_path, announced, unserved_kwh):
    scenario = campus(5, load_kw=4, batteries=[{**BATTERY, "initial_kwh": 0, "charge_efficiency": 0.9}])
    summary = run(scenario, tmp_path, faults=[f"grid_outage steps=3-4 announced={announced}"])
    assert summary["unserved_kwh"] == pytest.approx(unserved_kwh)


def test_the_cheapest_of_three_generators_that_fits_covers_a_lost_array(tmp_path):
    generators = [{"min_kw": low, "max_kw": 9, "cost_per_kwh": price} for low, price in [(8, 0.1), (1, 0.2), (0, 0.4)]]
    scenario = campus(3, load_kw=5, generators=generators, renewables=[{"available_kw": 5}], keys={"replan_every": 3})
    summary = run(scenario, tmp_path, faults=["disconnect nodes=campus", "renewable_outage steps=1"])
    assert column(tmp_path, "generator_kw") == pytest.approx([0, 5, 0])
    assert (summary["cost"], summary["unserved_kwh"]) == pytest.approx((1, 0))


def random_campus(seed, power=1.0, money=1.0):
    draw = np.random.default_rng(seed)

    def kw(low, high, size=None):
        return np.asarray(power * draw.uniform(low, high, size)).tolist()

    generator = lambda: {  # noqa: E731
        "min_kw": kw(1, 4),
        "max_kw": kw(5, 9),
        "cost_per_kwh": money * draw.uniform(0.1, 0.4),
        "start_cost": money * kw(0, 1),
        "running_cost_per_hour": money * kw(0, 0.5),
        "initially_on": bool(draw.integers(2)),
    }
    battery = {"capacity_kwh": kw(8, 12), "initial_kwh": kw(0, 8), "min_kwh": kw(0, 3), "final_kwh": kw(0, 5)}
    battery |= {"charge_kw": kw(2, 5), "discharge_kw": kw(2, 5), "charge_efficiency": 0.9}
    return campus(
        6,
        (money * draw.uniform(-0.2, 0.6, 6)).tolist(),
        (money * draw.uniform(-0.3, 0.3, 6)).tolist(),
        keys={"replan_every": 6, "faults": [{"kind": "grid_outage", "steps": "3-4", "announced": True}]},
        load_kw=kw(2, 12, 6),
        critical_kw=kw(0, 3),
        shed_cost_per_kwh=2 * money,
        renewables=[{"available_kw": kw(0, 8, 6)}],
        generators=[generator() for _ in range(seed % 4)],
        batteries=[{**battery, "self_discharge_per_hour": 0.02}],
        connection={"limit_kw": kw(6, 15)},
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_plan_is_as_good_as_the_central_models_and_the_plant_agrees(tmp_path, seed):
    ours = run(random_campus(seed), tmp_path / "milp")
    central = run(random_campus(seed), tmp_path / "central", sets=["method=central"])
    assert ours["objective"] == pytest.approx(central["objective"], rel=2e-4, abs=1e-4)
    assert ours["cost"] == pytest.approx(ours["objective"], abs=1e-5)
    assert (ours["violations"], ours["imbalance_kwh"]) == (0, pytest.approx(0, abs=1e-5))


@pytest.mark.parametrize(("power", "money"), [(1000, 1), (1e-3, 1), (1, 1000), (1e6, 1e-3)])
def test_other_units_give_the_same_plan_scaled(tmp_path, power, money):
    run(random_campus(2), tmp_path / "plain")
    run(random_campus(2, power, money), tmp_path / "scaled")
    plain, scaled = (np.array(column(tmp_path / name, "exchange_kw")) for name in ("plain", "scaled"))
    assert scaled / power == pytest.approx(plain, abs=1e-5)


def test_a_search_that_is_cut_short_is_flagged(tmp_path, monkeypatch):
    monkeypatch.setattr(highs, "MAX_NODES", 0)
    summary = run(random_campus(3), tmp_path)
    assert "ran out of nodes" in summary["reasons"][0]
    assert summary["violations"] == 0


def test_a_microgrid_that_misses_notices_goes_on_with_the_last_prices(tmp_path):
    scenario = campus(3, [0.3, 0.1, 0.5], load_kw=2, batteries=[{**BATTERY, "initial_kwh": 0}])
    summary = run(scenario, tmp_path, faults=["partition nodes=campus steps=1-2"])
    assert column(tmp_path, "exchange_kw") == pytest.approx([2, 4, 0])
    assert (summary["status"], summary["degraded_steps"]) == ("degraded", 2)


def test_a_microgrid_that_never_hears_a_notice_still_rides_through_an_outage(tmp_path):
    scenario = campus(3, load_kw=2, generators=[{"max_kw": 5, "cost_per_kwh": 1}])
    summary = run(scenario, tmp_path, faults=["crash nodes=coordinator", "grid_outage steps=1"])
    assert column(tmp_path, "generator_kw") == pytest.approx([0, 2, 0])
    assert summary["unserved_kwh"] == 0


def test_lost_notices_are_sent_again_and_processes_give_the_same_run(tmp_path):
    faults = ["drop probability=0.4", "duplicate probability=0.3"]
    lossy = run(SMALL, tmp_path / "inline", faults=faults)
    assert lossy["messages"]["dropped"] > 0
    assert (lossy["status"], lossy["cost"]) == ("ok", pytest.approx(run(SMALL, tmp_path / "clean")["cost"]))
    assert run(SMALL, tmp_path / "processes", faults=faults, runtime="processes")["digest"] == lossy["digest"]


@pytest.mark.slow
def test_a_milp_solved_on_many_threads_beforehand_stops_no_run(tmp_path):
    script = f"""
import highspy
from support.run import run
first = highspy.Highs()
first.setOptionValue("output_flag", False)
first.setOptionValue("threads", 4)
first.maximize(first.addBinary())
for runtime in ("inline", "processes"):
    print(run({str(SMALL)!r}, {str(tmp_path)!r} + "/" + runtime, runtime=runtime)["status"])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT / "tests", capture_output=True, text=True, timeout=120
    )
    assert done.stdout.split() == ["ok", "ok"], done.stderr


def test_the_campus_charges_for_its_outage_and_its_stack_adds_up_to_the_load(tmp_path):
    sets = ["replan_every=96"]
    summary = run("dispatch-campus", tmp_path, sets=sets)
    assert (summary["status"], summary["violations"]) == ("ok", 0)
    assert column(tmp_path, "stored_kwh")[71] == pytest.approx(50)
    series = pd.read_csv(tmp_path / "timeseries.csv")
    stack = find_scheme("dispatch").figures(load("dispatch-campus"), series)[0]
    *layers, load_line = stack.traces
    assert np.sum([layer.values for layer in layers], axis=0) == pytest.approx(load_line.values, abs=1e-3)
    assert [(band.first_step, band.last_step) for band in stack.bands] == [(72, 83)]
