"""Joint moves at shared limits: their answers, and what delay, loss and users' controllers do to them."""

from itertools import pairwise, product
from math import sqrt

import numpy as np
import pytest
from support.cooperative import HAMLET, column
from support.run import run

from gridlet.coordinator.cooperative.joint_search import best_point
from gridlet.coordinator.cooperative.linearisation import JointProblem
from gridlet.models.cooperative.evaluation import Evaluator
from gridlet.models.cooperative.model import Conditions
from gridlet.schemes.cooperative.model import feeder_model_of
from gridlet.schemes.loading import load

LINE_KW = sqrt(3) * 400 * 58 / 1e3
PROFIT = 0.35 * 5 + 0.25 * LINE_KW
"""The free power of battery and PV fills the first line, and the engine stays off."""

DEAF = """
from gridlet.agents.cooperative.group import GroupController
from gridlet.coordinator.cooperative.master import Master
from gridlet.protocol.controller import Broadcast, Received, Send

KNOWN = {"status", "operating_points", "order", "device_state", "switch_order", "switch_state", "measurement"}

def knows(item):
    return not isinstance(item, Received | Send | Broadcast) or item.message.kind in KNOWN

class Group(GroupController):
    def handle(self, event):
        return super().handle(event) if knows(event) else []

class Coordinator(Master):
    def __init__(self, setup):
        super().__init__(setup.model_copy(update={"joint_moves": False}))
"""


def feeder(r_ohm=0.05, limit_a=58, band=0.1):
    lines = [
        {"name": f"to_{b}", "between": [a, b], "r_ohm": r_ohm, "x_ohm": r_ohm / 2, "limit_a": limit_a}
        for a, b in pairwise(["b0", "b1", "b2", "b3"])
    ]
    return {"voltage_v": 400, "voltage_band_pu": [1 - band, 1 + band], "source": {"bus": "b0"}, "lines": lines}


def shared_line(**keys):
    """The engine moves first and fills the line, which the battery could fill for nothing."""
    cell = {"name": "cell", "bus": "b2", "capacity_kwh": 40, "initial_kwh": 40, "charge_kw": 20, "discharge_kw": 20}
    return {
        "scheme": "cooperative",
        "step_minutes": 60,
        "steps": 1,
        "objective": "profit",
        "grid": {"import_price": 0.3, "export_price": 0.25, "retail_price": 0.35},
        "feeder": feeder(),
        "loads": [{"name": "home", "bus": "b3", "load_kw": 5}],
        "generators": [{"name": "engine", "bus": "b1", "max_kw": 40, "cost_per_kwh": 0.2}],
        "batteries": [cell],
        "renewables": roofs(20, 15),
    } | keys


def roofs(*sizes_kw):
    return [{"name": f"pv{index}", "bus": "b3", "available_kw": size} for index, size in enumerate(sizes_kw)]


def former(**keys):
    return [{"name": "engine", "bus": "b0", "max_kw": 30, "cost_per_kwh": 0.2, "grid_forming": True} | keys]


def own(tmp_path, name, use):
    (tmp_path / "deaf.py").write_text(DEAF, encoding="utf-8")
    return [{"nodes": name, "use": f"{tmp_path / 'deaf.py'}:{use}"}]


def test_a_joint_move_gives_a_shared_line_to_the_cheapest_power(tmp_path):
    summary = run(shared_line(), tmp_path / "run")
    assert (summary["status"], summary["violations"]) == ("ok", 0)
    assert summary["profit"] == pytest.approx(PROFIT, rel=2e-4)


def test_as_published_is_the_papers_search_and_stalls_at_the_shared_line(tmp_path):
    published = run(shared_line(tuning={"as_published": True}), tmp_path / "published")
    keys = {"refine": False, "measurement_channel": False, "round_timeout_ms": 1000}
    assert published["digest"] == run(shared_line(tuning=keys), tmp_path / "keys")["digest"]
    assert published["profit"] < 0.9 * PROFIT


@pytest.mark.parametrize("objective", ["profit", "export", "renewable"])
def test_at_a_shared_voltage_limit_the_groups_match_central(tmp_path, objective):
    scenario = shared_line(objective=objective, feeder=feeder(0.1, 200, 0.04))
    groups, central = run(scenario, tmp_path / "groups"), run(scenario | {"method": "central"}, tmp_path / "central")
    assert (groups["status"], groups["violations"]) == ("ok", 0)
    assert groups["objective"] == pytest.approx(central["objective"], rel=1e-3)
    assert groups["voltage_max_pu"] <= 1.04


@pytest.mark.parametrize("method", ["monte_carlo", "central"])
def test_an_island_swaps_renewables_and_lets_a_flexible_load_follow(tmp_path, method):
    """The engine's least 2 kW leave room for 5 + 10 − 2 = 13 kW, and 7 + 5.5 come closest."""
    keys = {"feeder": feeder(1e-4), "generators": former(min_kw=2), "batteries": [], "renewables": roofs(11, 7, 5.5, 3)}
    kiln = {"name": "kiln", "bus": "b2", "max_kw": 10}
    scenario = shared_line(method=method, mode="island", objective="renewable", flexible_loads=[kiln], **keys)
    summary = run(scenario, tmp_path / "run")
    assert (summary["status"], summary["imbalance_kwh"], summary["objective"]) == ("ok", 0, pytest.approx(12.5))


@pytest.mark.parametrize("method", ["monte_carlo", "central"])
def test_where_no_point_keeps_a_limit_the_objective_still_counts(tmp_path, method):
    """The last line is overloaded whatever the devices do. The slack's bus is so stiff that they cannot ease it."""
    network = feeder(1e-4, 200)
    network["lines"][2] |= {"between": ["b0", "b3"], "limit_a": 5}
    summary = run(shared_line(method=method, objective="cost", feeder=network, renewables=[]), tmp_path / "run")
    assert (summary["status"], summary["violations"]) == ("degraded", 1)
    assert summary["cost"] == pytest.approx(0, abs=1e-3)


def test_a_tie_at_a_shared_line_is_settled_so_that_the_next_step_has_the_charge(tmp_path):
    """The first step is free either way. The PV fits the line only if the kiln runs, and can then fill the battery."""
    cell = {"name": "cell", "bus": "b1", "capacity_kwh": 40, "initial_kwh": 4, "charge_kw": 20, "discharge_kw": 20}
    keys = {"feeder": feeder(0.02, 20), "generators": [], "batteries": [cell], "renewables": roofs([22, 0])}
    keys["flexible_loads"] = [{"name": "kiln", "bus": "b3", "max_kw": 6}]
    keys["loads"] = [{"name": "home", "bus": "b3", "load_kw": [5, 13]}]
    summary = run(shared_line(objective="cost", steps=2, **keys), tmp_path / "run")
    assert (summary["status"], summary["cost"]) == ("ok", pytest.approx(0, abs=1e-3))
    assert column(tmp_path / "run", "cell")[0] == pytest.approx(sqrt(3) * 400 * 20 / 1e3, rel=0.01)


def test_a_joint_move_under_delay_stores_a_surplus_that_earns_nothing(tmp_path):
    scenario = shared_line(objective="cost", step_minutes=15, generators=[], renewables=roofs(8))
    scenario["batteries"][0]["initial_kwh"] = 5
    run(scenario, tmp_path / "run", faults=["delay ms=12000"])
    assert column(tmp_path / "run", "cell") == [pytest.approx(3, abs=0.05)]


@pytest.mark.parametrize("seed", range(3))
def test_the_joint_search_finds_the_best_of_all_switchings(seed):
    sizes_kw = np.random.default_rng(seed).uniform(3, 15, 8)
    keys = {"generators": [], "batteries": [], "renewables": roofs(*sizes_kw.tolist())}
    evaluator = Evaluator(feeder_model_of(load(shared_line(objective="export", **keys))), 1.0)
    conditions = Conditions(False, frozenset(), np.array([5.0]), (0, 0, 0))
    every = evaluator.evaluate(conditions, np.array(list(product([0, 1], repeat=8))) * sizes_kw)
    found_kw = best_point(JointProblem(evaluator, conditions, sizes_kw, np.zeros(8), sizes_kw), sizes_kw)
    assert found_kw.sum() == pytest.approx(every.device_kw[every.violation == 0].sum(axis=1).max())


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("fault", ["delay ms=2000", "delay ms=25000", "bandwidth kbit_s=1"])
def test_a_slow_link_costs_nothing_and_brings_few_repeats(tmp_path, minutes, fault):
    quick = run(shared_line(step_minutes=minutes), tmp_path / "quick")
    slow = run(shared_line(step_minutes=minutes), tmp_path / "slow", faults=[fault])
    assert slow["status"] == "ok"
    assert slow["profit"] == pytest.approx(PROFIT * minutes / 60, rel=2e-4)
    assert slow["messages"]["sent"] < 1.1 * quick["messages"]["sent"]


def test_a_time_out_that_the_user_sets_stays_fixed(tmp_path):
    summary = run(shared_line(tuning={"round_timeout_ms": 1000}), tmp_path / "run", faults=["delay ms=25000"])
    assert summary["status"] == "degraded"


def test_turns_that_were_over_before_their_messages_arrived_are_not_ok(tmp_path):
    summary = run("cooperative-village", tmp_path / "run", sets=["tuning.as_published=true"], faults=["delay ms=25000"])
    assert summary["status"] == "degraded"
    assert "its last turn came before" in summary["reasons"][0]


def test_a_short_island_sheds_no_more_under_delay(tmp_path):
    sets = ["steps=1", "mode=island", "generators.0.max_kw=8"]
    summary = run(HAMLET, tmp_path / "run", sets=sets, faults=["delay ms=25000"])
    assert (summary["status"], summary["unserved_kwh"]) == ("ok", 9 / 4)


def test_orders_to_a_dead_device_back_off(tmp_path):
    def dropped(name, **tuning):
        return run(shared_line(tuning=tuning), tmp_path / name, faults=["crash nodes=cell"])["messages"]["dropped"]

    assert dropped("default") < dropped("fixed", round_timeout_ms=1000) / 2


@pytest.mark.parametrize(
    ("tuning", "says"),
    [
        ({"max_rounds": 1}, "a joint move would still gain"),
        ({"max_rounds": 1, "as_published": True}, "still improving"),
    ],
)
def test_a_search_that_ran_out_of_rounds_is_not_ok(tmp_path, tuning, says):
    summary = run(shared_line(tuning=tuning), tmp_path / "run")
    assert summary["status"] == "degraded"
    assert says in summary["reasons"][0]


@pytest.mark.parametrize(
    "fault",
    [
        "drop probability=1 message=joint_move",
        "drop probability=1 message=ranges",
        "drop probability=1 to=engine rounds=6-",
        "crash nodes=group_generators rounds=6-",
        "crash nodes=coordinator rounds=6-",
    ],
)
def test_a_joint_move_that_is_lost_or_half_made_ends_within_the_limits_and_is_noticed(tmp_path, fault):
    summary = run(shared_line(), tmp_path / "run", faults=[fault])
    assert (summary["status"], summary["violations"]) == ("degraded", 0)


@pytest.mark.parametrize(
    "fault",
    ["crash nodes=group_generators rounds=6-7", "drop probability=1 message=joint_move to=group_generators rounds=6-"],
)
def test_a_group_that_misses_the_joint_move_still_makes_room_for_it(tmp_path, fault):
    summary = run(shared_line(), tmp_path / "run", faults=[fault])
    assert (summary["violations"], summary["profit"]) == (0, pytest.approx(PROFIT, rel=2e-4))


def test_an_incident_withdraws_the_joint_move(tmp_path):
    summary = run(shared_line(), tmp_path / "run", faults=["renewable_outage rounds=8-"])
    assert summary["violations"] == 0
    assert column(tmp_path / "run", "cell") == [-20]
    assert summary["export_kwh"] == pytest.approx(LINE_KW, rel=1e-3)


def test_the_others_move_jointly_around_a_users_group_that_ignores_joint_moves(tmp_path):
    summary = run(shared_line(controllers=own(tmp_path, "group_renewables", "Group")), tmp_path / "run")
    assert (summary["status"], summary["profit"]) == ("ok", pytest.approx(PROFIT, rel=2e-4))


@pytest.mark.parametrize(("name", "use"), [("group_generators", "Group"), ("coordinator", "Coordinator")])
def test_a_users_controller_without_joint_moves_still_works(tmp_path, name, use):
    summary = run(shared_line(controllers=own(tmp_path, name, use)), tmp_path / "run", faults=["delay ms=3000"])
    assert (summary["status"], summary["violations"]) == ("ok", 0)
    assert summary["export_kwh"] == pytest.approx(LINE_KW, rel=1e-3)


@pytest.mark.parametrize("method", ["monte_carlo", "central", "alone"])
def test_a_voltage_that_no_point_can_hold_degrades_the_step(tmp_path, method):
    """35 to 40 kW over 0.45 ohm drop the voltage by more than 10%."""
    keys = {"feeder": feeder(0.15, 200, 0.05), "loads": [{"name": "home", "bus": "b3", "load_kw": 40}]}
    scenario = shared_line(method=method, objective="cost", generators=[], renewables=[], **keys)
    scenario["batteries"][0] |= {"initial_kwh": 20, "charge_kw": 5, "discharge_kw": 5}
    summary = run(scenario, tmp_path / "run")
    assert summary["status"] == "degraded"
    assert "bus b3 is at 0.8" in summary["reasons"][0]


def test_a_voltage_just_outside_its_band_is_reported(tmp_path):
    """5 kW over 0.15 ohm drop the voltage by 0.47%."""
    scenario = shared_line(method="alone", feeder=feeder(band=0.0045), generators=[], batteries=[], renewables=[])
    summary = run(scenario, tmp_path / "run")
    assert (summary["status"], summary["violations"]) == ("degraded", 1)
