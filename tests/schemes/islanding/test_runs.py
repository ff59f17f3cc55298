"""Whole runs, against hand calculations and the central solution."""

import subprocess
import sys

import numpy as np
import pytest
from support.islanding import FULL, column, one_home, scenario, street
from support.run import ROOT, run, write_scenario

from gridlet.scenarios.errors import InputError
from gridlet.schemes.islanding.scheme import Islanding
from gridlet.schemes.loading import load


@pytest.mark.parametrize("method", ["certified", "weighted", "central", "alone"])
@pytest.mark.parametrize(("pv_kw", "hours"), [(0, 5), (1, 10)])
def test_ten_kwh_last_as_long_as_the_hand_calculation_says(tmp_path, method, pv_kw, hours):
    home = {"load_kw": 2, "pv_kw": pv_kw, "batteries": [FULL]}
    summary = run(scenario(home, method=method, steps=hours + 1, disconnect_step=0, tuning={"nu": 5}), tmp_path)
    assert (summary["islanded_steps"], summary["unserved_kwh"], summary["violations"]) == (hours, 0, 0)
    assert summary["islanding_steps"] == (None if method == "alone" else hours)


@pytest.mark.parametrize("seed", range(5))
def test_the_proved_length_and_the_objective_are_the_central_ones(tmp_path, seed):
    document = street(seed, target_kw=0.5 if seed % 2 else None)
    ours, central = run(document, tmp_path / "a"), run(document | {"method": "central"}, tmp_path / "b")
    assert (ours["status"], ours["islanding_proved"]) == ("ok", True)
    assert ours["islanding_steps"] == central["islanding_steps"] > 0
    assert ours["objective"] == pytest.approx(central["objective"], rel=0.01, abs=1e-3)


def test_private_costs_add_to_the_objective_and_never_shorten_the_window(tmp_path):
    costly = street(1, cost=0.5, counts=(2, 0, 1))
    ours, central = run(costly, tmp_path / "a"), run(costly | {"method": "central"}, tmp_path / "b")
    free = run(street(1, counts=(2, 0, 1)), tmp_path / "c")
    assert ours["islanding_steps"] == central["islanding_steps"] == free["islanding_steps"] > 0
    assert ours["objective"] == pytest.approx(central["objective"], rel=0.005)
    assert ours["objective"] > free["objective"] + 1


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_a_street_at_another_scale_gets_the_same_plan_scaled(tmp_path, scale):
    plain, scaled = run(street(2, steps=4), tmp_path / "a"), run(street(2, scale, steps=4), tmp_path / "b")
    assert scaled["islanding_steps"] == plain["islanding_steps"]
    stored = np.array(column(tmp_path / "b", "stored_kwh")) / scale
    assert stored == pytest.approx(column(tmp_path / "a", "stored_kwh"), rel=1e-3)


@pytest.mark.parametrize("method", ["certified", "weighted"])
def test_a_negotiation_cut_short_is_not_called_agreed_or_proved(tmp_path, method):
    summary = run(street(0, method=method, tuning={"max_rounds": 2}), tmp_path)
    assert (summary["status"], summary["islanding_proved"], summary["rounds"]) == ("degraded", False, 2)


@pytest.mark.parametrize("method", ["certified", "central", "alone"])
def test_the_street_charges_up_disconnects_and_comes_back(tmp_path, method):
    home = {"load_kw": 2, "batteries": [FULL | {"initial_kwh": 0}]}
    summary = run(scenario(home, method=method, steps=10, disconnect_step=3), tmp_path)
    assert summary["status"] == "ok"
    assert column(tmp_path, "islanded") == [0] * 3 + [1] * 5 + [0] * 2
    assert column(tmp_path, "stored_kwh")[2] == pytest.approx(10, abs=1e-3)


@pytest.mark.parametrize("method", ["certified", "central", "alone"])
def test_the_switch_closes_after_max_islanding_steps(tmp_path, method):
    summary = run(one_home(method=method, steps=5, disconnect_step=1, max_islanding_steps=2), tmp_path)
    assert (summary["status"], column(tmp_path, "islanded")) == ("ok", [0, 1, 1, 0, 0])


@pytest.mark.parametrize("method", ["certified", "central"])
def test_a_plan_that_is_followed_for_several_steps_keeps_its_promise(tmp_path, method):
    summary = run(street(3, method=method, steps=12, replan_every=12), tmp_path)
    assert (summary["status"], summary["violations"]) == ("ok", 0)
    assert summary["islanded_steps"] == summary["islanding_steps"] > 0


@pytest.mark.parametrize("method", ["certified", "weighted", "central", "alone"])
def test_a_street_with_no_battery_lives_on_its_pv(tmp_path, method):
    homes = {"load_kw": 1}, {"load_kw": 0, "pv_kw": [3, 1, 0, 0]}
    summary = run(scenario(*homes, method=method, steps=4, disconnect_step=0), tmp_path)
    assert (summary["islanded_steps"], column(tmp_path, "curtailed_kw")) == (2, [2, 0, 0, 0])


@pytest.mark.parametrize("keys", [{}, {"method": "central"}, {"method": "alone"}, {"tuning": {"solver": "osqp"}}])
def test_a_battery_below_its_minimum_does_not_discharge(tmp_path, keys):
    low = FULL | {"min_kwh": 1.5, "initial_kwh": 1.4, "charge_kw": 0.04}
    summary = run(scenario({"load_kw": [9, 9, 0, 0], "batteries": [low]}, steps=2, **keys), tmp_path)
    assert (summary["status"], summary["violations"]) == ("ok", 0)
    assert column(tmp_path, "stored_kwh") == pytest.approx([1.44, 1.48], abs=1e-4)


@pytest.mark.parametrize("method", ["certified", "central", "alone"])
def test_an_outage_is_ridden_through_for_as_long_as_the_batteries_allow(tmp_path, method):
    summary = run(one_home(method=method, steps=8), tmp_path, faults=["grid_outage steps=0-6"])
    assert (summary["status"], summary["islanded_steps"]) == ("degraded", 5)
    assert summary["unserved_kwh"] == pytest.approx(4, abs=1e-3)


def test_an_outage_that_ends_early_breaks_no_promise(tmp_path):
    summary = run(one_home(steps=4), tmp_path, faults=["grid_outage steps=0-1"])
    assert (summary["status"], summary["islanding_steps"], summary["islanded_steps"]) == ("ok", 5, 2)


@pytest.mark.parametrize(("announced", "unserved_kwh"), [("true", 0), ("false", 6)])
def test_only_an_announced_outage_is_prepared_for(tmp_path, announced, unserved_kwh):
    document = scenario({"load_kw": 2, "batteries": [FULL | {"initial_kwh": 0}]}, steps=6, target_kw=2)
    summary = run(document, tmp_path, faults=[f"grid_outage steps=3-5 announced={announced}"])
    assert summary["unserved_kwh"] == pytest.approx(unserved_kwh, abs=1e-2)


@pytest.mark.parametrize("method", ["certified", "central", "alone"])
def test_a_disconnected_home_lives_on_its_own_battery_and_lends_nothing(tmp_path, method):
    document = scenario({"load_kw": 1, "batteries": [FULL]}, {"load_kw": 1}, method=method, steps=2, disconnect_step=0)
    summary = run(document, tmp_path, faults=["disconnect nodes=home1"])
    assert (summary["islanded_steps"], summary["unserved_kwh"]) == (0, 0)
    assert column(tmp_path, "stored_kwh", "home1") == pytest.approx([9, 8])


@pytest.mark.parametrize("on_missing", ["wait", "hold", "scaled"])
@pytest.mark.parametrize("seed", range(3))
def test_proofs_get_through_at_30_percent_loss(tmp_path, seed, on_missing):
    document = street(seed, seed=seed, tuning={"on_missing": on_missing})
    lossy = run(document, tmp_path / "a", faults=["drop probability=0.3"])
    assert lossy["islanding_proved"]
    assert lossy["islanding_steps"] == run(document | {"method": "central"}, tmp_path / "b")["islanding_steps"]


def test_a_link_slower_than_the_time_out_still_gives_a_proof(tmp_path):
    summary = run(one_home(disconnect_step=0), tmp_path, faults=["delay ms=1700 jitter_ms=500"])
    assert (summary["islanding_steps"], summary["islanding_proved"]) == (5, True)


@pytest.mark.parametrize("rounds", ["1-", "2-"])
def test_nothing_is_proved_while_a_household_is_silent(tmp_path, rounds):
    summary = run(street(0), tmp_path, faults=[f"partition nodes=home1 rounds={rounds}"])
    assert (summary["status"], summary["islanding_proved"]) == ("degraded", False)


@pytest.mark.parametrize("fault", ["partition nodes=home1 rounds=1-3", "crash nodes=coordinator steps=0 rounds=3-4"])
def test_whoever_comes_back_rejoins(tmp_path, fault):
    summary = run(street(0, steps=2), tmp_path / "a", faults=[fault])
    assert summary["islanding_proved"]
    assert summary["islanding_steps"] == run(street(0, steps=2), tmp_path / "b")["islanding_steps"]


def test_households_that_hear_nothing_follow_the_accepted_plan(tmp_path):
    summary = run(street(0, steps=12), tmp_path, faults=["crash nodes=coordinator steps=1-"])
    assert (summary["status"], summary["unserved_kwh"]) == ("degraded", 0)
    assert summary["islanded_steps"] == summary["islanding_steps"] > 0


def test_a_promise_that_lost_pv_breaks_is_reported(tmp_path):
    document = scenario({"load_kw": 2, "pv_kw": 1, "batteries": [FULL]}, steps=8, disconnect_step=0)
    summary = run(document, tmp_path, faults=["renewable_outage steps=2-"])
    assert (summary["status"], summary["islanding_steps"], summary["islanded_steps"]) == ("degraded", 10, 6)
    assert "6 of the 10 steps that were promised" in str(summary)


@pytest.mark.slow
def test_without_numba_households_use_osqp_and_the_user_is_told(tmp_path):
    script = "import sys; sys.modules['numba'] = None; from gridlet.cli.main import main; main()"
    path = write_scenario(tmp_path, one_home(disconnect_step=0))
    command = [sys.executable, "-c", script, "run", path, "--runtime", "inline", "--out", tmp_path / "run", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert '"islanding_steps": 5' in done.stdout
    assert done.stderr.count("numba is not installed") == 1


def test_an_entry_with_columns_stands_for_a_household_a_column(tmp_path):
    (tmp_path / "load.csv").write_text("time,a,b\n2025-01-01 00:00,1,2\n2025-01-01 01:00,1,2\n")
    (tmp_path / "pv.csv").write_text("time,b,a\n2025-01-01 00:00,4,3\n2025-01-01 01:00,4,3\n")
    entry = {"load_kw": {"file": "load.csv", "columns": "all"}, "pv_kw": {"file": "pv.csv", "columns": "all"}}
    homes = load(write_scenario(tmp_path, scenario(entry))).households
    found = [(home.name, home.load_kw.values[0], home.pv_kw.values[0]) for home in homes]
    assert found == [("home1a", 1, 3), ("home1b", 2, 4)]

    (tmp_path / "pv.csv").write_text("time,b,c\n2025-01-01 00:00,4,3\n2025-01-01 01:00,4,3\n")
    with pytest.raises(InputError, match="load_kw has a column a, but pv_kw has none"):
        load(tmp_path / "scenario.yaml")


SLOW_CHARGER = FULL | {"initial_kwh": 2, "charge_kw": 1, "final_kwh": 8}


@pytest.mark.parametrize(
    ("document", "said"),
    [
        (scenario({"load_kw": 1}, {"load_kw": 1, "name": "home1"}), "two households are named home1"),
        (scenario({"load_kw": 1, "name": "coordinator"}), "central entity"),
        (scenario({"load_kw": 1, "pv_kw": -2}), "never positive"),
        (one_home(max_islanding_steps=3), "add disconnect_step"),
        (scenario({"load_kw": 1, "batteries": [FULL | {"initial_kwh": 14}]}), "initial_kwh"),
        (
            scenario({"load_kw": 1, "batteries": [SLOW_CHARGER]}, step_minutes=15, horizon=4),
            "battery 0 of home1 .* 3 kWh is the most it can reach",
        ),
    ],
)
def test_wrong_input_is_named(document, said):
    with pytest.raises(InputError, match=said):
        load(document)


def test_check_gives_the_papers_condition_on_kappa():
    battery = FULL | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    document = scenario({"load_kw": 1, "batteries": [battery]}, method="weighted", horizon=48, disconnect_step=0)
    # Remark 5.3 of the paper rounds 4.873 up to 4.88.
    assert "kappa > 4.87" in " ".join(Islanding().notes(load(document)))


@pytest.mark.parametrize("name", ["islanding-street", "islanding-300"])
def test_the_bundled_homes_differ_from_each_other(name):
    homes = load(name).households
    assert len({home.load_kw.values.tobytes() for home in homes}) == len(homes) >= 30


def test_the_household_in_the_docs_takes_part_in_a_proof(tmp_path):
    page = (ROOT / "docs" / "schemes" / "islanding.md").read_text(encoding="utf-8")
    (tmp_path / "selfish.py").write_text(page.split("```python\n")[1].split("```")[0])
    homes = {"load_kw": 1, "batteries": [FULL]}, {"load_kw": 2, "batteries": [FULL]}
    own = [{"nodes": "home1", "use": "selfish.py:Selfish"}]
    path = write_scenario(tmp_path, scenario(*homes, disconnect_step=0, controllers=own))
    summary = run(path, tmp_path / "run")
    # Pooled, 20 kWh would carry 3 kW for six hours.
    assert (summary["status"], summary["islanding_steps"], summary["islanding_proved"]) == ("ok", 5, True)
