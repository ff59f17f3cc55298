"""The methods of the `trading` scheme, and the slice that each of their controllers gets."""

from functools import partial

from ...protocol.contract import NO_MESSAGES
from ...protocol.dispatch import MICROGRID
from ...protocol.messages import COORDINATOR
from ...protocol.trading import VARIANTS, MarketSlice, Negotiation, TraderSlice, contract_of, with_settlement
from ...scenarios.schemas.trading import TradingScenario
from ..base import Method, Part, Settings, common_setup
from ..dispatch.methods import alone, central


def _market(method: Negotiation, scenario: TradingScenario, settings: Settings) -> list[Part]:
    tuning = scenario.tuning.model_dump(include={"rho", "max_rounds", "tolerance", "beta", "k_s"})
    limits_kw = {entry.name: entry.connection.limit_kw for entry in scenario.microgrids}
    market = MarketSlice(**common_setup(scenario, COORDINATOR), **tuning, method=method, limits_kw=limits_kw)
    parts = [Part(COORDINATOR, "gridlet.coordinator.trading.market:Market", market)]
    for entry in scenario.microgrids:
        setup = TraderSlice(**common_setup(scenario, entry.name), site=entry.site(), method=method)
        parts.append(Part(MICROGRID, "gridlet.agents.trading.microgrid:Trader", setup))
    return parts


def _negotiated(method: Negotiation, about: str, origin: str, *keys: str) -> Method:
    tuning = dict.fromkeys(("rho", "max_rounds", *keys))
    return Method(about, origin, contract_of(method), partial(_market, method), tuning)


_PAPER = "Silva-Rodriguez and Li"
_central = partial(central, "gridlet.coordinator.trading.central:CentralMarket")
METHODS = {
    "two_phase": _negotiated("two_phase", "ADMM with relaxed, then integer on/off decisions", "ours", "tolerance"),
    "admm": _negotiated("admm", "ADMM with a fixed ρ, until its residuals are small", _PAPER, "tolerance"),
    "ob_admm": _negotiated("ob_admm", "ADMM with a fixed ρ, until the total cost has settled", _PAPER, "beta", "k_s"),
    "central": Method("One MILP over all microgrids", _PAPER, NO_MESSAGES, _central, {}, "central"),
    "alone": Method("Each microgrid deals with the main grid only", "ours", NO_MESSAGES, alone, {}, "alone"),
}
WITH_SETTLEMENT = {str(method): with_settlement(contract_of(method)) for method in VARIANTS}
"""Each negotiating method's contract under `settlement: no_loser`."""
