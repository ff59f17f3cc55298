"""Sharing ADMM for the trading scheme: a coordinator buys and sells for all microgrids at the main grid's prices."""

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import gridlet
from gridlet import Ack, Apply, OverHorizon, PlanReport, Report, Route, Send


class Terms(gridlet.Message):
    kind = "terms"
    price_per_kwh: OverHorizon = Field(description="The price of an import")
    target_kw: OverHorizon = Field(description="The import that this microgrid should stay near")


class Wish(gridlet.Message):
    kind = "wish"
    import_kw: OverHorizon = Field(description="What the microgrid would like to import on those terms")


class Deal(gridlet.Message):
    kind = "deal"
    import_kw: OverHorizon = Field(description="What the microgrid is to import")


class Tuning(gridlet.Record):
    rho: PositiveFloat = 0.005
    max_rounds: PositiveInt = 500
    tolerance: PositiveFloat = 0.02


class Microgrid:
    def __init__(self, setup):
        self.setup = setup

    def handle(self, event):
        if isinstance(event, gridlet.Measurement):
            self.step, self.problem = event.step, gridlet.MicrogridProblem(self.setup, event.values)
            yield Apply(self.problem.follow(0.0).set_points, fallback=True)  # Import little, unless a deal comes.
        elif isinstance(event, gridlet.Received) and event.message.step == self.step:
            message, when = event.message, {"step": self.step, "round": event.message.round}
            if isinstance(message, Terms):
                plan = self.problem.solve(message.price_per_kwh, self.setup.tuning.rho, message.target_kw)
                yield Send("coordinator", Wish(**when, import_kw=plan.import_kw))
            else:
                plan = self.problem.follow(message.import_kw)
                yield Apply(plan.set_points)
                yield Send("coordinator", Ack(**when))
            yield PlanReport(plan.import_kw, plan.cost)


class Coordinator(gridlet.Negotiator):
    def __init__(self, setup):
        super().__init__(setup)
        self.names, self.tuning = list(setup.limits_kw), setup.tuning

    def negotiate(self, measurement):
        tuning, grid = self.tuning, measurement.values
        price = (grid["import_price"] + grid["export_price"]) / 2
        targets_kw = np.zeros((len(self.names), len(price)))
        while self.round < tuning.max_rounds and not self.out_of_time:
            when = {"step": self.step, "round": self.next_round()}
            terms = [Terms(**when, price_per_kwh=price, target_kw=target_kw) for target_kw in targets_kw]
            replies = yield from self.ask(dict(zip(self.names, terms, strict=True)), Wish, attempts=20)
            if len(replies) < len(self.names):
                break
            wishes_kw = np.array([replies[name].import_kw for name in self.names])
            # The main grid takes up any excess at its own prices, so while it is up, the price stays between them.
            raised = price + tuning.rho * wishes_kw.mean(axis=0)
            new_price = np.where(grid["outage"], raised, np.clip(raised, grid["export_price"], grid["import_price"]))
            excess_kw = (new_price - price) / tuning.rho
            primal_kw, dual_kw = abs(excess_kw).max(), abs(wishes_kw - excess_kw - targets_kw).max()
            price, targets_kw = new_price, wishes_kw - excess_kw
            self.emit(gridlet.RoundReport(self.round, primal_kw, dual_kw, rho=tuning.rho))
            if max(primal_kw, dual_kw) <= tuning.tolerance:
                deals = [Deal(**when, import_kw=target_kw) for target_kw in targets_kw]
                yield from self.close(dict(zip(self.names, deals, strict=True)))
                return
        self.emit(Report(degraded="no deal was reached"))


Sharing = gridlet.Method(
    about="Sharing ADMM with one price for all",
    origin="the textbook",
    scheme="trading",
    contract=gridlet.Contract(
        *(Route(message, "coordinator", "microgrid") for message in (Terms, Deal)),
        *(Route(message, "microgrid", "coordinator") for message in (Wish, Ack)),
    ),
    controllers={"coordinator": Coordinator, "microgrid": Microgrid},
    tuning=Tuning,
)
