"""Microgrids agree on trades by ADMM, and proportional exchange shares the trades out fairly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

from ...protocol.contract import NO_MESSAGES, Contract
from ...protocol.dispatch import MICROGRID
from ...protocol.messages import COORDINATOR
from ...protocol.trading import MarketSlice, TraderSlice, contract_of
from ...scenarios.schemas.trading import TradingScenario
from ..base import Method, Part, Plant, Scheme, Summary, common_setup
from ..charts import Figure
from ..dispatch.scheme import (
    LONE_DISPATCHER,
    Dispatch,
    central_part,
    energy_table,
    microgrid_parts,
    supply_notes,
    unserved_sentence,
)
from .figures import trading_figures

if TYPE_CHECKING:
    import pandas as pd

_PAPER = "Silva-Rodriguez and Li"
_TRADES_ONLY = contract_of(costed=False, no_loser=False)
_WITH_SETTLEMENT = {
    method: contract_of(costed=method == "ob_admm", no_loser=True) for method in ("two_phase", "admm", "ob_admm")
}
_MOST_BILLS = 8


class Trading(Scheme[TradingScenario]):
    name = "trading"
    about = "Microgrids trade with each other and the main grid, and disclose only their trades"
    scenario_type = TradingScenario
    methods: ClassVar[Mapping[str, Method]] = {
        "two_phase": Method("ADMM with commitments relaxed, then whole under a growing ρ", "ours", _TRADES_ONLY),
        "admm": Method("ADMM with a fixed ρ, until its residuals are small", _PAPER, _TRADES_ONLY),
        "ob_admm": Method(
            "ADMM with a fixed ρ, until the total cost has settled", _PAPER, contract_of(costed=True, no_loser=False)
        ),
        "central": Method("One MILP over all microgrids", _PAPER, NO_MESSAGES),
        "alone": Method("Each microgrid deals with the main grid only", "ours", NO_MESSAGES),
    }
    grid_faults = Dispatch.grid_faults
    columns: ClassVar[Mapping[str, str]] = {
        **Dispatch.columns,
        "peer_kw": "The part of the tie flow that was bought from peers; a sale is negative",
        "side_payment": "What the microgrid paid the others under no_loser; part of its cost",
        "peer_price": "What a kWh cost between microgrids",
        "buyer": "Who bought in a trade; the row's name is the seller",
        "trade_kw": "The trade's power, after proportional exchange",
    }
    headline = "cost"

    def contract(self, scenario: TradingScenario) -> Contract:
        if scenario.settlement == "no_loser" and scenario.method in _WITH_SETTLEMENT:
            return _WITH_SETTLEMENT[scenario.method]
        return super().contract(scenario)

    def contracts(self) -> dict[str, Contract]:
        settled = {f"{method} with settlement: no_loser": contract for method, contract in _WITH_SETTLEMENT.items()}
        return super().contracts() | settled

    def sizes(self, scenario: TradingScenario, step: int) -> Mapping[str, int]:
        return {"horizon": scenario.horizon_at(step), "peers": len(scenario.microgrids) - 1}

    def cast(self, scenario: TradingScenario) -> Sequence[Part]:
        if scenario.method == "central":
            return [central_part(scenario, "gridlet.coordinator.trading.central:CentralMarket")]
        if scenario.method == "alone":
            return microgrid_parts(scenario, LONE_DISPATCHER)
        market = MarketSlice(
            **common_setup(scenario, COORDINATOR),
            **scenario.tuning.model_dump(include={"rho", "max_rounds", "tolerance", "beta", "k_s"}),
            method=scenario.method,
            limits_kw={entry.name: entry.connection.limit_kw for entry in scenario.microgrids},
        )
        traders = [
            TraderSlice(**common_setup(scenario, entry.name), site=entry.site(), method=scenario.method)
            for entry in scenario.microgrids
        ]
        return [
            Part(COORDINATOR, "gridlet.coordinator.trading.market:Market", market),
            *(Part(MICROGRID, "gridlet.agents.trading.microgrid:Trader", setup) for setup in traders),
        ]

    def plant(self, scenario: TradingScenario) -> Plant:
        # The plant's twin needs HiGHS, which listing and checking scenarios do not.
        from .plant import TradingPlant

        return TradingPlant(scenario)

    def notes(self, scenario: TradingScenario) -> Sequence[str]:
        notes = supply_notes(scenario)
        grid, peer = scenario.grid, scenario.grid.between_peers()
        buy, sell = grid.import_price.values, grid.export_price.values
        if inverted := int((sell > buy).sum()):
            notes.append(f"In {inverted} steps the main grid pays more than it charges, so peers do not trade in them.")
        if outside := int(((sell <= buy) & ((peer > buy) | (peer < sell))).sum()):
            notes.append(
                f"In {outside} steps peer_price is not between the grid's prices, so one side of a trade loses."
            )
        unused = {"two_phase": ("beta", "k_s"), "admm": ("beta", "k_s"), "ob_admm": ("tolerance",)}
        for key in unused.get(scenario.method, ()):
            if getattr(scenario.tuning, key) is not None:
                notes.append(f"Method {scenario.method} does not use tuning.{key}.")
        return notes

    def answer(self, scenario: TradingScenario, summary: Summary) -> str:
        cost, alone = summary["cost"] or 0.0, summary["cost_alone"]
        if scenario.method == "alone":
            return f"Without trading, the microgrids paid {cost:,.2f}. {unserved_sentence(summary)}"
        tolerance = 1e-4 * max(abs(bill["cost_alone"]) for bill in summary["sites"].values()) + 1e-9
        losers = [name for name, bill in summary["sites"].items() if bill["cost"] > bill["cost_alone"] + tolerance]
        fairness = f"{', '.join(losers)} paid more than alone" if losers else "Nobody paid more than alone"
        if losers and scenario.settlement != "no_loser" and cost < alone:
            fairness += "; settlement: no_loser shares the saving"
        return (
            f"The microgrids traded {summary['traded_kwh']:,.1f} kWh and paid {cost:,.2f}, against {alone:,.2f} alone. "
            f"{fairness}. {unserved_sentence(summary)}"
        )

    def table(self, summary: Summary) -> Mapping[str, float | str | None]:
        table = {"cost": summary.get("cost"), "traded (kWh)": summary.get("traded_kwh"), **energy_table(summary)}
        for name, bill in list(summary.get("sites", {}).items())[:_MOST_BILLS]:
            table[f"bill of {name} before exchange"] = bill["cost_before_exchange"]
            table[f"bill of {name} after exchange"] = bill["cost_after_exchange"]
            if bill["side_payment"]:
                table[f"bill of {name} after side payments"] = bill["cost"]
            table[f"bill of {name} alone"] = bill["cost_alone"]
        return table

    def figures(self, scenario: TradingScenario, series: pd.DataFrame) -> Sequence[Figure]:
        return trading_figures(scenario.site_names(), series)
