import cvxpy as cp
import numpy as np

from gridlet import Ack, Apply, Measurement, Received, Send
from gridlet.protocol.islanding import Accept, Plan, Signal


class Cautious:
    """A household with one lossless battery. It follows the coordinator, but keeps a reserve for itself."""

    def __init__(self, setup, reserve_kwh=1.0):
        self.battery, self.hours, self.reserve_kwh = setup.batteries[0], setup.step_hours, reserve_kwh

    def handle(self, event):
        if isinstance(event, Measurement):
            self.step, self.net_kw = event.step, event.values["net_load_kw"]
            self.stored_kwh = event.values["stored_kwh"][0]
            self.power_kw, self.offers = np.zeros(len(self.net_kw)), {}
            yield self.apply(0.0, fallback=True)  # Rest, unless a plan is agreed in time.
        elif isinstance(event, Received) and event.message.step == self.step:
            message = event.message
            if isinstance(message, Signal):
                if message.round not in self.offers:  # A repeated signal must not move the plan twice.
                    self.offers[message.round] = self.solve(message)
                demand_kw = self.net_kw + self.offers[message.round]
                yield Send("coordinator", Plan(step=self.step, round=message.round, demand_kw=demand_kw))
            elif isinstance(message, Accept) and message.plan_round in self.offers:
                yield self.apply(self.offers[message.plan_round][0])
                yield Send("coordinator", Ack(step=self.step, round=message.round))

    def solve(self, signal):
        battery, power = self.battery, cp.Variable(len(self.net_kw))
        stored = self.stored_kwh + self.hours * cp.cumsum(power)
        limits = [power >= -battery.discharge_kw, power <= battery.charge_kw, stored <= battery.capacity_kwh]
        limits.append(stored >= min(self.reserve_kwh, self.stored_kwh))
        if signal.probe:  # The coordinator only asks what is possible.
            cp.Problem(cp.Minimize(signal.pi_kw / abs(signal.pi_kw).max() @ power), limits).solve(cp.CLARABEL)
            return power.value
        cp.Problem(cp.Minimize(cp.sum_squares(power - self.power_kw + signal.pi_kw)), limits).solve(cp.CLARABEL)
        self.power_kw = power.value
        return power.value

    def apply(self, power_kw, fallback=False):
        return Apply({"charge_kw": [max(power_kw, 0)], "discharge_kw": [max(-power_kw, 0)]}, fallback)
