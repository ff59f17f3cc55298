"""What Gridlet writes can be read again: saved scenarios, copies of bundles, CSV, and the schema."""

import csv
import json
import re
import shutil

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML
from support.inputs import problems, street, tidy, write
from support.run import ROOT, cli, write_scenario

from gridlet.scenarios.bundles import bundle_path, bundled_names, copy_bundle, describe
from gridlet.scenarios.reading.yaml_reader import parse_yaml, read_yaml
from gridlet.scenarios.series.field import series_in
from gridlet.scenarios.writing.saving import save
from gridlet.scenarios.writing.spreadsheet import CsvWriter, read_table
from gridlet.scenarios.writing.yaml_writer import to_yaml
from gridlet.schemes.loading import load

AWKWARD = [
    "no",
    "007",
    "=1+1",
    "+49",
    "-x",
    "@a",
    "1e5",
    "TRUE",
    "1/2",
    "Mar-1",
    "12:30",
    "'quoted",
    " padded",
    "NA",
    "5%",
]
ORDINARY = [
    "home1",
    "day1-12",
    "<b>=1+1",
    "Müller",
    "LV1.101 Bus 5",
    "market1",
    "a,b",
    'say "hi"',
    "a;=1",
    "two\nlines",
]


def bits(scenario):
    return scenario.length, [(path, series.values.tobytes()) for path, series in series_in(scenario)]


@pytest.mark.parametrize("name", bundled_names())
def test_a_bundle_is_the_same_when_copied_and_when_saved(tmp_path, name):
    scenario = load(name)
    assert describe(name) == (scenario.scheme, scenario.description)
    save(scenario, tmp_path / "run")
    for again in (load(copy_bundle(name, tmp_path / "copy")), load(tmp_path / "run" / "scenario.yaml")):
        assert again.model_dump() == scenario.model_dump()
        assert bits(again) == bits(scenario)
    assert (tmp_path / "copy" / "data").exists() == (tmp_path / "copy" / "data" / "NOTICE.txt").exists()


def test_a_saved_scenario_needs_only_its_folder(tmp_path):
    (tmp_path / "mine").mkdir()
    draws = np.random.default_rng(0)
    file = write(tmp_path / "mine", tidy(draws.random(40), 7, header="time,Wh"))
    code = write(tmp_path / "mine", "class Mine: ...", "mine.py")
    homes = [
        {"name": name, "load_kw": draws.normal(size=9) * 10.0 ** draws.integers(-20, 9)} for name in AWKWARD + ORDINARY
    ]
    homes += [
        {"load_kw": {"file": file, "timezone": "Asia/Kolkata"}},
        {"name": "x", "load_kw": [1.234] * 9, "pv_kw": 1 / 3},
    ]
    controllers = [{"nodes": "007", "use": f"{code}:Mine", "options": {"gain": 1e-9, "tag": "no", "list": [None, 1]}}]
    scenario = load(
        street(*homes, horizon=5, controllers=controllers), faults=["drop probability=0.1 from=007 steps=1-"]
    )
    save(scenario, tmp_path / "run")
    shutil.rmtree(tmp_path / "mine")
    again = load((tmp_path / "run").rename(tmp_path / "moved") / "scenario.yaml")
    assert bits(again) == bits(scenario)
    assert again.model_dump(exclude={"controllers"}) == scenario.model_dump(exclude={"controllers"})
    assert again.controllers[0].use == f"{tmp_path / 'moved' / 'controllers' / 'mine.py'}:Mine"
    assert again.controllers[0].options == controllers[0]["options"]


def test_a_site_whose_name_and_load_look_like_times_is_saved_as_a_load(tmp_path):
    scenario = load(
        street({"name": "time", "load_kw": [45304, 45305, 45306]}, {"name": "jan-1-24", "load_kw": [1, 2, 3]})
    )
    save(scenario, tmp_path)
    assert bits(load(tmp_path)) == bits(scenario)


def test_init_overwrites_nothing(tmp_path):
    write(tmp_path, "mine", "scenario.yaml")
    assert "exists" in problems(copy_bundle, "islanding-street", tmp_path)[0].message
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


PLAIN = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=20), inner),
    max_leaves=12,
)


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(PLAIN)
def test_written_yaml_means_the_same_to_gridlet_and_to_the_library(value):
    text = to_yaml({"value": value})
    assert parse_yaml(text, "", None).data == YAML(typ="safe", pure=True).load(text) == {"value": value}


def test_a_csv_keeps_names_as_text_and_numbers_exact(tmp_path):
    path = tmp_path / "table.csv"
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = CsvWriter(stream, ["name", "007", "kw"])
        for name in AWKWARD + ORDINARY:
            writer.write({"name": name, "007": np.float64("nan"), "kw": np.float64(-0.1 - 0.2)})
    with path.open(encoding="utf-8", newline="") as stream:
        rows = list(csv.reader(stream))
    assert [row[0] for row in rows[1:]] == [f"'{name}" for name in AWKWARD] + ORDINARY
    assert rows[1][1:] == ["", "-0.30000000000000004"]
    table = read_table(path, ["name"])
    assert table["name"].tolist() == AWKWARD + ORDINARY
    assert table["007"].isna().all()
    assert set(table["kw"]) == {-0.1 - 0.2}


@pytest.mark.slow
def test_the_schema_accepts_every_bundle_and_catches_a_slip():
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").stdout))
    for name in bundled_names():
        validator.validate(read_yaml(bundle_path(name)).data)
    assert not validator.is_valid(street({"load_kw": {"file": "a.csv", "unit": "furlong"}}))
    assert not validator.is_valid(street(disconect_step=1))


def test_check_shows_how_a_file_was_understood(tmp_path):
    rows = "".join(
        f"13.01.2024 00:{minute:02};{wh},5\n" for minute, wh in zip(range(0, 60, 15), (99, 299, 0, 0), strict=True)
    )
    file = write(tmp_path, f"Zeit;[bold]Zähler (Wh)\n{rows}".encode("cp1252"))
    document = street({"load_kw": {"file": file, "timezone": "Europe/Berlin"}}, step_minutes=30, steps=2)
    shown = cli("check", write(tmp_path, json.dumps(document), "scenario.yaml"), "--fault", "delay ms=5").stdout
    facts = ["Windows-1252", "decimal comma", "15 min", "Europe/Berlin", "Wh per interval", "2024-01-13 01:00+01:00"]
    for words in [*facts, "[bold]Zähler", "total 0.4 kWh", "peak 0.798 kW", "times out after 1,000 ms", "delay ms=5"]:
        assert words in shown


def test_check_exits_2_without_a_traceback():
    done = cli("check", "islanding-street", "--set", "steps=0", "--set", "horizn=4")
    assert (done.returncode, done.stderr.count("fix:"), "Traceback" in done.stderr) == (2, 2, False)


def test_list_names_every_bundle_and_whose_each_method_is():
    shown = cli("list").stdout
    assert all(words in shown for words in [*bundled_names(), "Braun et al.", "ours"])


def test_the_first_example_of_the_data_page_shows_what_the_page_says(tmp_path):
    blocks = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs" / "data.md").read_text(encoding="utf-8"), re.DOTALL)
    write(tmp_path, blocks[0], "meter.csv")
    assert cli("check", write(tmp_path, blocks[1], "home.yaml")).stdout.endswith(blocks[2])


def test_check_totals_the_period_that_it_shows_as_used(tmp_path):
    (tmp_path / "load.csv").write_text("time,kW\n" + "".join(f"2025-01-01 0{hour}:00,{2**hour}\n" for hour in range(6)))
    homes = [{"name": "home", "load_kw": {"file": "load.csv"}}]
    path = write_scenario(
        tmp_path, {"scheme": "islanding", "step_minutes": 60, "steps": 2, "horizon": 3, "households": homes}
    )
    shown = cli("check", path).stdout
    assert "used        2025-01-01 00:00 to 2025-01-01 02:00" in shown and "total 3 kWh" in shown
    assert "look-ahead  up to 2025-01-01 04:00" in shown
