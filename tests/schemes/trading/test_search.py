"""Branch and price finds plans that need several microgrids to change together, and its bound is a true one."""

import random
from itertools import product

import pytest
from conformance.answers import attempt, draw_trial
from support.run import ROOT, run

from gridlet.coordinator.trading import market

BUY, SELL = 0.5, 0.02
IGNORES_QUOTES = """
from gridlet.agents.trading.microgrid import Trader
from gridlet.protocol.controller import Received


class Reticent(Trader):
    def handle(self, event):
        return () if isinstance(event, Received) and event.message.kind == "quote" else super().handle(event)
"""


def generators(seed):
    """One step of five microgrids with a generator each, and its least cost over all 32 commitments."""
    draw = random.Random(seed)
    units = [
        (draw.uniform(10, 40), draw.uniform(50, 120), draw.uniform(0.1, 0.3), draw.uniform(3, 9)) for _ in range(5)
    ]
    loads_kw = [draw.uniform(10, 40) for _ in units]

    def cost(on):
        running = sorted((unit for unit, runs in zip(units, on, strict=True) if runs), key=lambda unit: unit[2])
        left_kw, total = sum(loads_kw) - sum(unit[0] for unit in running), 0.0
        for min_kw, max_kw, per_kwh, per_hour in running:
            more_kw = max(min(left_kw, max_kw - min_kw), 0)
            left_kw, total = left_kw - more_kw, total + per_hour + per_kwh * (min_kw + more_kw)
        return total + left_kw * (BUY if left_kw > 0 else SELL)

    keys = "min_kw", "max_kw", "cost_per_kwh", "running_cost_per_hour"
    sites = [
        {
            "name": f"m{n}",
            "load_kw": kw,
            "connection": {"limit_kw": 200},
            "generators": [dict(zip(keys, unit, strict=True))],
        }
        for n, (kw, unit) in enumerate(zip(loads_kw, units, strict=True))
    ]
    scenario = {"scheme": "trading", "step_minutes": 60, "steps": 1, "horizon": 1, "microgrids": sites}
    scenario["grid"] = {"import_price": BUY, "export_price": SELL}
    return scenario, min(map(cost, product((0, 1), repeat=5)))


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_best_of_all_commitments_even_after_one_round_of_admm(tmp_path, seed):
    scenario, least = generators(seed)
    summary = run(scenario, tmp_path, sets=["tuning.max_rounds=1"])
    assert summary["cost"] == pytest.approx(least, rel=1e-4)
    assert "max_rounds" in summary["reasons"][0]


@pytest.mark.slow
def test_a_link_too_slow_for_admm_still_gives_a_proved_result(tmp_path):
    scenario = draw_trial("trading", 1027).document
    least = run(scenario, tmp_path / "central", sets=["method=central"])["cost"]
    summary = run(scenario, tmp_path / "run", faults=["delay ms=20000"])
    assert "out of time" in (tmp_path / "run" / "rounds.csv").read_text(encoding="utf-8")
    assert (summary["status"], summary["cost"]) == ("ok", pytest.approx(least, rel=1e-4))


def test_a_search_that_ends_far_from_its_bound_is_not_called_ok(tmp_path, monkeypatch):
    monkeypatch.setattr(market, "_SEARCH_WORK", 1)
    monkeypatch.setattr(market, "_LEAST_SEARCH_ROUNDS", 1)
    assert "may have missed a saving" in run(generators(0)[0], tmp_path)["reasons"][0]


def test_a_microgrid_that_ignores_quotes_still_trades_and_the_run_says_that_nothing_is_proved(tmp_path):
    (tmp_path / "own.py").write_text(IGNORES_QUOTES, encoding="utf-8")
    own = f"controllers=[{{nodes: [farm], use: '{tmp_path / 'own.py'}:Reticent'}}]"
    summary = run(ROOT / "tests" / "conformance" / "trading.yaml", tmp_path / "run", sets=[own])
    assert summary["cost"] == pytest.approx(48.368, rel=1e-3)
    assert "the search for better plans stopped short" in summary["reasons"][0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [57, 110, 136, 1101, 1147, 2048])
def test_networks_in_which_admm_and_best_responses_settle_on_a_poor_plan(seed):
    trial = attempt("trading", seed)
    assert (trial.failures, trial.gap < 0.005) == ([], True)
