"""Dual decomposition for the islanding scheme: the coordinator sets a price, and each household buys at it."""

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import gridlet
from gridlet import Ack, Apply, OverHorizon, PlanReport, Report, Route, Send


class Price(gridlet.Message):
    kind = "price"
    price: OverHorizon = Field(description="What a kW costs in each step")


class Demand(gridlet.Message):
    kind = "demand"
    demand_kw: OverHorizon = Field(description="What the household would draw at that price")


class Done(gridlet.Message):
    kind = "done"


class Tuning(gridlet.Record):
    step_size: PositiveFloat = 0.02
    max_rounds: PositiveInt = 1000
    tolerance: PositiveFloat = 1e-3


class Household:
    def __init__(self, setup):
        self.setup = setup

    def handle(self, event):
        if isinstance(event, gridlet.Measurement):
            self.step, self.round, self.problem = event.step, 0, gridlet.HouseholdProblem(self.setup, event.values)
            self.plan = self.problem.cheapest(0.0)
            yield Apply(self.plan.set_points, fallback=True)
        elif isinstance(event, gridlet.Received) and event.message.step == self.step:
            when = {"step": self.step, "round": event.message.round}
            if isinstance(event.message, Price) and event.message.round >= self.round:
                self.round, self.plan = event.message.round, self.problem.cheapest(event.message.price)
                yield PlanReport(self.plan.import_kw, self.plan.cost)
                yield Send("coordinator", Demand(**when, demand_kw=self.plan.import_kw))
            elif isinstance(event.message, Done):
                yield Apply(self.plan.set_points)
                yield Send("coordinator", Ack(**when))


class Coordinator(gridlet.Negotiator):
    def __init__(self, setup):
        super().__init__(setup)
        self.homes, self.target_kw, self.tuning = setup.households, setup.target_kw, setup.tuning

    def negotiate(self, measurement):
        tuning, price, error_kw = self.tuning, np.zeros(measurement.values["horizon"]), np.inf
        off_grid = np.isin(np.arange(len(price)), range(*measurement.values["window"] or (0,)))
        while error_kw > tuning.tolerance and self.round < tuning.max_rounds and not self.out_of_time:
            request = Price(step=self.step, round=self.next_round(), price=price)
            replies = yield from self.ask_all(request, self.homes, Demand, attempts=20)
            if len(replies) < len(self.homes):
                break
            mean_kw = np.mean([reply.demand_kw for reply in replies.values()], axis=0)
            level_kw = mean_kw @ ~off_grid / max(sum(~off_grid), 1) if self.target_kw is None else self.target_kw
            wanted_kw = np.where(off_grid, -tuning.tolerance, level_kw + len(self.homes) * price / 2)
            new_price = np.maximum(price + tuning.step_size * (mean_kw - wanted_kw), np.where(off_grid, 0, -np.inf))
            price, error_kw = new_price, abs(new_price - price).max() / tuning.step_size
            self.emit(gridlet.RoundReport(self.round, primal_residual=error_kw))
        settled = error_kw <= tuning.tolerance
        self.emit(Report({"islanding_steps": sum(off_grid)}) if settled else Report(degraded="no price settled"))
        yield from self.close(dict.fromkeys(self.homes, Done(step=self.step, round=self.round)))


Dual = gridlet.Method(
    about="Dual decomposition",
    origin="the textbook",
    scheme="islanding",
    contract=gridlet.Contract(
        *(Route(message, "coordinator", "household") for message in (Price, Done)),
        *(Route(message, "household", "coordinator") for message in (Demand, Ack)),
    ),
    controllers={"coordinator": Coordinator, "household": Household},
    tuning=Tuning,
)
