"""The trading scheme against hand calculations and the central model, with and without faults."""

import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from ruamel.yaml import YAML
from support.run import ROOT, run

from gridlet.protocol.codec import split_message
from gridlet.schemes.loading import load
from gridlet.schemes.registry import find_scheme

SMALL = ROOT / "tests" / "conformance" / "trading.yaml"


@pytest.fixture(scope="module")
def central_cost(tmp_path_factory):
    return run(SMALL, tmp_path_factory.mktemp("central"), sets=["method=central"])["cost"]


def pair(buyer=None, seller=None, buy=0.4, sell=0.1, steps=1, **keys):
    """By default one microgrid needs 10 kW and the other has 6 to spare."""
    tie = {"connection": {"limit_kw": 20}}
    return {
        "scheme": "trading",
        "step_minutes": 60,
        "steps": steps,
        "horizon": steps,
        "grid": {"import_price": buy, "export_price": sell},
        "microgrids": [
            {"name": "buyer", "load_kw": 10, **tie, **(buyer or {})},
            {"name": "seller", "load_kw": 0, "renewables": [{"available_kw": 6}], **tie, **(seller or {})},
        ],
        **keys,
    }


def bills(summary, key="cost"):
    return [site[key] for site in summary["sites"].values()]


def fields_sent(folder, by):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as journal:
        query = "SELECT body FROM messages JOIN payloads ON payload = payloads.id WHERE sender = ?"
        return {field for (body,) in journal.execute(query, (by,)) for field in split_message(body)[1]}


@pytest.mark.parametrize("method", ["two_phase", "admm", "ob_admm", "central"])
def test_a_trade_is_billed_midway_and_the_rest_at_the_grids_price(tmp_path, method):
    summary = run(pair(method=method), tmp_path)
    assert bills(summary) == pytest.approx([6 * 0.25 + 4 * 0.4, -6 * 0.25])
    assert bills(summary, "cost_alone") == pytest.approx([4, -0.6])
    assert (summary["status"], summary["objective"], summary["traded_kwh"]) == ("ok", pytest.approx(1.6), 6)


def test_the_bill_before_exchange_holds_only_the_trades_that_were_negotiated(tmp_path):
    # Against a penalty this large nobody offers a trade.
    summary = run(pair(method="admm"), tmp_path, sets=["tuning.rho=1e6"])
    assert bills(summary, "cost_before_exchange") == pytest.approx([4, -0.6], abs=1e-4)
    assert bills(summary, "cost_after_exchange") == pytest.approx([3.1, -1.5])


@pytest.mark.parametrize("method", ["two_phase", "central"])
def test_nobody_trades_or_passes_power_through_when_exports_pay_more(tmp_path, method):
    summary = run(pair(buy=0.3, sell=0.4, method=method), tmp_path)
    assert bills(summary) == pytest.approx([3, -2.4])
    assert summary["objective"] == pytest.approx(0.6)


def test_a_lone_microgrid_has_nobody_to_trade_with(tmp_path):
    scenario = pair()
    del scenario["microgrids"][1]
    summary = run(scenario, tmp_path)
    assert (summary["status"], summary["cost"]) == ("ok", pytest.approx(4))


@pytest.mark.slow
@pytest.mark.parametrize(("method", "gap"), [("two_phase", 5e-4), ("admm", 2e-2), ("ob_admm", 2e-2)])
def test_the_negotiated_cost_is_close_to_the_central_one(tmp_path, central_cost, method, gap):
    summary = run(SMALL, tmp_path, sets=[f"method={method}"])
    assert central_cost * (1 - 1e-4) <= summary["cost"] <= central_cost * (1 + gap)
    assert summary["objective"] == pytest.approx(summary["cost"])


@pytest.mark.slow
def test_the_papers_first_network_comes_within_a_twentieth_of_a_percent(tmp_path):
    summary = run("trading-1", tmp_path / "two_phase")
    central = run("trading-1", tmp_path / "central", sets=["method=central"])
    assert summary["cost"] == pytest.approx(central["cost"], rel=5e-4)
    assert (summary["status"], summary["violations"]) == ("ok", 0)
    assert summary["rounds"] <= 100


def test_a_large_rho_stops_early_and_far_from_the_optimum(tmp_path, central_cost):
    summary = run(SMALL, tmp_path, sets=["method=admm", "tuning.rho=1000"])
    assert summary["rounds"] <= 3
    assert summary["cost"] > 1.005 * central_cost


def scaled(value, power, money, key=""):
    if isinstance(value, dict):
        return {name: scaled(entry, power, money, name) for name, entry in value.items()}
    if isinstance(value, list):
        return [scaled(entry, power, money, key) for entry in value]
    if key.endswith(("_price", "_per_kwh")):
        return value * money
    if key.endswith(("_cost", "_per_hour")):
        return value * money * power
    return value * power if key.endswith(("_kw", "_kwh")) else value


@pytest.mark.slow
@pytest.mark.parametrize(("power", "money"), [(1000, 1), (1, 1000), (1e-3, 1e-3)])
def test_the_default_tuning_holds_in_other_units(tmp_path, central_cost, power, money):
    summary = run(scaled(YAML(typ="safe").load(SMALL), power, money), tmp_path)
    assert summary["cost"] / (power * money) == pytest.approx(central_cost, rel=5e-4)
    assert summary["status"] == "ok"


def test_the_default_tuning_holds_with_tie_lines_far_larger_than_their_flows(tmp_path, central_cost):
    summary = run(SMALL, tmp_path, sets=[f"microgrids.{index}.connection.limit_kw=1e7" for index in range(3)])
    assert summary["cost"] == pytest.approx(central_cost, rel=5e-4)


def test_a_negotiation_cut_short_is_balanced_and_not_called_converged(tmp_path):
    summary = run(SMALL, tmp_path, sets=["method=admm", "tuning.max_rounds=2"])
    assert "stopped short (max_rounds)" in summary["reasons"][0]
    assert summary["objective"] == pytest.approx(summary["cost"])


@pytest.mark.parametrize("as_published", [False, True])
@pytest.mark.parametrize(
    ("setting", "costs"),
    [
        ("method=two_phase", set()),
        ("method=admm", set()),
        ("method=ob_admm", {"cost"}),
        ("settlement=no_loser", {"cost", "cost_alone", "spared_kwh"}),
    ],
)
def test_a_cost_crosses_only_where_the_setting_needs_it(tmp_path, setting, costs, as_published):
    sets = [setting, f"tuning.as_published={as_published}"]
    summary = run(pair(), tmp_path, sets=sets)
    differences = {"extra_cost", "extra_shortage_kwh", "extra_shed_kwh", "extra_final_shortfall_kwh"}
    disclosed, serials = (costs, set()) if as_published else (costs | differences, {"commitment", "fitting"})
    assert fields_sent(tmp_path, "buyer") == {"step", "round", "buy_kw", "sell_kw", "exchange_kw"} | disclosed | serials
    assert summary["messages"]["refused"] == 0
    kinds = find_scheme("trading").contract(load(pair(), sets=sets)).kinds.values()
    fields = {field for kind in kinds for field in kind.model_fields} - {"price_per_kwh"}
    assert {field for field in fields if "cost" in field or "kwh" in field} == disclosed


@pytest.mark.parametrize("method", ["two_phase", "central"])
def test_side_payments_turn_a_loser_into_a_winner(tmp_path, method):
    # Fuel at 0.30 beats the grid's 0.40, but is sold at the peers' price of 0.25.
    seller = {"renewables": [], "generators": [{"max_kw": 10, "cost_per_kwh": 0.3}]}
    scenario = pair(seller=seller, steps=3, replan_every=2, method=method)
    plain = run(scenario, tmp_path / "plain")
    assert bills(plain) == pytest.approx([7.5, 1.5], abs=0.01)
    assert "seller paid more than alone" in find_scheme("trading").answer(load(scenario), plain)
    settled = run(scenario, tmp_path / "settled", sets=["settlement=no_loser"])
    assert bills(settled) == pytest.approx([12 - 1.5, 0 - 1.5], abs=0.01)
    assert (settled["status"], settled["cost"]) == ("ok", pytest.approx(plain["cost"]))


def test_the_bill_alone_is_what_the_method_alone_pays(tmp_path):
    options = {"faults": ["grid_outage steps=3", "renewable_outage source=pv steps=1-2"]}
    summary = run(SMALL, tmp_path / "trading", sets=["forecast=persistence"], **options)
    alone = run(SMALL, tmp_path / "alone", sets=["forecast=persistence", "method=alone"], **options)
    assert bills(summary, "cost_alone") == bills(alone)


@pytest.mark.parametrize("announced", ["true", "false"])
def test_microgrids_go_on_trading_in_a_grid_outage(tmp_path, announced):
    scenario = pair(seller={"generators": [{"min_kw": 1, "max_kw": 9, "cost_per_kwh": 0.9}]}, steps=3)
    summary = run(scenario, tmp_path, faults=[f"grid_outage steps=1 announced={announced}"])
    assert summary["cost"] == pytest.approx(1.6 + 4 * 0.9 + 1.6, abs=1e-3)
    assert (summary["status"], summary["unserved_kwh"]) == ("ok", 0)


def test_a_shortage_of_the_whole_network_is_reported(tmp_path):
    summary = run(pair(), tmp_path, faults=["grid_outage"])
    assert (summary["status"], summary["unserved_kwh"]) == ("degraded", pytest.approx(4))


def test_a_disconnected_microgrid_trades_nothing_until_it_is_back(tmp_path):
    summary = run(pair(steps=3), tmp_path, faults=["disconnect nodes=seller steps=1"])
    series = pd.read_csv(tmp_path / "timeseries.csv")
    assert series.loc[series["element"] == "trade", ["step", "trade_kw"]].values.tolist() == [[0, 6], [2, 6]]
    assert summary["status"] == "ok"
    trades, network, *_ = find_scheme("trading").figures(load(pair(steps=3)), series)
    assert [trace.values for trace in trades.traces] == [[6, 0, 6], [-6, 0, -6]]
    assert [(edge.between, edge.flow_kw) for edge in network.edges] == [(("buyer", "seller"), [-6, 0, -6])]


@pytest.mark.slow
@pytest.mark.parametrize("on_missing", ["wait", "hold", "scaled"])
def test_a_bad_network_costs_next_to_nothing(tmp_path, on_missing):
    # Without commitments the problem is convex, so a gap is the network's doing and no local optimum.
    convex = [f"microgrids.0.generators.0.{key}=0" for key in ("min_kw", "start_cost", "running_cost_per_hour")]
    faults = ["drop probability=0.3", "duplicate probability=0.2", "delay ms=100 jitter_ms=600"]
    summary = run(SMALL, tmp_path / "lossy", sets=[*convex, f"tuning.on_missing={on_missing}"], faults=faults)
    central = run(SMALL, tmp_path / "central", sets=[*convex, "method=central"])
    assert summary["cost"] == pytest.approx(central["cost"], rel=5e-4)
    assert (summary["violations"], summary["messages"]["refused"]) == (0, 0)


@pytest.mark.parametrize(
    ("fault", "degraded_steps"),
    [
        ("partition nodes=seller steps=0-1", 2),
        ("crash nodes=seller steps=0-1", 2),
        ("crash nodes=coordinator steps=0-1", 2),
        ("crash nodes=seller steps=1", 1),
        ("drop probability=1 from=coordinator to=seller steps=0-1", 2),
        ("drop probability=1 message=accept steps=0", 1),
        ("crash nodes=seller steps=0 rounds=2-3", 1),
    ],
)
def test_trading_resumes_once_a_fault_has_healed(tmp_path, fault, degraded_steps):
    scenario = pair(seller={"renewables": [], "generators": [{"max_kw": 10, "cost_per_kwh": 0.2}]}, steps=4)
    summary = run(scenario, tmp_path, faults=[fault])
    series = pd.read_csv(tmp_path / "timeseries.csv")
    assert series.loc[series["name"] == "buyer", "peer_kw"].tolist()[2:] == pytest.approx([10, 10], abs=0.05)
    assert (summary["degraded_steps"], summary["violations"]) == (degraded_steps, 0)


def test_a_deadline_in_the_relaxed_phase_still_gives_whole_commitments(tmp_path):
    summary = run(SMALL, tmp_path, sets=["tuning.deadline_ms=500", "tuning.round_timeout_ms=50"])
    assert "out of time" in summary["reasons"][0]
    assert (summary["violations"], summary["objective"] is None) == (0, False)


@pytest.mark.slow
def test_processes_give_the_same_run(tmp_path):
    options = {"sets": ["settlement=no_loser"], "faults": ["drop probability=0.2", "crash nodes=farm steps=2"]}
    summary = run(SMALL, tmp_path / "processes", runtime="processes", **options)
    assert summary["digest"] == run(SMALL, tmp_path / "inline", **options)["digest"]
    assert summary["processes"] >= 4
