"""Delay and narrow links cost nothing while there is room for the rounds, and no more than the trade after that."""

import pytest
from support.interconnected import lumpy, microgrid, network, triangle
from support.run import run

TIE = {"name": "tie", "between": ["m0", "m1"]}
SUNNY = network([microgrid("m0", 10, 200, renewables=[{"available_kw": 60}]), lumpy("m1", 40, 0, 100, 0.3, 0)], [TIE])
SLOW = [
    *(f"delay ms={ms}{link}" for ms in (2000, 7000, 25_000) for link in ("", " from=m1", " to=m0")),
    "bandwidth kbit_s=1",
]


@pytest.mark.parametrize("fault", SLOW)
def test_free_power_is_still_traded(tmp_path, fault):
    summary = run(SUNNY, tmp_path / "run", faults=[fault])
    assert (summary["status"], summary["cost"]) == ("ok", pytest.approx(0, abs=0.01))


@pytest.mark.parametrize(
    "fault", ["delay ms=7000", "delay ms=25000 from=town", "delay ms=20000 from=town rounds=5-", "bandwidth kbit_s=1"]
)
def test_the_others_do_not_agree_without_a_slow_microgrid(tmp_path, fault):
    scenario = triangle(steps=2, step_minutes=60)
    summary = run(scenario, tmp_path / "slow", faults=[fault])
    assert summary["cost"] == pytest.approx(run(scenario, tmp_path / "fast")["cost"], rel=2e-3)
    assert summary["status"] == "ok"


@pytest.mark.parametrize("minutes", [1, 2, 5, 10])
def test_with_no_room_for_the_rounds_it_is_degraded_and_no_worse_than_alone(tmp_path, minutes):
    sites = [lumpy("m0", 55, 40, 100, 0.25, 5), lumpy("m1", 48, 40, 100, 0.3, 5)]
    scenario = network(sites, [TIE], step_minutes=minutes, steps=3)
    summary = run(scenario, tmp_path / "slow", faults=["delay ms=20000"])
    assert summary["cost"] <= run(scenario, tmp_path / "alone", sets=["method=alone"])["cost"] + 1e-6
    assert (summary["status"], summary["unserved_kwh"], summary["violations"]) == ("degraded", 0, 0)


def test_as_published_keeps_its_fixed_time_out(tmp_path):
    summary = run(SUNNY, tmp_path / "run", sets=["tuning.as_published=true"], faults=["delay ms=7000"])
    assert (summary["status"], summary["cost"]) == ("degraded", pytest.approx(12))
