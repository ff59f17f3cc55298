"""`method: central` of the `trading` scheme: the paper's centralised model in cvxpy, then proportional exchange."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from ...models.microgrid import SiteState
from ...models.plan import Plan, Tariff, own_cost
from ...models.trading.settlement import (
    balanced_trades,
    bill_per_hour,
    net_purchases,
    side_payments,
    spared_kwh,
    with_spared_load,
)
from ...protocol.controller import Action, Apply, Event, Measurement, Report
from ..dispatch.central import CentralDispatcher, SiteModel


class CentralMarket(CentralDispatcher):
    """`method: central`: one MILP over all microgrids, with trades between them."""

    def handle(self, event: Event) -> Iterator[Action]:
        for action in super().handle(event):
            if isinstance(action, Report):
                yield Report({**action.values, "peer_kw": self._peer_kw}, action.degraded)
            elif isinstance(action, Apply) and isinstance(event, Measurement) and event.values["settle"]:
                yield Apply({**action.values, "payments": self._payments(event)})
            else:
                yield action

    def connect(self, models: Sequence[SiteModel], tariff: Tariff) -> list[Any]:
        """Payments between peers cancel in the total, so each microgrid needs only its net purchase from them."""
        trading = (tariff.import_price >= tariff.export_price) | (tariff.outage > 0)
        self._purchases: list[Any] = [
            cp.Variable(len(trading), bounds=[-m.limit * trading, m.limit * trading]) for m in models
        ]
        rules = [sum(self._purchases) == 0]
        for model, purchase in zip(models, self._purchases, strict=True):
            model.buy_and_sell(model.exchange - purchase, model.limit, tariff)
            rules += [model.exchange <= model.limit, model.exchange >= -model.limit]
        self._base_kw = models[0].base_kw
        return rules

    def plan(
        self, step: int, states: Mapping[str, SiteState], tariff: Tariff, values: Mapping[str, Any]
    ) -> dict[str, Plan]:
        plans, hours = self.optimise(step, states, tariff), self.setup.step_hours
        self._peer_kw = {
            name: self._base_kw * bought.value for name, bought in zip(plans, self._purchases, strict=True)
        }
        exchange_kw = np.array([plan.schedule.exchange_kw for plan in plans.values()])
        peer_kw = net_purchases(balanced_trades(exchange_kw, tariff))
        bills = hours * bill_per_hour(exchange_kw, peer_kw, tariff, values["peer_price"])
        return {
            name: replace(plan, cost=own_cost(self.setup.sites[name], plan.state, plan.schedule, hours) + bill)
            for (name, plan), bill in zip(plans.items(), bills, strict=True)
        }

    def _payments(self, measurement: Measurement) -> dict[str, float]:
        meters, step, setup = measurement.values["sites"], measurement.step, self.setup
        savings, spared = {}, {}
        for name, plan in self.plans.items():
            savings[name] = meters[name]["cost_alone"] - meters[name]["cost"] - float(plan.cost[step - plan.step])
            spared[name] = spared_kwh(setup.sites[name], meters[name], plan, step, setup.step_hours)
        return side_payments(with_spared_load(savings, spared, Tariff.read(measurement.values)))
