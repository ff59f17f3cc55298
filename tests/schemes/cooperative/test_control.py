"""The cooperative scheme without communication faults: search, objectives, devices and grid faults."""

from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from support.cooperative import HAMLET, column
from support.run import run

from gridlet.agents.cooperative.monte_carlo import sorted_candidates
from gridlet.models.cooperative.evaluation import Evaluator
from gridlet.models.cooperative.model import Conditions
from gridlet.scenarios.errors import InputError
from gridlet.schemes.charts import NetworkChart
from gridlet.schemes.cooperative.model import feeder_model_of
from gridlet.schemes.cooperative.scheme import Cooperative
from gridlet.schemes.grid import GridState
from gridlet.schemes.loading import load

ONE_STEP = ["steps=1", "tuning.max_rounds=10"]
PAIRS = [
    *product(["import", "export"], ["grid"]),
    *product(["losses", "renewable", "non_renewable", "cost", "profit"], ["grid", "island"]),
]


def chain(**keys):
    """Buses 0, 1 and 2 in a row, on lines with almost no losses."""
    lines = [
        {"name": f"{a}-{b}", "between": [a, b], "r_ohm": 1e-4, "x_ohm": 0, "limit_a": 100} for a, b in pairwise("012")
    ]
    feeder = {"voltage_v": 400, "source": {"bus": "0"}, "lines": lines}
    return {"scheme": "cooperative", "step_minutes": 60, "steps": 1, "objective": "losses", "feeder": feeder} | keys


def battery(**keys):
    return {"name": "cell", "bus": "1", "capacity_kwh": 10, "initial_kwh": 5, "charge_kw": 4, "discharge_kw": 4} | keys


def engine(**keys):
    return {"name": "engine", "bus": "0", "max_kw": 10, "cost_per_kwh": 0.5, "grid_forming": True} | keys


def homes(*sizes_kw):
    return [{"name": f"home{index}", "bus": "2", "load_kw": size} for index, size in enumerate(sizes_kw)]


def test_candidates_fill_the_subgroups_from_the_largest_devices_down():
    capability_kw = np.array([1.0, 6, 3, 5, 2, 4])
    shares = sorted_candidates(capability_kw, 3, 4, np.random.default_rng(0))[:, np.argsort(-capability_kw)]
    assert shares.shape == (3 * 4 + 2, 6)
    for k in range(3):
        rows = shares[4 * k : 4 * k + 4]
        assert (rows[:, : 2 * k] == 1).all()
        assert len(np.unique(rows[:, 2 * k : 2 * k + 2])) == 8
        assert (rows[:, 2 * k + 2 :] == 0).all()
    assert shares[-2:].tolist() == [[1] * 6, [0] * 6]


@pytest.mark.parametrize(("objective", "mode"), PAIRS)
@pytest.mark.slow
def test_the_groups_reach_the_central_result_on_the_village(tmp_path, objective, mode):
    sets = [f"objective={objective}", f"mode={mode}"]
    groups = run("cooperative-village", tmp_path / "groups", sets=sets)
    central = run("cooperative-village", tmp_path / "central", sets=[*sets, "method=central"])
    assert (groups["status"], groups["violations"], groups["rounds"], groups["unserved_kwh"]) == ("ok", 0, 10, 0)
    assert groups["objective"] == pytest.approx(central["objective"], abs=5e-4)


def test_central_is_no_worse_than_any_point_of_a_grid_search(tmp_path):
    scenario = load(HAMLET, sets=ONE_STEP)
    points = np.array(list(product([2, 3, 4], np.linspace(0, 25, 51), [0, 3], np.linspace(-6, 6, 13))))
    conditions = Conditions(False, frozenset(), np.array([12.0, 9.0]), (0, 0, 0))
    best_kw = Evaluator(feeder_model_of(scenario), 0.25).evaluate(conditions, points).losses_kw.min()
    found_kw = run(HAMLET, tmp_path / "run", sets=[*ONE_STEP, "method=central"])["objective"]
    assert best_kw - 1e-3 < found_kw <= best_kw + 1e-7


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("import", 0),
        ("export", 10 + 4 + 3 - 12),
        ("renewable", 3),
        ("non_renewable", 0),
        ("cost", 5 * 0.3),
        ("profit", 4.8 - 1.5),
    ],
)
@pytest.mark.parametrize("method", ["monte_carlo", "central"])
def test_objectives_equal_a_hand_calculation(tmp_path, method, objective, expected):
    scenario = chain(
        objective=objective,
        method=method,
        grid={"import_price": 0.3, "export_price": 0.1, "retail_price": 0.4},
        loads=homes(12),
        generators=[engine()],
        renewables=[{"name": "roof", "bus": "2", "available_kw": 3, "initial_kw": 0}],
        batteries=[battery()],
    )
    assert run(scenario, tmp_path / "run")["objective"] == pytest.approx(expected, abs=1e-3)


def test_a_cheap_generator_that_goes_first_still_makes_way_for_the_battery(tmp_path):
    keys = {"loads": homes(8), "generators": [engine(cost_per_kwh=0.1)], "batteries": [battery()]}
    summary = run(chain(objective="cost", grid={"import_price": 0.3}, **keys), tmp_path / "run")
    assert summary["objective"] == pytest.approx(0.1 * (8 - 4), abs=1e-3)


@pytest.mark.parametrize("method", ["monte_carlo", "central"])
@pytest.mark.parametrize("limit", ["current", "voltage", "transformer"])
def test_export_stops_at_the_networks_limit(tmp_path, method, limit):
    scenario = chain(objective="export", method=method, generators=[engine(bus="2", max_kw=500)])
    feeder, expected_kw = scenario["feeder"], 400 * 100 * 3**0.5 / 1e3
    if limit == "voltage":
        feeder["lines"][1]["r_ohm"], expected_kw = 1.0, 400 * 40 / 1e3
    elif limit == "transformer":
        rating = {"rated_kva": 25, "winding_v": [20000, 400], "vk_percent": 0.01, "vkr_percent": 0}
        feeder |= {"source": {"bus": "mv"}, "bus_voltage_v": {"mv": 20000}}
        feeder["transformers"], expected_kw = [{"name": "station", "between": ["mv", "0"]} | rating], 25
    summary = run(scenario, tmp_path / "run")
    assert summary["objective"] == pytest.approx(expected_kw, rel=2e-3)
    assert summary["violations"] == 0


def test_candidates_that_do_not_converge_are_passed_over(tmp_path):
    flexible = {"name": "kiln", "bus": "2", "max_kw": 5000}
    scenario = chain(objective="profit", grid={"import_price": 0.1, "retail_price": 0.4}, flexible_loads=[flexible])
    scenario["feeder"]["lines"][1]["r_ohm"] = 1.0
    summary = run(scenario, tmp_path / "groups")
    assert summary["violations"] == 0
    assert summary["voltage_min_pu"] == pytest.approx(0.9, abs=2e-3)
    collapsed = run(scenario | {"method": "alone"}, tmp_path / "alone")
    assert (collapsed["status"], collapsed["violations"]) == ("degraded", 1)


def test_the_charge_carries_over_until_the_battery_is_empty(tmp_path):
    cell = battery(min_kwh=1, discharge_kw=1.5, discharge_efficiency=0.9)
    summary = run(chain(objective="import", steps=4, loads=homes(5), batteries=[cell]), tmp_path / "run")
    assert column(tmp_path / "run", "cell") == pytest.approx([-1.5, -1.5, -0.6, 0])
    assert column(tmp_path / "run", "cell", "stored_kwh")[-1] == pytest.approx(1)
    assert summary["violations"] == 0


def test_a_battery_below_its_minimum_runs_but_does_not_discharge(tmp_path):
    scenario = chain(objective="import", loads=homes(5), batteries=[battery(min_kwh=1.5, initial_kwh=1.4)])
    assert run(scenario, tmp_path / "run")["violations"] == 0
    assert column(tmp_path / "run", "cell", "stored_kwh") == pytest.approx([1.4])


def test_an_order_for_more_than_the_battery_holds_is_limited_and_counted():
    plant = Cooperative().plant(load(chain(loads=homes(5), batteries=[battery(initial_kwh=1)])))
    plant.begin(0, GridState())
    with pytest.raises(ValueError, match="finite"):
        plant.apply("cell", {"set_point": float("nan")})
    plant.apply("cell", {"set_point": -4})
    result = plant.advance()
    assert result.violations == ["cell was ordered to -4 kW, but can do -1 to 4 kW"]
    assert next(row for row in result.rows if row["name"] == "cell")["stored_kwh"] == 0


@pytest.mark.parametrize("method", ["monte_carlo", "central", "alone"])
@pytest.mark.parametrize("fault", ["line_outage line=1-2", "short_circuit line=1-2 rounds=6-"])
def test_the_bus_behind_an_open_line_is_dead_and_the_rest_solves(tmp_path, method, fault):
    scenario = chain(method=method, loads=[*homes(2), {"name": "near", "bus": "1", "load_kw": 3}])
    summary = run(scenario, tmp_path / "run", faults=[fault])
    assert (summary["unserved_kwh"], summary["violations"]) == (2, 0)
    assert summary["import_kwh"] == pytest.approx(3, abs=1e-3)
    assert column(tmp_path / "run", "2", "voltage_pu") == [None]


def test_a_short_circuit_between_rounds_ends_as_if_it_had_always_been_there(tmp_path):
    sets = ["mode=island"]
    late = run("cooperative-village", tmp_path / "a", sets=sets, faults=["short_circuit line=upper rounds=6-"])
    known = run(
        "cooperative-village", tmp_path / "b", sets=[*sets, "method=central"], faults=["line_outage line=upper"]
    )
    assert late["objective"] == pytest.approx(known["objective"], abs=5e-4)
    assert late["invocations"][19]["true"] > 2 * late["objective"]


def test_storage_makes_room_before_a_renewable_is_switched_off(tmp_path):
    sets, faults = ["mode=island", "objective=profit"], ["short_circuit line=upper rounds=6-"]
    groups = run("cooperative-village", tmp_path / "groups", sets=sets, faults=faults)
    central = run("cooperative-village", tmp_path / "central", sets=[*sets, "method=central"], faults=faults)
    all_load_and_no_fuel = 0.25 * 0.55 * (24.551 + 3.6)
    assert central["objective"] == pytest.approx(all_load_and_no_fuel, abs=1e-5)
    assert groups["objective"] == pytest.approx(all_load_and_no_fuel, abs=3e-3)


def test_profit_dips_while_the_pv_is_out_and_comes_back(tmp_path):
    sets, faults = ["mode=island", "objective=profit"], ["renewable_outage source=pv rounds=4-7"]
    summary = run("cooperative-village", tmp_path / "run", sets=sets, faults=faults)
    by_round = {each["round"]: each["true"] for each in summary["invocations"]}
    assert by_round[7] < by_round[3] - 2
    assert by_round[10] == summary["objective"] == pytest.approx(by_round[3], abs=1e-6)


@pytest.mark.parametrize("method", ["monte_carlo", "central"])
def test_an_island_sheds_only_what_no_candidate_can_supply(tmp_path, method):
    loads = homes([5, 5, 5], [4, 7, 4], [2, 3, 2], [1, 1, 1])
    cell = battery(capacity_kwh=50, initial_kwh=40, initial_kw=4)
    scenario = chain(method=method, mode="island", steps=3, loads=loads, generators=[engine()], batteries=[cell])
    summary = run(scenario, tmp_path / "run")
    assert column(tmp_path / "run", "feeder", "unserved_kw") == [0, 3, 0]
    assert (summary["shed_kwh"], summary["imbalance_kwh"], summary["violations"]) == (3, 0, 0)


def test_primary_control_keeps_an_islands_generator_in_range(tmp_path):
    keys = {"generators": [engine(min_kw=2)], "batteries": [battery(capacity_kwh=50, initial_kwh=20)]}
    roof = {"name": "roof", "bus": "2", "available_kw": [0, 0, 20]}
    scenario = chain(method="alone", mode="island", steps=3, loads=homes([12, 17, 5]), renewables=[roof], **keys)
    summary = run(scenario, tmp_path / "run")
    assert column(tmp_path / "run", "engine") == pytest.approx([10, 10, 2])
    assert column(tmp_path / "run", "cell") == pytest.approx([-2, -4, 4], abs=1e-3)
    assert column(tmp_path / "run", "roof")[2] == pytest.approx(7, abs=1e-3)
    assert (summary["unserved_kwh"], summary["imbalance_kwh"]) == pytest.approx((3, 10), abs=1e-2)


@pytest.mark.parametrize(
    "tuning",
    [
        ["tuning.order=[batteries, renewables, generators, flexible_loads]"],
        ["tuning.synchronised=false"],
        ["tuning.refine=false"],
        ["tuning.measurement_channel=false"],
        ["tuning.invocation=continuous_dense"],
        ["tuning.invocation=continuous_sparse"],
    ],
    ids=lambda sets: sets[0],
)
def test_every_way_of_taking_turns_comes_close_to_central(tmp_path, tuning):
    central = run(HAMLET, tmp_path / "central", sets=[*ONE_STEP, "method=central"])
    summary = run(HAMLET, tmp_path / "run", sets=[*ONE_STEP, *tuning])
    assert summary["status"] == "ok"
    assert summary["objective"] == pytest.approx(central["objective"], rel=0.03)
    turns = [each["group"] for each in summary["invocations"]]
    orders = {tuple(turns[at : at + 4]) for at in range(0, 40, 4)}
    assert all(len(set(order)) == 4 for order in orders)
    assert (len(orders) > 1) == ("synchronised" in tuning[0])
    assert turns[0] == "group_storage" or "order" not in tuning[0]


def test_a_heavy_distance_weight_keeps_devices_where_they_are(tmp_path):
    sets = [*ONE_STEP, "tuning.invocation=continuous_sparse", "tuning.distance_weight=0.99"]
    assert run(HAMLET, tmp_path / "run", sets=sets)["objective"] == pytest.approx(
        run(HAMLET, tmp_path / "alone", sets=[*ONE_STEP, "method=alone"])["objective"]
    )


def test_only_the_continuous_modes_correct_a_wrong_forecast(tmp_path):
    def misjudged_kw(invocation):
        sets = [*ONE_STEP, "forecast_error=0.2", f"tuning.invocation={invocation}"]
        last = run(HAMLET, tmp_path / invocation, sets=sets)["invocations"][-1]
        return abs(last["believed"] - last["true"])

    assert misjudged_kw("initial_phase") > 1e-3
    assert misjudged_kw("continuous_dense") < 1e-9


def test_the_pictures_balance_and_show_dead_lines(tmp_path):
    faults = ["short_circuit line=south steps=1"]
    run(HAMLET, tmp_path / "run", sets=["steps=2"], faults=faults)
    series = pd.read_csv(tmp_path / "run" / "timeseries.csv")
    dispatch, network, *_ = Cooperative().figures(load(HAMLET, sets=["steps=2"]), series)
    assert np.sum([trace.values for trace in dispatch.traces[:-1]], axis=0) == pytest.approx(dispatch.traces[-1].values)
    assert isinstance(network, NetworkChart)
    assert [np.isnan(edge.flow_kw).tolist() for edge in network.edges] == [[False, False]] * 2 + [[False, True]]


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"mode": "island", "objective": "export", "generators": [engine()]}, "an island has no export"),
        ({"mode": "island", "objective": "import", "generators": [engine()]}, "an island has no import"),
        ({"mode": "island"}, "grid_forming"),
        ({"horizon": 4}, "one step at a time"),
        ({"objective": "profit", "grid": {"import_price": 1}}, "retail_price"),
        ({"batteries": [battery(initial_kwh=14)]}, "more than the battery's capacity"),
        ({"batteries": [battery(final_kwh=4)]}, "final_kwh"),
        ({"batteries": [battery(bus="7")]}, "no bus 7"),
        ({"batteries": [battery(name="meters")]}, "scheme's controllers"),
        ({"generators": [engine(start_cost=1)]}, "start_cost"),
        ({"generators": [engine(initial_kw=11)]}, "outside the device's range"),
        ({"generators": [engine(), engine(name="second")]}, "one slack"),
        ({"flexible_loads": [{"name": "kiln", "bus": "1", "min_kw": 3, "max_kw": 2}]}, "3 to 2 kW"),
        ({"tuning": {"order": ["batteries"]}}, "each group must take one turn"),
    ],
)
def test_wrong_input_is_refused_with_its_cause(keys, says):
    with pytest.raises(InputError, match=says):
        load(chain(**keys))
