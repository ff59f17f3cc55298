"""Microgrids agree on trades by ADMM, and proportional exchange shares the trades out fairly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from ...protocol.contract import Contract
from ...protocol.peers import TradingPeerSlice
from ...protocol.trading import as_published, with_settlement
from ...scenarios.schemas.trading import TradingScenario
from ..base import Part, Plant, Scheme, Summary
from ..charts import Figure
from ..dispatch.scheme import Dispatch, energy_table, kwh_text, supply_notes, unserved_sentence
from .comparison import losers, spared_by_trading_kwh
from .figures import trading_figures
from .methods import METHODS, WITH_SETTLEMENT

if TYPE_CHECKING:
    import pandas as pd

_MOST_BILLS = 8


class Trading(Scheme[TradingScenario]):
    """The `trading` scheme, after Silva-Rodriguez and Li."""

    name = "trading"
    about = "Microgrids trade with each other and the main grid, and keep their devices and costs private"
    scenario_type = TradingScenario
    methods = METHODS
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
        contract = super().contract(scenario)
        if self.methods[scenario.method].architecture != "distributed" or scenario.has_own_method:
            return contract
        if scenario.tuning.as_published:
            contract = as_published(contract)
        return with_settlement(contract) if scenario.settlement == "no_loser" else contract

    def contracts(self) -> dict[str, Contract]:
        settled = {f"{method} with settlement: no_loser": contract for method, contract in WITH_SETTLEMENT.items()}
        return super().contracts() | settled

    def sizes(self, scenario: TradingScenario, step: int) -> Mapping[str, int]:
        return {"horizon": scenario.horizon_at(step), "peers": len(scenario.microgrids) - 1}

    def plant(self, scenario: TradingScenario) -> Plant:
        # The plant's simulation of `alone` needs HiGHS, which listing and checking scenarios do not.
        from .plant import TradingPlant

        return TradingPlant(scenario, self.methods[scenario.method].architecture)

    def peer_parts(self, scenario: TradingScenario, parts: list[Part]) -> list[Part]:
        names = tuple(scenario.site_names())
        return [replace(part, setup=TradingPeerSlice(**dict(part.setup), microgrids=names)) for part in parts]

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
        return notes

    def answer(self, scenario: TradingScenario, summary: Summary) -> str:
        cost, alone = summary["cost"] or 0.0, summary["cost_alone"]
        if self.methods[scenario.method].architecture == "alone":
            return f"Without trading, the microgrids paid {cost:,.2f}. {unserved_sentence(summary)}"
        bills = (
            f"The microgrids traded {summary['traded_kwh']:,.1f} kWh and paid {cost:,.2f}, against {alone:,.2f} alone"
        )
        worse_off = ", ".join(losers(scenario, summary)) or "Nobody"
        if any(spared_by_trading_kwh(bill) for bill in summary["sites"].values()):
            lost, lost_alone = (kwh_text(summary[key]) for key in ("unserved_kwh", "unserved_alone_kwh"))
            return (
                f"{lost} of load went unserved, against {lost_alone} alone, so the bills are not for the same load. "
                f"{bills}. {worse_off} ended worse off than alone."
            )
        fairness = f"{worse_off} paid more than alone"
        if losers(scenario, summary) and scenario.settlement != "no_loser" and cost < alone:
            fairness += "; settlement: no_loser shares the saving"
        return f"{bills}. {fairness}. {unserved_sentence(summary)}"

    def table(self, summary: Summary) -> Mapping[str, float | str | None]:
        table: dict[str, float | str | None] = {}
        if any(spared_by_trading_kwh(bill) for bill in summary.get("sites", {}).values()):
            table = {
                "unserved (kWh)": summary.get("unserved_kwh"),
                "unserved alone (kWh)": summary["unserved_alone_kwh"],
            }
        table |= {"cost": summary.get("cost"), "traded (kWh)": summary.get("traded_kwh"), **energy_table(summary)}
        for name, bill in list(summary.get("sites", {}).items())[:_MOST_BILLS]:
            if spared_by_trading_kwh(bill):
                table[f"unserved at {name} (kWh)"] = bill["unserved_kwh"]
                table[f"unserved at {name} alone (kWh)"] = bill["unserved_alone_kwh"]
            table[f"bill of {name} before exchange"] = bill["cost_before_exchange"]
            table[f"bill of {name} after exchange"] = bill["cost_after_exchange"]
            if bill["side_payment"]:
                table[f"bill of {name} after side payments"] = bill["cost"]
            table[f"bill of {name} alone"] = bill["cost_alone"]
        return table

    def figures(self, scenario: TradingScenario, series: pd.DataFrame) -> Sequence[Figure]:
        return trading_figures(scenario.site_names(), series)
