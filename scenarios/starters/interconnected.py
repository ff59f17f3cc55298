"""Exchange ADMM for the interconnected scheme. It treats the network as one bus, with no line limits or line costs."""

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import gridlet
from gridlet import Ack, Apply, OverHorizon, PlanReport, Report, Route, Send


class Terms(gridlet.Message):
    kind = "terms"
    price_per_kwh: OverHorizon = Field(description="The price of an import")
    target_kw: OverHorizon = Field(description="An import that balances the others' last wishes")


class Wish(gridlet.Message):
    kind = "wish"
    import_kw: OverHorizon = Field(description="What the microgrid would like to import on those terms")


class Deal(gridlet.Message):
    kind = "deal"
    import_kw: OverHorizon = Field(description="What the microgrid is to import")


class Tuning(gridlet.Record):
    rho: PositiveFloat = 0.005
    max_rounds: PositiveInt = 500
    tolerance: PositiveFloat = 0.01


class Microgrid:
    def __init__(self, setup):
        self.setup = setup

    def handle(self, event):
        if isinstance(event, gridlet.Measurement):
            self.step, self.problem = event.step, gridlet.MicrogridProblem(self.setup, event.values)
            yield Apply(self.problem.follow(0.0).set_points, fallback=True)  # Run alone, unless a deal comes.
        elif isinstance(event, gridlet.Received) and event.message.step == self.step:
            message, when = event.message, {"step": self.step, "round": event.message.round}
            if isinstance(message, Terms):
                plan = self.problem.solve(message.price_per_kwh, self.setup.tuning.rho, message.target_kw)
                yield PlanReport(plan.import_kw, plan.cost)
                yield Send("coordinator", Wish(**when, import_kw=plan.import_kw))
            else:
                yield Apply(self.problem.follow(message.import_kw).set_points)
                yield Send("coordinator", Ack(**when))


class Coordinator(gridlet.Negotiator):
    def __init__(self, setup):
        super().__init__(setup)
        self.names, self.tuning = setup.microgrids, setup.tuning

    def negotiate(self, measurement):
        tuning, price = self.tuning, np.zeros(measurement.values["horizon"])
        targets_kw = np.zeros((len(self.names), len(price)))
        while self.round < tuning.max_rounds and not self.out_of_time:
            when = {"step": self.step, "round": self.next_round()}
            terms = [Terms(**when, price_per_kwh=price, target_kw=target_kw) for target_kw in targets_kw]
            replies = yield from self.ask(dict(zip(self.names, terms, strict=True)), Wish, attempts=20)
            if len(replies) < len(self.names):
                break
            wishes_kw = np.array([replies[name].import_kw for name in self.names])
            excess_kw = wishes_kw.mean(axis=0)
            primal_kw, dual_kw = abs(excess_kw).max(), abs(wishes_kw - excess_kw - targets_kw).max()
            price, targets_kw = price + tuning.rho * excess_kw, wishes_kw - excess_kw
            self.emit(gridlet.RoundReport(self.round, primal_kw, dual_kw, rho=tuning.rho))
            if max(primal_kw, dual_kw) <= tuning.tolerance:
                deals = [Deal(**when, import_kw=target_kw) for target_kw in targets_kw]
                yield from self.close(dict(zip(self.names, deals, strict=True)))
                return
        self.emit(Report(degraded="no deal was reached"))


Exchange = gridlet.Method(
    about="Exchange ADMM on one bus",
    origin="the textbook",
    scheme="interconnected",
    contract=gridlet.Contract(
        *(Route(message, "coordinator", "microgrid") for message in (Terms, Deal)),
        *(Route(message, "microgrid", "coordinator") for message in (Wish, Ack)),
    ),
    controllers={"coordinator": Coordinator, "microgrid": Microgrid},
    tuning=Tuning,
)
