"""Slices, scenarios and users' controllers that name the import paths of release 0.1.0 still work."""

import json
from pkgutil import resolve_name

import pytest
from support.live_run import STREET
from support.run import ROOT, run

import gridlet
from gridlet.analysis.replay import replay
from gridlet.base.moved import MOVED
from gridlet.testbed.controller.assignment import Assignment
from gridlet.testbed.controller.casting import assignments
from gridlet.testbed.controller.slice_file import fingerprint, read_slice
from gridlet.testbed.store.run_folder import RunFolder

# What `gridlet prepare` of that release wrote: one slice.json for each built-in controller class.
SLICES = json.loads((ROOT / "tests" / "released" / "slices-0.1.0.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("stored", SLICES, ids=lambda stored: stored["controller"])
def test_a_stored_slice_builds_its_controller_and_fits_the_hubs_scenario(stored, tmp_path):
    (tmp_path / "slice.json").write_text(json.dumps(stored["file"]), encoding="utf-8")
    name, plain = read_slice(tmp_path / "slice.json", tmp_path)
    scenario = gridlet.load(ROOT / "tests" / "conformance" / f"{stored['scheme']}.yaml", changes=stored["changes"])
    today = assignments(scenario)[name]
    assert plain["controller"] != today.controller
    assert fingerprint(plain) == fingerprint(today.to_plain())
    assert type(Assignment.from_plain(plain).factory()()) is resolve_name(today.controller)


def test_every_old_path_leads_to_its_class():
    assert [old for old, new in MOVED.items() if resolve_name(old) is not resolve_name(new)] == []
    with pytest.raises(ImportError):
        from gridlet.agents.household import Nothing  # noqa: F401


@pytest.mark.parametrize("use", ["gridlet.agents.household:Household", "{folder}/mine.py:Mine"])
def test_a_scenario_that_names_an_old_path_runs_and_replays_as_before(use, tmp_path):
    (tmp_path / "mine.py").write_text("from gridlet.agents.household import Household\nclass Mine(Household): ...\n")
    own = json.dumps([{"nodes": "home*", "use": use.format(folder=tmp_path)}])
    summary = run(STREET, tmp_path / "old", sets=["steps=2", f"controllers={own}"], runtime="processes")
    assert summary["digest"] == run(STREET, tmp_path / "built-in", sets=["steps=2"])["digest"]
    assert replay(RunFolder(tmp_path / "old"), run_code=True).same
