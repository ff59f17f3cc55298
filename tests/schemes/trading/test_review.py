"""No result is followed that is worse than not trading, and none that did not converge is called `ok`."""

import pytest
from support.run import ROOT, run

from gridlet.schemes.loading import load
from gridlet.schemes.registry import find_scheme

SMALL = ROOT / "tests" / "conformance" / "trading.yaml"
STORE = {"capacity_kwh": 100, "initial_kwh": 0, "charge_kw": 100, "discharge_kw": 100}
STORE |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
GENERATOR = {"min_kw": 40, "max_kw": 100, "cost_per_kwh": 0.3, "running_cost_per_hour": 5}
BEST, ALONE = 12.6482, 15.5402
"""The costs of `two_stores`, from PyPSA."""

FIRST_MESSAGES_ONLY = """
from gridlet.agents.trading.microgrid import Trader
from gridlet.coordinator.trading.market import Market
from gridlet.protocol.controller import Received


class PlainTrader(Trader):
    def handle(self, event):
        unknown = isinstance(event, Received) and event.message.kind in ("check", "improve")
        return () if unknown else super().handle(event)


class PlainMarket(Market):
    def __init__(self, setup):
        super().__init__(setup.model_copy(update={"as_published": True}))
"""


def network(*microgrids, steps=2, buy=0.2, sell=0.05, **keys):
    entries = [{"name": f"m{n}", "connection": {"limit_kw": 200}, **entry} for n, entry in enumerate(microgrids)]
    document = {"scheme": "trading", "step_minutes": 60, "steps": steps, "horizon": steps, "microgrids": entries}
    return {**document, "grid": {"import_price": buy, "export_price": sell}, **keys}


def two_stores(**keys):
    stores = [{"load_kw": load_kw, "batteries": [STORE]} for load_kw in (20, 30)]
    return network(*stores, {"load_kw": 10}, buy=[0.1, 0.4], **keys)


@pytest.mark.parametrize(
    "fault", ["delay ms=2000", "delay ms=10000", "delay ms=20000 to=m1", "delay ms=60000", "bandwidth kbit_s=1"]
)
def test_a_slow_link_that_leaves_room_for_the_rounds_costs_nothing(tmp_path, fault):
    summary = run(two_stores(), tmp_path, faults=[fault])
    assert (summary["status"], summary["cost"]) == ("ok", pytest.approx(BEST, abs=1e-3))


@pytest.mark.parametrize("delay_ms", [140_000, 400_000])
def test_a_link_too_slow_for_the_rounds_is_degraded_and_no_worse_than_alone(tmp_path, delay_ms):
    summary = run(two_stores(), tmp_path, faults=[f"delay ms={delay_ms}"])
    assert (summary["status"], summary["violations"]) == ("degraded", 0)
    assert summary["cost"] <= ALONE + 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["two_phase", "admm", "ob_admm"])
def test_an_iteration_that_diverges_on_stale_offers_is_not_followed(tmp_path, method):
    sets = ["tuning.round_timeout_ms=1000", "tuning.max_rounds=30"]
    summary = run(two_stores(method=method), tmp_path, sets=sets, faults=["delay ms=3000"])
    assert "stopped short" in summary["reasons"][0]
    assert summary["cost"] <= ALONE


def test_as_published_the_same_iteration_is_followed_unchecked_but_not_called_ok(tmp_path):
    summary = run(two_stores(), tmp_path, sets=["tuning.as_published=true"], faults=["delay ms=3000"])
    assert summary["cost"] > ALONE
    assert "stopped short (both phases are over)" in summary["reasons"][0]


def test_an_objective_that_settles_while_the_trades_are_apart_is_not_called_ok(tmp_path):
    summary = run(two_stores(method="ob_admm"), tmp_path, sets=["tuning.k_s=2", "tuning.beta=1000"])
    assert "stopped short (the objective has settled)" in summary["reasons"][0]
    assert summary["cost"] <= ALONE


@pytest.mark.slow
def test_a_delay_of_three_seconds_costs_the_third_network_nothing(tmp_path):
    summary = run("trading-3", tmp_path, faults=["delay ms=3000"])
    assert (summary["status"], summary["cost"]) == ("ok", pytest.approx(901.49, abs=0.01))


def test_trades_that_count_on_a_buyer_who_never_confirms_are_withdrawn(tmp_path):
    # The seller would burn fuel at 0.15 for a buyer who, unaware, runs a generator of its own.
    buyer = {"load_kw": 50, "generators": [{"max_kw": 50, "cost_per_kwh": 0.18}]}
    seller = {"load_kw": 0, "generators": [{"max_kw": 50, "cost_per_kwh": 0.15}]}
    summary = run(network(buyer, seller, steps=1), tmp_path, faults=["drop probability=1 message=accept to=m0"])
    assert "withdrawn" in summary["reasons"][0]
    assert summary["cost"] == pytest.approx(summary["cost_alone"])


@pytest.mark.parametrize("method", ["two_phase", "admm", "central"])
@pytest.mark.parametrize("load", [{}, {"critical_kw": 0, "shed_cost_per_kwh": 5}])
def test_a_neighbours_load_comes_before_a_final_charge(tmp_path, method, load):
    backup = {"capacity_kwh": 40, "initial_kwh": 40, "charge_kw": 20, "discharge_kw": 20, "final_kwh": 40}
    scenario = network({"load_kw": 0, "batteries": [backup]}, {"load_kw": 10, **load}, method=method)
    summary = run(scenario, tmp_path, faults=["grid_outage"])
    assert (summary["status"], summary["unserved_kwh"]) == ("ok", 0)


@pytest.mark.parametrize("method", ["two_phase", "admm", "central"])
def test_a_final_charge_that_is_missed_alone_is_kept_with_a_neighbours_fuel(tmp_path, method):
    backup = {"capacity_kwh": 40, "initial_kwh": 40, "charge_kw": 20, "discharge_kw": 20, "final_kwh": 40}
    supplier = {"load_kw": 50, "generators": [GENERATOR]}
    scenario = network({"load_kw": 10, "batteries": [backup]}, supplier, method=method)
    summary = run(scenario, tmp_path, faults=["grid_outage"])
    assert (summary["status"], summary["cost"]) == ("ok", pytest.approx(2 * (5 + 60 * 0.3), abs=0.01))


@pytest.mark.parametrize("method", ["two_phase", "central"])
@pytest.mark.parametrize("prices", [(1, 3), (3, 1)])
def test_when_a_final_charge_is_not_enough_the_cheaper_load_is_shed(tmp_path, method, prices):
    backup = {"capacity_kwh": 15, "initial_kwh": 15, "charge_kw": 20, "discharge_kw": 20, "final_kwh": 15}
    loads = [{"load_kw": 10, "critical_kw": 0, "shed_cost_per_kwh": price} for price in prices]
    scenario = network({"load_kw": 0, "batteries": [backup]}, *loads, steps=1, method=method)
    summary = run(scenario, tmp_path, faults=["grid_outage"])
    assert (summary["unserved_kwh"], summary["cost"]) == pytest.approx((5, 5), abs=0.01)


@pytest.mark.parametrize("method", ["two_phase", "central"])
def test_a_generator_spills_when_the_whole_network_needs_less_than_its_minimum(tmp_path, method):
    scenario = network({"load_kw": 5, "generators": [GENERATOR]}, {"load_kw": 10}, method=method)
    summary = run(scenario, tmp_path, faults=["grid_outage"])
    assert (summary["status"], summary["unserved_kwh"], summary["cost"]) == ("ok", 0, pytest.approx(2 * (5 + 12)))


@pytest.mark.parametrize("method", ["two_phase", "central"])
@pytest.mark.parametrize("sell", [0, -0.1])
def test_a_cap_causes_no_import_by_a_neighbour(tmp_path, method, sell):
    sunny = {"load_kw": [10, 30, 40, 50], "renewables": [{"available_kw": 100}]}
    scenario = network(sunny, {"load_kw": [10, 20, 30, 40]}, steps=4, sell=sell, method=method, forecast="persistence")
    assert run(scenario, tmp_path)["cost"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("method", ["two_phase", "central"])
@pytest.mark.parametrize("faults", [["grid_outage"], []])
def test_a_surplus_goes_into_a_neighbours_battery(tmp_path, method, faults):
    sunny = {"load_kw": 10, "renewables": [{"available_kw": [50, 0, 0]}]}
    scenario = network(sunny, {"load_kw": 0, "batteries": [STORE]}, steps=3, sell=0, method=method, horizon=1)
    summary = run(scenario, tmp_path, faults=faults)
    assert (summary["unserved_kwh"], summary["cost"]) == (0, pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("method", ["two_phase", "central"])
@pytest.mark.parametrize(("fuel", "bills"), [(0.3, [32, 8]), (1.5, [130, 30])])
def test_a_blackout_alone_is_no_bill_of_zero(tmp_path, method, fuel, bills):
    # Alone, m0 spills 15 kW and m1 is dark. Serving m1's 50 kWh takes 20 kWh more fuel. They are worth 10 at the
    # grid's price, which leaves a saving of 4 to share; with dear fuel they are worth what they cost.
    supplier = {"load_kw": 25, "generators": [{**GENERATOR, "cost_per_kwh": fuel}]}
    scenario = network(supplier, {"load_kw": 25}, method=method, settlement="no_loser")
    summary = run(scenario, tmp_path, faults=["grid_outage announced=true"])
    assert (summary["status"], summary["unserved_kwh"], summary["unserved_alone_kwh"]) == ("ok", 0, pytest.approx(50))
    assert [site["cost"] for site in summary["sites"].values()] == pytest.approx(bills)
    answer = find_scheme("trading").answer(load(scenario), summary)
    assert answer.startswith("0 kWh of load went unserved, against 50.00 kWh alone")
    assert answer.endswith("Nobody ended worse off than alone.")
    assert list(find_scheme("trading").table(summary))[:2] == ["unserved (kWh)", "unserved alone (kWh)"]


@pytest.mark.parametrize(
    ("nodes", "use", "on_missing"),
    [
        ("farm", "PlainTrader", "scaled"),
        pytest.param("farm", "PlainTrader", "wait", marks=pytest.mark.slow),
        pytest.param("town,farm,mill", "PlainTrader", "scaled", marks=pytest.mark.slow),
        ("coordinator", "PlainMarket", "scaled"),
    ],
)
def test_a_controller_that_knows_nothing_of_the_review_still_trades(tmp_path, nodes, use, on_missing):
    (tmp_path / "plain.py").write_text(FIRST_MESSAGES_ONLY, encoding="utf-8")
    own = f"controllers=[{{nodes: [{nodes}], use: '{tmp_path / 'plain.py'}:{use}'}}]"
    summary = run(SMALL, tmp_path / "run", sets=[own, f"tuning.on_missing={on_missing}", "settlement=no_loser"])
    assert (summary["status"], summary["cost"]) == ("ok", pytest.approx(48.368, rel=1e-3))
