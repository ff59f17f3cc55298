"""ADMM without a coordinator, for interconnected microgrids whose lines form a tree (`network.graph: power_lines`).

Both ends of a line keep a copy of its flow z. In each round a microgrid wishes for a flow on each of its lines, and
the two ends settle on the flow between their wishes that the line can carry. Every microgrid needs a line, and
the lines must stay closed.
"""

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import gridlet
from gridlet import Apply, OverHorizon, PlanReport, Report, Send, SetTimer


class Wish(gridlet.Message):
    kind = "wish"
    import_kw: OverHorizon = Field(description="What the sender wishes to draw on this line, with its multiplier added")
    before_kw: OverHorizon = Field(description="Its wish of the round before, in case that was lost")


class Tuning(gridlet.Record):
    rho: PositiveFloat = 0.004
    rounds: PositiveInt = 60
    tolerance: PositiveFloat = 0.01


class Microgrid:
    def __init__(self, setup):
        self.setup, self.tuning = setup, setup.tuning
        self.lines = {end: line for line in setup.lines for end in line.between if setup.name in line.between}
        del self.lines[setup.name]

    def handle(self, event):
        if isinstance(event, gridlet.Measurement):
            self.step, self.round, self.heard = event.step, 0, {}
            self.problem = gridlet.MicrogridProblem(self.setup, event.values)
            self.flows_kw = self.wishes_kw = dict.fromkeys(self.lines, np.zeros(event.values["horizon"]))
            yield Apply(self.problem.follow(0.0).set_points, fallback=True)
            yield from self.wish()
        elif isinstance(event, gridlet.Timer):
            yield from self.send(self.lines)
        elif isinstance(event, gridlet.Received) and (message := event.message).step == self.step:
            self.heard[event.sender, message.round] = message.import_kw
            self.heard[event.sender, message.round - 1] = message.before_kw
            if self.round > self.tuning.rounds >= message.round:  # That neighbour still lacks our last wish.
                yield from self.send([event.sender])
            while self.round <= self.tuning.rounds and all((end, self.round) in self.heard for end in self.lines):
                yield from self.settle()

    def wish(self):
        target_kw = sum(2 * self.flows_kw[end] - self.wishes_kw[end] for end in self.lines)
        self.plan = self.problem.solve(0.0, self.tuning.rho / len(self.lines), target_kw)
        share_kw = (self.plan.import_kw - target_kw) / len(self.lines)
        self.before_kw, self.wishes_kw = self.wishes_kw, {end: kw + share_kw for end, kw in self.flows_kw.items()}
        self.round += 1
        yield PlanReport(self.plan.import_kw, self.plan.cost)
        yield from self.send(self.lines)

    def send(self, ends):
        when = {"step": self.step, "round": self.round}
        for end in ends:
            yield Send(end, Wish(**when, import_kw=self.wishes_kw[end], before_kw=self.before_kw[end]))
        yield SetTimer("repeat", self.setup.round_timeout_ms if self.round <= self.tuning.rounds else None)

    def settle(self):
        rho, flows_kw = self.tuning.rho, {}
        for end, line in self.lines.items():
            kw = rho * (self.wishes_kw[end] - self.heard[end, self.round]) / (2 * rho + 2 * line.quadratic_cost)
            flows_kw[end] = kw if line.limit_kw is None else np.clip(kw, -line.limit_kw, line.limit_kw)
        primal_kw = abs(self.plan.import_kw - sum(flows_kw.values())).max()
        dual_kw, self.flows_kw = max(abs(flows_kw[end] - self.flows_kw[end]).max() for end in flows_kw), flows_kw
        yield gridlet.RoundReport(self.round, primal_kw, dual_kw)
        if self.round < self.tuning.rounds:
            yield from self.wish()
            return
        self.round, self.before_kw, plan = self.round + 1, self.wishes_kw, self.problem.follow(sum(flows_kw.values()))
        yield from (SetTimer("repeat", None), Apply(plan.set_points))
        if max(primal_kw, dual_kw) > self.tuning.tolerance:
            yield Report(degraded="the flows had not settled; raise tuning.rounds")


LineAdmm = gridlet.Method(
    about="ADMM between the two ends of each line",
    origin="the textbook",
    scheme="interconnected",
    contract=gridlet.Contract(gridlet.Route(Wish, "microgrid", "microgrid")),
    controllers={"microgrid": Microgrid},
    tuning=Tuning,
)
