"""Households that misbehave in one way each, for scenarios to name under `controllers`."""

import ctypes
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from gridlet.agents.islanding.household import Household
from gridlet.protocol.controller import Apply, Broadcast, Measurement, Received, Send, Start
from gridlet.protocol.islanding import Plan, Signal


def _in_round(event, round_):
    return isinstance(event, Received) and (event.message.step, event.message.round) == (0, round_)


class Slow(Household):
    """Holds the interpreter's lock all the while, as a solver does."""

    def __init__(self, setup, seconds):
        super().__init__(setup)
        self.seconds = seconds

    def handle(self, event):
        if _in_round(event, 2) and event.message.kind == "signal":
            sys.setswitchinterval(100)
            until = time.monotonic() + self.seconds
            while time.monotonic() < until:
                pass
        return super().handle(event)


class Looping(Household):
    def handle(self, event):
        while _in_round(event, 2):
            time.sleep(0.01)
        return super().handle(event)


class Raising(Household):
    def handle(self, event):
        if isinstance(event, Measurement) and event.step == 2:
            raise ZeroDivisionError("the inverter model divides by zero")
        return super().handle(event)


class Exiting(Household):
    def handle(self, event):
        if isinstance(event, Measurement) and event.step == 2:
            print("giving up")
            os._exit(7)
        return super().handle(event)


class PlanWithCharge(Plan):
    stored_kwh: float


class Breaching(Household):
    def __init__(self, setup, how):
        super().__init__(setup)
        self.how = how

    def handle(self, event):
        actions = list(super().handle(event))
        if _in_round(event, 1) and event.message.kind == "signal":
            fields = {"step": 0, "round": 1, "demand_kw": actions[0].message.demand_kw}
            breaches = {
                "field": Send("coordinator", PlanWithCharge(**fields, stored_kwh=2.0)),
                "shape": Send("coordinator", Plan(**fields | {"demand_kw": np.zeros(7)})),
                "nan": Send("coordinator", Plan(**fields | {"demand_kw": np.full(6, np.nan)})),
                "future": Send("coordinator", Plan(**fields | {"step": 4})),
                "route": Send("home1", Plan(**fields)),
                "stranger": Send("utility", Plan(**fields)),
                "kind": Broadcast(Signal(step=0, round=1, pi_kw=np.zeros(6))),
            }
            actions.append(breaches[self.how])
        return actions


class Garbling(Household):
    def handle(self, event):
        return [*super().handle(event), Apply({"charge_kw": "lots"})]


class Telling(Household):
    """Writes down what its process is like."""

    def __init__(self, setup, folder):
        super().__init__(setup)
        self.file = Path(folder) / f"{setup.name}.txt"
        self.setup = setup

    def handle(self, event):
        if isinstance(event, Start):
            heavy = sorted({"cvxpy", "pandas", "plotly", "gridlet.scenarios", "sqlite3"} & set(sys.modules))
            threads = len(list(Path("/proc/self/task").iterdir()))
            self.file.write_text(repr({"heavy": heavy, "threads": threads, "slice": self.setup.model_dump_json()}))
        return super().handle(event)


class Delegating(Household):
    """Starts a program, as for an external solver. If it `waits`, it keeps the interpreter's lock meanwhile."""

    def __init__(self, setup, folder, waits=False):
        super().__init__(setup)
        self.waits = waits
        self.solver = subprocess.Popen(["sleep", "300"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        (Path(folder) / f"{self.solver.pid}.pid").touch()

    def handle(self, event):
        if self.waits:
            ctypes.PyDLL(None).sleep(300)
        return super().handle(event)


class Scalar(Household):
    """Gives each set point as an array without dimensions, which is what cvxpy's scalar variables hold."""

    def handle(self, event):
        for action in super().handle(event):
            if isinstance(action, Apply):
                action = Apply({key: np.array(value).reshape(()) for key, value in action.values.items()})
            yield action
