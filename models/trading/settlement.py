"""Who trades with whom, given the tie flows of microgrids on one central node, and what each then pays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.record import Array
from ..microgrid import Site
from ..plan import Plan, Tariff


def proportional_exchange(exchange_kw: Array) -> Array:
    """Silva-Rodriguez and Li's Algorithm 1: `N⁺_mn = a_m·b_n / max(Σa, Σb)`, with imports a and exports b.

    Takes a row of tie flows for each microgrid, and returns what m buys from n at `[m, n]`, for each step.
    """
    imports, exports = np.maximum(exchange_kw, 0), np.maximum(-exchange_kw, 0)
    longer = np.maximum(imports.sum(axis=0), exports.sum(axis=0))
    trades_kw: Array = imports[:, None] * (exports / np.where(longer > 0, longer, 1))[None, :]
    return trades_kw


def balanced_trades(exchange_kw: Array, tariff: Tariff) -> Array:
    """Proportional exchange, but not where the main grid pays more than it charges: there every trade loses money."""
    worth_it = (tariff.import_price >= tariff.export_price) | (tariff.outage > 0)
    return proportional_exchange(exchange_kw * worth_it)


def net_purchases(trades_kw: Array) -> Array:
    """What each microgrid buys from its peers, less what it sells to them."""
    net_kw: Array = trades_kw.sum(axis=1) - trades_kw.sum(axis=0)
    return net_kw


def honoured(peer_kw: Array, exchange_kw: Array) -> Array:
    """The part of negotiated net purchases that the tie flows carry and that the other side matches."""
    carried = np.clip(peer_kw, np.minimum(exchange_kw, 0), np.maximum(exchange_kw, 0))
    return net_purchases(proportional_exchange(carried))


def bill_per_hour(exchange_kw: Array, peer_kw: Array, tariff: Tariff, peer_price: Array) -> Array:
    """`peer_kw` of the tie flow is paid at the peers' price, and the rest at the main grid's."""
    return peer_price * peer_kw + tariff.cost_per_hour(exchange_kw - peer_kw)


def spared_kwh(site: Site, meter: Mapping[str, Any], plan: Plan, step: int, step_hours: float) -> float:
    """How much less load a microgrid has lost than alone, with this step as planned. Priced load is in its bill."""
    if site.shed_cost_per_kwh is not None:
        return 0.0
    lost_kwh = meter["unserved_kwh"] + step_hours * plan.schedule.shed_kw[step - plan.step]
    difference_kwh = float(meter["unserved_alone_kwh"] - lost_kwh)
    return difference_kwh if abs(difference_kwh) > 1e-5 * step_hours * np.abs(plan.state.load_kw).max() else 0.0


def with_spared_load(savings: Mapping[str, float], spared: Mapping[str, float], tariff: Tariff) -> dict[str, float]:
    """Adds the worth of the kWh that each was spared to its saving, so that a blackout is no bill of 0.

    A kWh is worth the mean import price, or what it took to serve it if that is more.
    """
    price, spared_in_all = float(np.abs(tariff.import_price).mean()), sum(spared.values())
    if spared_in_all > 0:
        price = max(price, -sum(savings.values()) / spared_in_all)
    return {name: saving + price * spared[name] for name, saving in savings.items()}


def side_payments(savings: Mapping[str, float]) -> dict[str, float]:
    """What each pays the others, so that all save the same: the Nash bargaining solution. They sum to zero."""
    fair = sum(savings.values()) / max(len(savings), 1)
    return {name: saving - fair for name, saving in savings.items()}
