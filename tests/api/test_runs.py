import asyncio
import csv
import io
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout

import numpy as np
import pandas as pd
import pytest
from support.run import ROOT
from typer.testing import CliRunner

import gridlet
from gridlet.cli.main import app

STREET = {
    "scheme": "islanding",
    "step_minutes": 60,
    "steps": 3,
    "horizon": 3,
    "start": "2025-01-01 00:00",
    "disconnect_step": 0,
    "households": [
        {"name": "007", "load_kw": pd.Series([1.0, 2, 3])},
        {
            "name": "NA",
            "load_kw": np.ones(3),
            "batteries": [{"capacity_kwh": 6, "initial_kwh": 6, "charge_kw": 5, "discharge_kw": 5}],
        },
    ],
}
LOSS = "drop probability=0.3 steps=1-"


@pytest.fixture(scope="module")
def lossy(tmp_path_factory):
    return gridlet.run(STREET, tmp_path_factory.mktemp("lossy"), faults=LOSS, runtime="inline")


def compare(*arguments):
    return CliRunner().invoke(app, ["compare", *map(str, arguments)], catch_exceptions=False).stdout


def test_the_frames_agree_with_the_summary_and_names_stay_text(lossy):
    run = gridlet.open_run(str(lossy.path))
    summary, series, messages = run.summary, run.series(), run.messages()
    # 6 kWh cover the first two hours' 2 and 3 kWh, but not the third's 4.
    assert summary["islanding_steps"] == 2 and summary["answer"] in repr(run)
    assert series[series["name"] == "007"]["load_kw"].tolist() == [1, 2, 3]
    assert set(messages["from"]) == {"007", "NA", "coordinator"} and "NA" in set(series["name"])
    assert series["time"].iloc[-1] == pd.Timestamp("2025-01-01 02:00")
    assert messages["fate"].value_counts().to_dict() == {f: summary["messages"][f] for f in ("delivered", "dropped")}
    assert run.rounds().groupby("step")["round"].max().sum() == summary["rounds"]
    assert run.events().query("event == 'fault_start'")["step"].tolist() == [1]
    assert run.table().loc["messages lost", "this run"] == summary["messages"]["dropped"]
    assert (run.path / "report.html").is_file()


def test_messages_are_filtered_and_a_filter_that_cannot_match_is_an_error(lossy):
    plans = lossy.messages(sender="007", kind="plan", steps=0)
    assert plans["fields"][0]["demand_kw"].tolist() == [1, 2, 3]
    assert set(lossy.messages(steps=range(0, 3, 2))["step"]) == {0, 2}
    nothing = lossy.messages(fate="refused", fields=False)
    assert nothing.empty and "kind" in nothing and "fields" not in nothing
    with pytest.raises(gridlet.InputError, match=r"(?s)^kind: .*plan"):
        lossy.messages(kind="plam")


def test_it_runs_in_processes_as_in_a_notebook_and_says_nothing(lossy, tmp_path):
    async def cell():
        return gridlet.run(lossy.scenario, tmp_path / "run", report=False)

    with redirect_stdout(io.StringIO()) as out, redirect_stderr(out), ThreadPoolExecutor() as thread:
        summary = thread.submit(asyncio.run, cell()).result().summary
    assert (summary["processes"], summary["digest"], out.getvalue()) == (3, lossy.summary["digest"], "")


def test_a_loaded_scenario_is_changed_by_key_paths_and_stays_as_it_was():
    first = gridlet.load(STREET, faults=[LOSS])
    changes = {"tuning.rho": np.float32(0.5), "households.NA.load_kw": np.arange(3) * 1e-7, "description": "a: 'b' #🔋"}
    second = gridlet.load(first, changes=changes, seed=4)
    assert (second.tuning.rho, second.seed, second.description, second.faults) == (0.5, 4, "a: 'b' #🔋", first.faults)
    assert second.households[1].load_kw.values.tolist() == [0, 1e-7, 2e-7]
    assert first == gridlet.load(STREET, faults=LOSS)


@pytest.mark.parametrize("path", sorted((ROOT / "tests" / "conformance").glob("*.yaml")), ids=lambda path: path.stem)
def test_a_loaded_scenario_loads_again_to_the_same(path):
    scenario = gridlet.load(path)
    assert gridlet.load(scenario) == scenario


def test_wrong_input_lists_every_mistake_and_touches_nothing(lossy, tmp_path):
    with pytest.raises(gridlet.InputError) as caught:
        gridlet.run(STREET, tmp_path / "run", changes={"horizon": -1, "tuning.roh": 1})
    assert {problem.field for problem in caught.value.problems} == {"horizon", "tuning.roh"}
    with pytest.raises(gridlet.InputError, match="is no runtime"):
        gridlet.run(STREET, tmp_path / "run", runtime="threads")
    with pytest.raises(gridlet.InputError, match="never overwrites"):
        gridlet.run(STREET, lossy.path)
    with pytest.raises(gridlet.InputError, match="is no run folder"):
        gridlet.open_run(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_run_that_was_cut_short_still_gives_its_frames(lossy, tmp_path):
    shutil.copytree(lossy.path, tmp_path / "cut", ignore=shutil.ignore_patterns("summary.json"))
    run = gridlet.open_run(tmp_path / "cut")
    assert run.series().equals(lossy.series())
    with pytest.raises(gridlet.RunError, match="was cut short"):
        run.summary  # noqa: B018
    with pytest.raises(gridlet.InputError, match=r"(?s)was cut short.*is no run folder"):
        compare(run.path, lossy.path, tmp_path / "absent")


def test_compare_shows_what_differs_in_the_scenarios_and_the_results(lossy, tmp_path):
    changes = {"households.NA.batteries.0.initial_kwh": 3, "households.007.load_kw": [1, 3, 2]}
    other = gridlet.run(STREET, tmp_path / "=other", changes=changes, runtime="inline", report=False)
    first, second = json.loads(compare(lossy.path, other.path, "--format", "json"))
    assert {key for key in first if key.startswith("scenario.")} == {f"scenario.{key}" for key in ["faults", *changes]}
    assert (first["promised islanding (steps)"], second["promised islanding (steps)"]) == (2, 1)
    assert list(csv.DictReader(io.StringIO(compare(lossy.path, other.path, "--format", "csv"))))[1]["run"] == "'=other"
    table = compare(lossy.path, other.path)
    assert "drop probability=0.3" in table and "digests are equal" not in table
    assert "digests are equal" in compare(lossy.path, shutil.copytree(lossy.path, tmp_path / lossy.path.name))
