"""Proportional exchange, side payments, and the local step against an independent solver."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from gridlet.agents.trading.subproblem import Bidder
from gridlet.models.microgrid import Site, SiteState
from gridlet.models.plan import Tariff
from gridlet.models.trading.settlement import (
    balanced_trades,
    bill_per_hour,
    honoured,
    net_purchases,
    proportional_exchange,
    side_payments,
)
from gridlet.protocol.trading import Turn

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)
tie_flows = arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=5), elements=st.floats(-1e4, 1e4, width=32))
prices = st.floats(-1, 1)


def flat(steps, buy, sell):
    return Tariff(np.full(steps, buy), np.full(steps, sell), np.zeros(steps))


def test_scarce_power_is_shared_in_proportion_to_need():
    trades = proportional_exchange(np.array([[30.0], [10.0], [-20.0]]))[..., 0]
    assert trades.tolist() == [[0, 0, 15], [0, 0, 5], [0, 0, 0]]


@seeded
@given(tie_flows)
def test_every_tie_flow_is_kept_and_the_grid_takes_only_what_is_left_over(flows):
    trades = proportional_exchange(flows)
    bought, sold = trades.sum(axis=1), trades.sum(axis=0)
    assert (trades >= 0).all()
    assert (bought <= np.maximum(flows, 0) + 1e-8).all()
    assert (sold <= np.maximum(-flows, 0) + 1e-8).all()
    with_grid = flows - bought + sold
    assert np.abs(with_grid).sum(axis=0) == pytest.approx(np.abs(flows.sum(axis=0)), abs=1e-7)


@seeded
@given(tie_flows)
def test_trades_match_in_pairs(flows):
    purchases = proportional_exchange(flows)
    # Algorithm 1 works the sales out by a formula of their own, which is that of the purchases with flows reversed.
    sales = proportional_exchange(-flows)
    assert purchases == pytest.approx(sales.transpose(1, 0, 2), abs=1e-8)
    assert not (purchases * purchases.transpose(1, 0, 2)).any()


@seeded
@given(tie_flows, prices, prices, prices)
def test_the_total_cost_is_that_of_any_other_matching_of_the_same_flows(flows, one, other, peer):
    steps = flows.shape[1]
    tariff, peer_price = flat(steps, max(one, other), min(one, other)), np.full(steps, peer)
    first_come = np.zeros_like(flows)
    for buyer, seller in np.ndindex(len(flows), len(flows)):
        kw = np.maximum(np.minimum(flows[buyer] - first_come[buyer], first_come[seller] - flows[seller]), 0)
        first_come[buyer] += kw
        first_come[seller] -= kw
    fair = net_purchases(balanced_trades(flows, tariff))
    total, expected = (bill_per_hour(flows, kw, tariff, peer_price).sum() for kw in (fair, first_come))
    assert total == pytest.approx(expected, abs=1e-6)


@seeded
@given(tie_flows, prices, prices)
def test_for_given_flows_nobody_pays_more_than_the_grid_would_charge(flows, buy, sell):
    tariff = flat(flows.shape[1], buy, sell)
    midway = (tariff.import_price + tariff.export_price) / 2
    bills = bill_per_hour(flows, net_purchases(balanced_trades(flows, tariff)), tariff, midway)
    assert (bills <= tariff.cost_per_hour(flows) + 1e-7).all()


def test_a_negotiated_trade_counts_only_as_far_as_both_sides_carry_it():
    flows, negotiated = np.array([[30.0], [10.0], [-20.0]]), np.array([[25.0], [0.0], [-22.0]])
    assert honoured(negotiated, flows)[:, 0].tolist() == [20, 0, -20]


def test_side_payments_level_the_savings_and_sum_to_zero():
    assert side_payments({"a": 9, "b": -3, "c": 0}) == {"a": 7, "b": -5, "c": -2}


def local_optimum(load_kw, turn):
    """The paper's local problem, written with a variable for each trade."""
    steps, peers = len(load_kw), len(turn.partners)
    power, charge, discharge, bought, sold = (cp.Variable(steps, nonneg=True) for _ in range(5))
    buy, sell = (cp.Variable((peers, steps), nonneg=True) for _ in range(2))
    whole = not turn.relaxed
    on, charging, importing = (cp.Variable(steps, integer=whole, bounds=[0, 1]) for _ in range(3))
    inflow, outflow = bought + cp.sum(buy, axis=0), sold + cp.sum(sell, axis=0)
    stored = 5 + cp.cumsum(0.9 * charge - discharge)
    rules = [power >= 4 * on, power <= 10 * on, charge <= 5 * charging, discharge <= 5 * (1 - charging)]
    rules += [stored >= 0, stored <= 10, inflow <= 5 * importing, outflow <= 5 * (1 - importing)]
    rules += [power + discharge - charge + inflow - outflow == load_kw]
    cost = cp.sum(0.25 * power + 0.3 * on) + turn.import_price @ bought - turn.export_price @ sold
    return cp.Problem(cp.Minimize(cost + trade_terms(turn, buy, sell)), rules).solve(cp.SCIP if whole else cp.CLARABEL)


def trade_terms(turn, buy, sell):
    linear = cp.multiply(0.2 + turn.buy_multiplier, buy) - cp.multiply(0.2 + turn.sell_multiplier, sell)
    return cp.sum(linear + turn.rho / 2 * (cp.square(buy - turn.offered_kw) + cp.square(sell - turn.wanted_kw)))


@pytest.mark.parametrize("relaxed", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_local_step_solves_the_papers_quadratic_problem(seed, relaxed):
    draw, shape = np.random.default_rng(seed), (2, 4)
    site = Site(
        generators=[{"min_kw": 4, "max_kw": 10, "cost_per_kwh": 0.25, "running_cost_per_hour": 0.3}],
        batteries=[{"capacity_kwh": 10, "initial_kwh": 5, "charge_kw": 5, "discharge_kw": 5, "charge_efficiency": 0.9}],
        connection={"limit_kw": 5},
    )
    load_kw = draw.uniform(2, 12, 4)
    state = SiteState(load_kw, load_kw, np.zeros((0, 4)), np.array([5.0]), np.zeros(1), connected=True)
    turn = Turn(
        step=0,
        round=1,
        **vars(flat(4, 0.35, 0.1)),
        peer_price=np.full(4, 0.2),
        partners=np.ones(2),
        offered_kw=draw.uniform(0, 3, shape),
        wanted_kw=draw.uniform(0, 3, shape),
        buy_multiplier=draw.uniform(-0.1, 0.1, shape),
        sell_multiplier=draw.uniform(-0.1, 0.1, shape),
        rho=0.04,
        relaxed=relaxed,
    )
    bidder = Bidder(site, state, 1.0, turn)
    bid = [bidder.bid(turn) for _ in range(2)][-1]
    grid_kw = bid.schedule.exchange_kw - (bid.buy_kw - bid.sell_kw).sum(axis=0)
    cost = bid.own_cost.sum() + flat(4, 0.35, 0.1).cost_per_hour(grid_kw).sum()
    optimum = local_optimum(load_kw, turn)
    assert cost + trade_terms(turn, bid.buy_kw, bid.sell_kw).value == pytest.approx(optimum, rel=1e-4)
