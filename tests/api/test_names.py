"""Users' code depends on all that is pinned here. Add to it freely; change or remove nothing."""

import inspect
import re
import subprocess
import sys
from importlib import import_module

import pytest
from support.run import ROOT

import gridlet
from gridlet.schemes.registry import find_scheme

CALLS = """
load(scenario, *, changes=None, faults=(), seed=None)
run(scenario, out=None, *, changes=None, faults=(), seed=None, runtime='processes', baselines=False, report=True)
open_run(path)
Run.table()
Run.series()
Run.rounds()
Run.messages(*, sender=(), receiver=(), kind=(), fate=(), steps=None, fields=True)
Run.events()
Controller.handle(event)
Slice(name, seed, step_hours, replan_every, round_timeout_ms, deadline_ms, on_missing, as_published, fixed_timeout, \
neighbours, tuning)
Message(step, round)
Ack(step, round)
Start(time_ms)
Measurement(time_ms, step, round, values)
Received(time_ms, sender, message)
Timer(time_ms, name)
Send(to, message)
Broadcast(message)
SetTimer(name, after_ms)
Apply(values, fallback=False)
Report(values=…, degraded='')
RoundReport(round, primal_residual=None, dual_residual=None, objective=None, rho=None, fresh_replies=None, stopped='')
PlanReport(import_kw, cost=0.0)
HouseholdProblem(setup, values)
HouseholdProblem.nearest(import_kw, rho=None, *, full_in=None)
HouseholdProblem.cheapest(price, *, full_in=None, with_cost=True)
MicrogridProblem(setup, values)
MicrogridProblem.solve(price_per_kwh, rho=0.0, target_kw=0.0)
MicrogridProblem.follow(import_kw)
built_in(scheme, role)
Negotiator.negotiate(measurement)
Negotiator.ask(requests, reply, *, attempts=1)
Negotiator.ask_all(request, parties, reply, *, attempts=1)
Negotiator.close(notices)
Negotiator.emit(action)
Negotiator.next_round()
Scheme.cast(scenario)
Scheme.plant(scenario)
Scheme.answer(scenario, summary)
Scheme.table(summary)
Scheme.figures(scenario, series)
Method(about, origin, contract, controllers=None, tuning=…, architecture='distributed', scheme='')
Contract(*routes)
Route(message, sender, receiver, only_if_named=False)
Part(role, controller, setup)
common_setup(scenario, name)
Plant.begin(step, grid)
Plant.change(grid)
Plant.measure(name)
Plant.apply(name, values)
Plant.believe(name, values)
Plant.advance()
Plant.summary()
GridState.disconnected(site)
GridState.renewable_out(site, source)
StepResult(rows=…, cost=None, unserved_kwh=0.0, imbalance_kwh=0.0, violations=…, degraded=…, account='')
TimeChart(title, y_label, traces, bands=())
Trace(name, values, style='line')
"""
OTHERS = "Action Event InputError LocalPlan OverHorizon PowerSeries PriceSeries Record RunError Scenario"


def written(name):
    """The call as a user writes it, without annotations."""
    found = gridlet
    for part in name.split("."):
        found = getattr(found, part)
    if hasattr(found, "model_fields"):
        return f"{name}({', '.join(found.model_fields)})"
    bare = [
        one.replace(annotation=one.empty) for one in inspect.signature(found).parameters.values() if one.name != "self"
    ]
    return f"{name}{inspect.Signature(bare)}".replace("<factory>", "…")


def test_the_public_names_and_signatures_are_these():
    calls = CALLS.strip().splitlines()
    assert [written(call.partition("(")[0]) for call in calls] == calls
    assert {re.match(r"\w+", text)[0] for text in [*calls, *OTHERS.split()]} == set(gridlet.__all__)
    assert all(hasattr(gridlet, name) for name in gridlet.__all__)
    assert all(isinstance(getattr(gridlet.Run, name), property) for name in ("path", "summary", "scenario"))
    assert not hasattr(gridlet, "run_scenario")


def test_a_scheme_has_to_write_only_these_methods():
    assert gridlet.Scheme.__abstractmethods__ == {"plant", "answer", "table", "figures"}
    assert gridlet.Plant.__abstractmethods__ == {"begin", "change", "measure", "apply", "believe", "advance", "summary"}


@pytest.mark.parametrize("scheme", ["islanding", "interconnected", "dispatch", "trading", "cooperative"])
def test_every_message_of_a_scheme_is_in_its_public_module(scheme):
    module = import_module(f"gridlet.protocol.{scheme}")
    used = {route.message for contract in find_scheme(scheme).contracts().values() for route in contract.routes}
    assert all(getattr(module, message.__name__) is message for message in used - {gridlet.Ack})


def test_the_manual_lists_exactly_the_public_names():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    table = page.partition("| For | Names |")[2].partition("\n\n")[0]
    assert sorted(re.findall(r"`(\w+)`", table)) == sorted(gridlet.__all__)


def test_what_a_controller_imports_loads_no_scenario_code_and_no_heavy_library():
    code = """
import sys, gridlet
assert "numpy" not in sys.modules
from gridlet import Ack, Apply, Message, Negotiator, OverHorizon, Record, Slice
assert not {"gridlet.scenarios", "pandas", "cvxpy", "zmq"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
