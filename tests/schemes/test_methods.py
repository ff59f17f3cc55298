"""A method is one object, and no plant looks at its name."""

import pytest
from conformance.checks import scenario_of

import gridlet
from gridlet.schemes.fault_check import unused_tuning
from gridlet.schemes.registry import BUILT_IN, find_scheme
from gridlet.testbed.launcher import run_scenario

EVERY_METHOD = [(scheme, method) for scheme in BUILT_IN for method in find_scheme(scheme).methods]


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "method"), EVERY_METHOD)
def test_a_method_runs_the_same_under_a_new_name(scheme, method, tmp_path, monkeypatch):
    scenario = gridlet.load(scenario_of(scheme), changes={"method": method, "steps": 1})
    monkeypatch.setitem(find_scheme(scheme).methods, "renamed", find_scheme(scheme).methods[method])
    renamed = run_scenario(scenario.model_copy(update={"method": "renamed"}), tmp_path / "renamed", runtime="inline")
    known = run_scenario(scenario, tmp_path / "known", runtime="inline")
    assert (renamed["digest"], renamed["answer"]) == (known["digest"], known["answer"])


@pytest.mark.parametrize(("scheme", "method"), EVERY_METHOD)
def test_a_method_reads_only_keys_that_its_scheme_has(scheme, method):
    keys = find_scheme(scheme).scenario_type.model_fields["tuning"].annotation.model_fields
    assert set(find_scheme(scheme).methods[method].defaults) <= set(keys)


def test_a_key_of_another_method_is_pointed_out():
    scenario = gridlet.load(scenario_of("islanding"), changes={"tuning.kappa": 3, "tuning.rho": 2})
    assert unused_tuning(scenario) == ["Method certified does not use tuning.kappa."]
    assert unused_tuning(gridlet.load(scenario, changes={"method": "weighted"})) == []
