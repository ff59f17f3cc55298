"""`method: gossip`, against `central` and against cases worked by hand."""

import random

import pytest
from conformance import random_islanding
from support.islanding import FULL, column, scenario, street
from support.run import run

import gridlet

RING = {"method": "gossip", "network": {"graph": "ring"}}
TEN = (1, 1, 0, 1, 1, 1, 1, 0, 1, 1)


def central_of(document, out):
    return run(document | {"method": "central"}, out / "central")


def assert_close(summary, central, share=0.0051, scale=1.0):
    assert summary["islanding_steps"] == central["islanding_steps"]
    assert summary["objective"] == pytest.approx(central["objective"], rel=share, abs=2e-6 * scale**2)


@pytest.mark.parametrize("faults", [[], ["drop probability=0.2"]], ids=["no fault", "20% loss"])
@pytest.mark.parametrize("disconnect_step", [None, pytest.param(3, marks=pytest.mark.slow)])
def test_a_ring_of_ten_reaches_centrals_plan_by_neighbours_alone(tmp_path, disconnect_step, faults):
    document = street(5, counts=TEN, disconnect_step=disconnect_step, **RING)
    summary = run(document, tmp_path / "run", faults=faults)
    assert summary["status"] == "ok" and summary["islanding_proved"] == (disconnect_step is not None)
    assert_close(summary, central_of(document, tmp_path))
    lines = gridlet.open_run(tmp_path / "run").messages(fields=False)
    assert {(int(one[4:]) - int(other[4:])) % 10 for one, other in zip(lines["from"], lines["to"], strict=True)} == {
        1,
        9,
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_on_random_streets_and_graphs_an_ok_plan_is_as_good_as_centrals(tmp_path, seed):
    draw = random.Random(seed)
    document = random_islanding.scenario(draw, draw.randint(1, 7)) | {"method": "gossip", "steps": 1}
    document["network"] = {"graph": draw.choice(["ring", "line", "complete", "random"])}
    summary, central = run(document, tmp_path / "run", faults=["drop probability=0.3"]), central_of(document, tmp_path)
    assert summary["status"] == "ok", summary["reasons"]
    assert_close(summary, central, scale=10 * max(document["households"][0]["load_kw"]))


def test_empty_batteries_are_filled_for_a_disconnection_beyond_the_horizon(tmp_path):
    home = {"load_kw": 1, "batteries": [{"capacity_kwh": 8, "initial_kwh": 0, "charge_kw": 2, "discharge_kw": 2}]}
    summary = run(scenario(home, home, steps=13, horizon=2, disconnect_step=4, method="gossip"), tmp_path)
    assert (summary["status"], summary["islanded_steps"]) == ("ok", 8)


def test_batteries_that_last_exactly_are_used_to_the_last_step(tmp_path):
    homes = {"load_kw": 1.5, "batteries": [FULL]}, {"load_kw": 0.25}, {"load_kw": 0.25}
    summary = run(scenario(*homes, steps=7, horizon=8, disconnect_step=0, **RING), tmp_path)
    assert [summary[key] for key in ("status", "islanding_steps", "islanded_steps")] == ["ok", 5, 5]


def test_split_in_two_each_part_flattens_its_own_load_and_the_step_is_degraded(tmp_path):
    document = street(2, counts=TEN, disconnect_step=None, **RING)
    summary = run(document, tmp_path / "run", faults=["partition nodes=home[1-5]"])
    assert summary["status"] == "degraded" and summary["reasons"][0].count("with only 5 of the 10 households") == 2
    totals = gridlet.open_run(tmp_path / "run").messages(kind="total")
    for first in (0, 5):
        part = document | {"households": document["households"][first : first + 5]}
        last = totals[totals["from"].isin([home["name"] for home in part["households"]])]["fields"].iloc[-1]
        mean_kw, best = last["demand_kw"] / 5, central_of(part, tmp_path / str(first))["objective"]
        assert ((mean_kw - mean_kw.mean()) ** 2).sum() == pytest.approx(best, rel=0.02, abs=1e-4)


@pytest.mark.slow
def test_a_split_street_promises_what_its_weaker_part_can_do_and_lasts_as_long_as_all_batteries(tmp_path):
    strong, weak = {"load_kw": 1, "batteries": [FULL]}, {"load_kw": 1, "batteries": [FULL | {"initial_kwh": 2}]}
    document = scenario(strong, strong, weak, weak, steps=8, disconnect_step=0, **RING)
    summary = run(document, tmp_path, faults=["partition nodes=home1,home2"])
    assert [summary[key] for key in ("islanding_steps", "islanding_proved", "islanded_steps")] == [2, False, 6]


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        "drop probability=1 from=home1 to=home2",
        "drop probability=1 from=home2,home3 to=home2,home3 rounds=4-",
        "delay ms=3000 jitter_ms=2500",
        "duplicate probability=0.5",
        "bandwidth kbit_s=2",
    ],
)
def test_a_ring_that_is_still_connected_finds_the_same_plan(tmp_path, fault):
    document = street(1, **RING)
    summary = run(document, tmp_path / "run", faults=[fault])
    assert summary["status"] == "ok", summary["reasons"]
    assert_close(summary, central_of(document, tmp_path))


@pytest.mark.parametrize("home", ["home1", "home4"], ids=["the root", "a leaf"])
def test_a_household_that_restarts_within_a_step_is_taken_back_in(tmp_path, home):
    document = street(1, **RING)
    summary = run(document, tmp_path / "run", faults=[f"crash nodes={home} rounds=3-5"])
    assert summary["reasons"] == [f"step 0: {home} is down: crashed by fault 1"]
    assert_close(summary, central_of(document, tmp_path))


@pytest.mark.parametrize(
    ("sets", "faults"),
    [
        (["tuning.max_rounds=3"], []),
        (["tuning.max_rounds=15"], []),
        ([], ["delay ms=60000"]),
        ([], ["drop probability=1"]),
    ],
)
def test_a_plan_that_was_cut_short_is_never_called_ok(tmp_path, sets, faults):
    summary = run(street(1, **RING), tmp_path, sets=sets, faults=faults)
    assert (summary["status"], summary["violations"]) == ("degraded", 0)


def test_a_slow_network_still_prepares_for_the_disconnection(tmp_path):
    home = {"load_kw": 1, "batteries": [{"capacity_kwh": 8, "initial_kwh": 0, "charge_kw": 2, "discharge_kw": 2}]}
    document = scenario(home, home, home, steps=13, horizon=13, disconnect_step=4, **RING)
    assert run(document, tmp_path, faults=["delay ms=200000"])["islanded_steps"] == 8


def test_an_outage_in_the_middle_of_a_step_is_planned_for_and_a_plan_serves_several_steps(tmp_path):
    document = street(3, disconnect_step=None, steps=4, replan_every=3, **RING)
    summary = run(document, tmp_path, faults=["grid_outage steps=3 rounds=4-"])
    assert (summary["status"], summary["unserved_kwh"], column(tmp_path, "islanded")) == ("ok", 0, [0, 0, 0, 1])
    assert set(gridlet.open_run(tmp_path).rounds()["step"]) == {0, 3}
