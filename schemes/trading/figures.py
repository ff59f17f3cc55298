"""Pictures of the trades between microgrids."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..charts import Edge, Figure, NetworkChart, Node, TimeChart, Trace
from ..dispatch.figures import dispatch_figures, outage_bands, rows_of

if TYPE_CHECKING:
    import pandas as pd


def trading_figures(names: Sequence[str], series: pd.DataFrame) -> list[Figure]:
    rows = {name: rows_of(series, name) for name in names}
    purchases = [Trace(name, own["peer_kw"].tolist(), "stack") for name, own in rows.items()]
    trades = TimeChart("Bought from peers (above zero) and sold to them", "kW", purchases, outage_bands(series))
    nodes = [Node(name, own["exchange_kw"].tolist()) for name, own in rows.items()]
    edges = _trade_edges(names, series, len(nodes[0].values))
    network = [NetworkChart("Who sells to whom", "tie flow (kW)", nodes, edges)] if edges else []
    return [trades, *network, *dispatch_figures(names, series)]


def _trade_edges(names: Sequence[str], series: pd.DataFrame, steps: int) -> list[Edge]:
    """An edge for each pair that ever traded."""
    trades = series[series["element"] == "trade"]
    if trades.empty:
        return []
    place = {name: index for index, name in enumerate(names)}
    flows_kw: dict[tuple[str, str], list[float]] = {}
    for step, seller, buyer, kw in zip(*(trades[key] for key in ("step", "name", "buyer", "trade_kw")), strict=True):
        forward = place[seller] < place[buyer]
        pair = (seller, buyer) if forward else (buyer, seller)
        flows_kw.setdefault(pair, [0.0] * steps)[int(step)] = kw if forward else -kw
    return [Edge(" – ".join(pair), pair, flow_kw) for pair, flow_kw in flows_kw.items()]
