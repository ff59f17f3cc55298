"""What a run says of its twins must be true."""

import copy

import pytest
from support.islanding import FULL, one_home
from support.run import cli, run, write_scenario

from gridlet.analysis.baselines import add_baselines
from gridlet.analysis.outcome import cost_of_faults, side_by_side, unserved_first, warnings_of
from gridlet.schemes.loading import load
from gridlet.schemes.registry import find_scheme


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    return run(one_home(steps=2, disconnect_step=1), tmp_path_factory.mktemp("run"))


def with_twin(summary, **changes):
    return copy.deepcopy(summary) | changes | {"baselines": {"fault_free": summary}}


def test_equal_results_are_called_equal_whatever_the_messages(summary):
    lossy = with_twin(summary, messages=summary["messages"] | {"dropped": 9})
    assert cost_of_faults(lossy) == "The faults changed no result."
    assert "no result, but took rounds from" in cost_of_faults(with_twin(summary, rounds=999))


@pytest.mark.parametrize("key", ["peak_import_kw", "objective", "islanding_steps", "renewable_kwh", "imbalance_kwh"])
def test_a_change_in_any_figure_is_told(summary, key):
    sentence = cost_of_faults(with_twin(summary, **{key: 12_345}))
    assert sentence.startswith("The faults took") and "12,345" in sentence


def test_a_change_at_one_site_is_told(summary):
    changed = with_twin(summary)
    changed["sites"]["home1"]["import_kwh"] += 1
    assert "sites.home1.import_kwh" in cost_of_faults(changed)


def test_unserved_load_comes_before_a_saving(summary):
    dark = with_twin(summary, unserved_kwh=7.0, peak_import_kw=0.1)
    assert cost_of_faults(dark).startswith("The faults took unserved (kWh) from 0 to 7")
    assert "7 kWh (dark) and 0 kWh (lit)" in unserved_first({"dark": dark, "lit": summary})
    assert list(side_by_side({"dark": dark, "lit": summary}))[:2] == ["status", "unserved (kWh)"]
    assert unserved_first({"lit": summary, "also": summary}) is None


@pytest.mark.slow
def test_run_and_compare_lead_with_unserved_load(tmp_path):
    document = one_home(steps=2, horizon=2)
    document["households"][0]["batteries"] = [FULL | {"initial_kwh": 0}]
    path = write_scenario(tmp_path, document)
    shown = cli("run", path, "--fault", "grid_outage", "--baselines", "--runtime", "inline", "--out", tmp_path / "run")
    assert shown.stdout.splitlines()[1].startswith("The runs differ in unserved load: 4 kWh (this run), 0 kWh")
    assert cli("compare", tmp_path / "run").stdout.startswith("The runs differ in unserved load")


def test_a_scheme_without_central_gets_the_twins_that_it_has(tmp_path, monkeypatch):
    scheme = find_scheme("islanding")
    monkeypatch.setattr(type(scheme), "methods", {"certified": scheme.methods["certified"]})
    done = add_baselines(load(one_home()), tmp_path, run(one_home(), tmp_path))
    assert done["baselines"] == {}
    assert "The scheme has no method central, so there is no such twin." in warnings_of(done)
