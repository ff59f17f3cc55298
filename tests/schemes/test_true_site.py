"""One microgrid's true devices, primary control, and the checks on the `microgrids` part of a scenario."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridlet.scenarios.errors import InputError
from gridlet.scenarios.faults import parse_fault
from gridlet.schemes.base import StepResult
from gridlet.schemes.grid import GridState
from gridlet.schemes.loading import load
from gridlet.schemes.true_site import TrueSite, balance, keep_within_limits

BATTERY = {"capacity_kwh": 10, "initial_kwh": 2, "charge_kw": 5, "discharge_kw": 5}
GENERATOR = {"min_kw": 2, "max_kw": 6, "cost_per_kwh": 0.5, "running_cost_per_hour": 1, "start_cost": 3}


def document(*microgrids, **keys):
    entries = [
        {"name": f"mg{index}", "load_kw": 0, "connection": {"limit_kw": 20}, **entry}
        for index, entry in enumerate(microgrids)
    ]
    base = {"scheme": "dispatch", "step_minutes": 60, "steps": 2, "horizon": 2, "microgrids": entries}
    return {**base, "grid": {"import_price": 0.3, "export_price": 0.1}, **keys}


def sites_of(*microgrids, **keys):
    scenario = load(document(*microgrids, **keys))
    return [TrueSite(scenario, entry) for entry in scenario.microgrids]


def run_step(sites, orders, settle):
    result = StepResult()
    for site, order in zip(sites, orders, strict=True):
        site.apply(order)
        site.start()
    settle(sites)
    for site in sites:
        site.finish(result)
    return result


def test_an_order_for_more_than_the_battery_holds_is_cut_and_counted():
    result = run_step(sites_of({"batteries": [BATTERY]}), [{"battery_kw": [-5]}], keep_within_limits)
    assert (result.rows[0]["battery_kw"], result.rows[0]["stored_kwh"]) == (-2, 0)
    assert result.violations == ["battery 0 of mg0 was set to -5 kW, outside -2 to 5 kW"]


@pytest.mark.parametrize(("order", "real_kw"), [({"generator_kw": [1]}, 2), ({"generator_kw": [9]}, 6)])
def test_a_generator_stays_in_its_range(order, real_kw):
    result = run_step(sites_of({"generators": [GENERATOR]}), [order], keep_within_limits)
    assert result.rows[0]["generator_kw"] == real_kw
    assert len(result.violations) == 1


def test_a_start_is_paid_once_and_rates_by_the_hour():
    sites = sites_of({"generators": [GENERATOR]}, step_minutes=30)
    costs = [run_step(sites, [{"generator_kw": [4]}], keep_within_limits).cost for _ in range(2)]
    assert costs == [3 + 0.5 * (1 + 2), 0.5 * (1 + 2)]


@pytest.mark.parametrize(("load_kw", "expected"), [(3, (-1, 2, 0)), (6, (-2, 4, 0)), (10, (-2, 6, 2))])
def test_an_island_draws_on_storage_then_generators_and_only_then_loses_load(load_kw, expected):
    sites = sites_of({"load_kw": load_kw, "batteries": [BATTERY], "generators": [GENERATOR]})
    result = run_step(sites, [{"generator_kw": [2]}], balance)
    row = result.rows[0]
    assert (row["battery_kw"], row["generator_kw"], row["unserved_kw"]) == pytest.approx(expected)
    assert result.imbalance_kwh == pytest.approx(load_kw - 2 - expected[2])
    assert bool(result.degraded) == (expected[2] > 0)


def test_a_neighbour_helps_only_as_far_as_its_tie_line_allows():
    helper = {"batteries": [{**BATTERY, "initial_kwh": 10}], "connection": {"limit_kw": 3}}
    result = run_step(sites_of({"load_kw": 4}, helper), [{}, {}], balance)
    assert [row["exchange_kw"] for row in result.rows] == pytest.approx([3, -3])
    assert result.unserved_kwh == pytest.approx(1)


_POWER = st.floats(0, 30)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.floats(-10, 30), _POWER, _POWER, st.floats(-9, 9), _POWER), min_size=1, max_size=3))
def test_any_set_points_end_balanced_and_within_every_limit(draws):
    devices = {"batteries": [BATTERY], "generators": [GENERATOR]}
    sites = sites_of(
        *(
            {"load_kw": load_kw, "renewables": [{"available_kw": sun}], "connection": {"limit_kw": limit}, **devices}
            for load_kw, sun, limit, _, _ in draws
        )
    )
    result = run_step(sites, [{"battery_kw": [draw[3]], "generator_kw": [draw[4]]} for draw in draws], balance)
    assert sum(row["exchange_kw"] for row in result.rows) == pytest.approx(0, abs=1e-9)
    for row, (_, sun, limit, _, _) in zip(result.rows, draws, strict=True):
        assert abs(row["exchange_kw"]) <= limit + 1e-9
        assert -1e-9 <= row["renewable_kw"] <= sun + 1e-9
        assert row["stored_kwh"] == pytest.approx(2 + row["battery_kw"])
        assert row["generator_kw"] == 0 or 2 - 1e-9 <= row["generator_kw"] <= 6 + 1e-9


def test_a_renewable_outage_hits_only_its_source_and_is_noticed():
    (site,) = sites_of({"renewables": [{"available_kw": 3}, {"available_kw": 4, "source": "wind"}]})
    assert site.change(GridState((parse_fault("renewable_outage source=pv"),)))
    assert site.measure()["available_kw"].tolist() == [[0, 0], [4, 4]]


@pytest.mark.parametrize("order", [{"battery": [1]}, {"battery_kw": [1, 2]}, {"battery_kw": [float("nan")]}])
def test_malformed_set_points_are_refused(order):
    with pytest.raises(ValueError, match="battery"):
        sites_of({"batteries": [BATTERY]})[0].apply(order)


def test_every_wrong_microgrid_is_named_at_once():
    ignored = {"name": "a", "batteries": [{**BATTERY, "quadratic_cost": 1}]}
    with pytest.raises(InputError) as caught:
        load(document({"name": "a"}, ignored, {"name": "coordinator"}))
    for words in ("two microgrids are called a", "quadratic_cost", "would ignore", "central entity"):
        assert words in str(caught.value)


def test_a_final_charge_out_of_reach_says_what_can_be_reached():
    battery = {**BATTERY, "charge_kw": 1, "final_kwh": 8}
    with pytest.raises(InputError, match=r"battery 0 of mg0 .* 3 kWh is the most"):
        load(document({"batteries": [battery]}, step_minutes=15, steps=4, horizon=4))


def test_a_battery_cannot_start_above_its_capacity():
    with pytest.raises(InputError, match="initial_kwh"):
        load(document({"batteries": [{**BATTERY, "initial_kwh": 14}]}))
