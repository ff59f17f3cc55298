"""Scenario files, overrides, and the promise that every mistake is listed at once."""

import json
import subprocess
import sys
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from support.inputs import BATTERY, campus, problems, refusal, street, tidy, write

from gridlet.scenarios import limits
from gridlet.schemes.loading import load

HEAD = "scheme: islanding\nstep_minutes: 60\nsteps: 3\nhorizon: 1\n"
HOME = "households:\n- {name: home1, load_kw: 1}\n"


def from_text(folder, text, **options):
    return load(write(folder, text, "scenario.yaml"), **options)


def test_no_mistake_hides_another(tmp_path):
    write(tmp_path, tidy([1, "", 3]), "load.csv")
    text = f"""{HEAD}disconect_step: 3
replan_every: 2
faults:
- {{kind: dorp, probability: 0.5}}
- {{kind: crash, nodes: nobody}}
households:
- name: twin
  load_kw: {{file: load.csv}}
  batteries:
  - {{capacity_kwh: 10, initial_kwh: 14, charge_kw: fast, discharge_kw: 5}}
  - {{capacity_kw: 10, initial_kwh: 2, charge_kw: 1, discharge_kw: 5, final_kwh: 8}}
- name: twin
  load_kw: [1, 2]
  pv_kw: {{file: lod.csv}}
"""
    found = problems(from_text, tmp_path, text, faults=["drop probability=20"])
    assert [(problem.line, problem.field.rpartition(".")[2]) for problem in found] == [
        (5, "disconect_step"),
        (6, "replan_every"),
        (8, "kind"),
        (9, "nodes"),
        (14, "charge_kw"),
        (14, "initial_kwh"),
        (15, "capacity_kw"),
        (15, "final_kwh"),
        (16, "name"),
        (17, "load_kw"),
        (18, "pv_kw"),
        (None, "probability"),
        (3, "column 'load'"),
    ]
    said = "\n".join(map(str, found))
    for words in ("disconnect_step?", "drop?", "capacity_kwh?", "load.csv?", "3 kWh is the most", "--fault 'drop"):
        assert words in said


@pytest.mark.parametrize("key", ["capacity_kwh", "initial_kwh", "charge_kw", "min_kwh", "charge_efficiency"])
@pytest.mark.parametrize("value", ["many", -1, None, True, float("nan"), [1]])
def test_one_wrong_value_is_one_mistake(key, value):
    battery = {**BATTERY, "final_kwh": 5, key: value}
    assert refusal(load, street({"load_kw": 1, "batteries": [battery]})).field == f"households.0.batteries.0.{key}"


@pytest.mark.parametrize(
    ("changes", "field", "says"),
    [
        ({"version": 2}, "version", "upgrade"),
        ({"scheme": "Islanding"}, "scheme", "islanding?"),
        ({"method": "centrl"}, "method", "central?"),
        ({"steps": 2.5}, "steps", "whole number"),
        ({"step_minutes": "30 min"}, "step_minutes", "leave the unit out"),
        ({"start": 20120701}, "start", "2012-07-01 00:00"),
        ({"forecast_error": 10}, "forecast_error", "0.1 for 10%"),
        ({"households": []}, "households", "empty"),
        ({"households": {"name": "a"}}, "households", "dash"),
        ({"households": [{"name": "a"}]}, "households.0.load_kw", "missing"),
        ({"households": [{"name": "a", "load_kw": "a.csv"}]}, "households.0.load_kw", "{file: a.csv}"),
        ({"households": [{"name": "a", "load_kw": [1, None, 3]}]}, "households.0.load_kw.1", "number"),
        ({"faults": [{"kind": "drop", "probability": 1, "step": 2}]}, "faults.0.step", "steps?"),
        ({"faults": ["drop probability=lots"]}, "faults.0.probability", "between 0 and 1"),
        ({"controllers": [{"nodes": "home1", "use": "absent.py:Mine"}]}, "controllers.0.use", "no file"),
        ({"controllers": [{"nodes": "home1", "use": "mine.py"}]}, "controllers.0.use", "file.py:Class"),
        ({"steps": limits.STEPS + 1}, "steps", "limit"),
        ({"horizon": 10**15}, "horizon", "limit"),
    ],
)
def test_a_mistake_names_its_field_and_fix(changes, field, says):
    problem = refusal(load, street(**changes))
    assert (problem.field, says in str(problem)) == (field, True), str(problem)


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"unit": "kwatt"}, "unit"),
        ({"unit": "per_kWh"}, "unit"),
        ({"timezone": "Berlin"}, "timezone"),
        ({"colum": "load"}, "colum"),
        ({"column": "laod"}, "column"),
        ({"columns": "load"}, "columns"),
        ({"columns": "all"}, "columns"),
        ({"encoding": "rot13"}, "encoding"),
    ],
)
def test_a_wrong_option_of_a_series_is_named(tmp_path, options, key):
    series = {"file": write(tmp_path, tidy([1, 2, 3])), **options}
    assert refusal(load, campus(series)).field == f"microgrids.0.load_kw.{key}"


@pytest.mark.parametrize(
    "name", ["no", "007", "7", "1.10", "1e3", "true", "null", "0x1F", "12:30", "2024-01-01", "<b>=1+1"]
)
def test_a_name_stays_the_text_that_was_typed(tmp_path, name):
    write(tmp_path, tidy(["1,4", "2,5", "3,6"], header=f"time,other,{name}"))
    column = name if name != "null" else "'null'"
    home = f"households:\n- name: {name}\n  load_kw:\n    file: data.csv\n    column: {column}\n"
    scenario = from_text(tmp_path, f"{HEAD}{home}faults:\n- kind: crash\n  nodes: {name}\n")
    assert (scenario.site_names(), scenario.faults[0].nodes) == ([name], (name,))
    assert scenario.households[0].load_kw.values.tolist() == [4, 5, 6]
    assert load(street(), sets=[f"households.0.name={name}"]).site_names() == [name]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_scenario_reads_in_any_encoding_with_any_line_end(tmp_path, encoding, line_end):
    text = (HEAD + HOME.replace("home1", "Müller")).replace("\n", line_end)
    assert from_text(tmp_path, text.encode(encoding)).site_names() == ["Müller"]


@pytest.mark.parametrize("path", [r"data\new.csv", r'"data\new.csv"', r'"data\\new.csv"', r"'.\data\new.csv'"])
def test_a_windows_path_finds_its_file(tmp_path, path):
    (tmp_path / "data").mkdir()
    write(tmp_path / "data", tidy([1, 2, 3]), "new.csv")
    text = f"{HEAD}households:\n- name: a\n  load_kw: {{file: {path}, start: 2024-01-13 00:00}}\n"
    assert from_text(tmp_path, text).start == datetime(2024, 1, 13)


def test_json_with_tabs_and_escapes_is_a_scenario(tmp_path):
    document = {"$schema": "schema.json", **street({"load_kw": 1e-7, "name": "🏠"})}
    home = from_text(tmp_path, json.dumps(document, indent="\t")).households[0]
    assert (home.name, home.load_kw.values[0]) == ("🏠", 1e-7)


def test_an_alias_is_a_copy_that_set_changes_alone(tmp_path):
    homes = f"households:\n- &a {{name: a, load_kw: 1, batteries: [{json.dumps(BATTERY)}]}}\n- {{<<: *a, name: b}}\n"
    scenario = from_text(tmp_path, f"{HEAD}faults:\n{homes}", sets=["households.b.batteries.0.charge_kw=9"])
    assert [home.batteries[0].charge_kw for home in scenario.households] == [2, 9]


@pytest.mark.parametrize(
    ("text", "line", "says"),
    [
        (f"{HEAD}steps: 4\n{HOME}", 5, "first in line 3"),
        (f"{HEAD}households:\n\t- name: a\n", 6, "tab"),
        (f"{HEAD}households: [{{name: a, load_kw: 1}}\n", 6, "line 5"),
        (f"{HEAD}households:\n- {{name: a, load_kw: 1,5}}\n", 6, "point"),
        (f"{HEAD}households:\n- {{name: a, load_kw: [1,5, 2, 3,5]}}\n", 6, "decimal commas"),
        (f"{HEAD}{HOME}faults:\n- {{kind: crash, nodes: *1}}\n", 8, "quotes"),
        (f"{HEAD}{HOME}---\n{HEAD}", 7, "second document"),
        (f"{HEAD}{HOME}seed: !!python/name:os.getpid\n", 7, "tag"),
        (f"{HEAD}description: Улица\n{HOME}".encode("cp1251"), 5, "UTF-8"),
        ("a: &a [*a]\n", 1, "anchor"),
        ("a: " + "[" * 5000, 1, "nesting"),
        ("a0: &a0 [1]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1},' * 99}]\n" for n in range(1, 9)), 4, "aliases"),
        ("", None, "empty"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_slip_in_the_yaml_is_shown_at_its_line(tmp_path, text, line, says):
    problem = refusal(from_text, tmp_path, text)
    assert (problem.line, says in str(problem)) == (line, True), str(problem)


def test_set_reaches_new_keys_lists_and_the_faults_of_the_command_line():
    sets = [
        "faults.0.probability=0.5",
        "tuning.rho=2",
        "households[0].load_kw=[1, 2, 3]",
        "description=a: b",
        "faults=[]",
    ]
    scenario = load(street(), sets=sets, faults=["drop probability=0.1 to=*1"], seed=7)
    assert (str(scenario.faults[0]), scenario.tuning.rho, scenario.seed) == ("drop to=*1 probability=0.5", 2, 7)
    assert (scenario.households[0].load_kw.values.tolist(), scenario.description) == ([1, 2, 3], "a: b")


@pytest.mark.parametrize(
    "text", ["steps", "steps=many", "stepz=1", "steps.x=1", "households.4.name=a", "faults=[", "a..b=1"]
)
def test_a_wrong_set_is_reported_against_its_option(text):
    assert refusal(load, street(), sets=[text]).source == f"--set {text!r}"


def test_a_fault_that_hits_nobody_is_reported_against_its_option():
    problem = refusal(load, street(faults=["delay ms=5"]), faults=["crash nodes=hom1"])
    assert (problem.source, problem.field, problem.fix) == (
        "--fault 'crash nodes=hom1'",
        "nodes",
        "did you mean home1?",
    )


def test_a_dict_may_hold_arrays_and_is_left_as_it_was():
    homes = {"load_kw": np.arange(3)}, {"load_kw": pd.Series([1.0, 2, 3]), "pv_kw": np.float32(0.5)}
    document = street(*homes, start=pd.Timestamp("2024-01-13"))
    scenario = load(document, sets=["seed=1"])
    assert [home.load_kw.values.tolist() for home in scenario.households] == [[0, 1, 2], [1, 2, 3]]
    assert not scenario.households[0].load_kw.values.flags.writeable
    assert "seed" not in document


def test_an_unknown_name_suggests_a_bundle():
    assert refusal(load, "islanding-stret").fix == "did you mean islanding-street?"


def test_a_users_controller_is_found_but_never_run(tmp_path):
    code = write(tmp_path, "raise SystemExit", "mine.py")
    scenario = from_text(tmp_path, f"{HEAD}{HOME}controllers:\n- {{nodes: home1, use: 'mine.py:Mine'}}\n")
    assert scenario.controllers[0].use == f"{code}:Mine"


@pytest.mark.slow
def test_sizes_past_a_limit_are_refused_quickly_within_a_gigabyte(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(limits.FILE_BYTES + 1)
    write(tmp_path, b"1\n" * (limits.ROWS + 1), "long.csv")
    write(tmp_path, b"1," * limits.COLUMNS + b"1\n", "wide.csv")
    write(
        tmp_path,
        tidy([",".join("1" * (limits.SITES + 1))] * 3, header=f"time,h{',h'.join(map(str, range(limits.SITES + 1)))}"),
    )
    files = ["huge.csv", "long.csv", "wide.csv", "data.csv"]
    documents = [street({"load_kw": {"file": file, "columns": "all"}}) for file in files]
    documents.append(street(*({"load_kw": number} for number in range(300)), steps=limits.STEPS))
    program = f"""
import os, resource
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
from gridlet.schemes.loading import InputError, load
for source in {[*documents, "huge.csv"]!r}:
    try:
        load(source)
    except InputError as error:
        print(error.problems[0].message)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert ["limit" in line for line in done.stdout.splitlines()] == [True] * 6, done.stdout + done.stderr


@pytest.mark.parametrize(("before", "line"), [("steps:", 2), ("  -", 6), ("{capacity_kwh:", 7), ("5,", 7)])
def test_a_no_break_space_is_named_in_its_line(tmp_path, before, line):
    text = (
        "scheme: islanding\nsteps: 2\n\nhorizon: 2\nhouseholds:\n  - name: home\n"
        "    batteries: [{capacity_kwh: 5, initial_kwh: 3, charge_kw: 2, discharge_kw: 2}]\n    load_kw: 1\n"
    )
    found = problems(load, write(tmp_path, text.replace(f"{before} ", f"{before}\xa0"), "home.yaml"))
    assert [problem.line for problem in found if "no-break space" in str(problem)] == [line]
