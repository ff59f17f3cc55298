"""The feeder's power flow and the pandapower reader, against pandapower and a hand calculation."""

import copy
import json
from math import sqrt

import numpy as np
import pytest
from support.pandapower_grids import assert_equals_runpp, import_pandapower, on_file
from support.run import ROOT, SHARED_DATA, needs_shared_data, write_scenario

from gridlet.models.cooperative.ac_flow import AcFlow
from gridlet.models.cooperative.network import Feeder
from gridlet.scenarios.errors import InputError
from gridlet.scenarios.writing.saving import save
from gridlet.schemes.loading import load

RURAL1 = ROOT / "scenarios" / "bundled" / "data" / "cooperative-rural1.json"


@pytest.fixture(scope="module")
def pp():
    return import_pandapower()


@pytest.fixture(scope="module")
def rural1(pp):
    return pp.from_json(str(RURAL1), convert=False)


def edited(tmp_path, table, change):
    """The bundled grid with one of its tables changed."""
    document = json.loads(RURAL1.read_text())
    frame = document["_object"].setdefault(table, {"_class": "DataFrame", "_object": "{}"})
    split = json.loads(frame["_object"])
    change(split)
    frame["_object"] = json.dumps(split)
    return write_scenario(tmp_path, document, "grid.json")


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        RURAL1,
        pytest.param(SHARED_DATA / "simbench" / "rural1.json", marks=needs_shared_data),
        pytest.param(SHARED_DATA / "simbench" / "rural2.json", marks=needs_shared_data),
    ],
    ids=lambda path: path.name,
)
@pytest.mark.slow
def test_voltages_and_losses_of_simbench_grids_equal_pandapowers(pp, tmp_path, path):
    assert_equals_runpp(pp.from_json(str(path), convert=False), tmp_path, path)


@pytest.mark.slow
@pytest.mark.parametrize(("side", "changer"), [("hv", "Ratio"), ("lv", "Ratio"), ("hv", None)])
def test_taps_switches_meshes_and_parallel_lines_equal_pandapowers(pp, rural1, tmp_path, side, changer):
    network = copy.deepcopy(rural1)
    network.trafo["tap_changer_type"] = changer
    network.trafo.loc[:, ["tap_pos", "tap_side"]] = [-2, side]
    network.line.loc[0, ["parallel", "g_us_per_km"]] = [2, 40.0]
    network.load.loc[1, "scaling"] = 2.5
    network.load.loc[2, "in_service"] = False
    annex = pp.create_bus(network, 0.4, name="annex")
    pp.create_switch(network, 4, annex, "b")
    pp.create_load(network, annex, 0.01, 0.002)
    pp.create_line_from_parameters(network, 0, 4, 0.2, 0.3, 0.08, 200, 0.2, name="ring")
    spare = pp.create_line_from_parameters(network, 1, 4, 0.2, 0.3, 0.08, 0, 0.2, name="spare")
    pp.create_switch(network, 1, spare, "l", closed=False)
    assert_equals_runpp(network, tmp_path)


def test_one_line_has_the_textbook_voltage_and_a_hopeless_case_fails_alone():
    line = {"name": "only", "between": ["a", "b"], "r_ohm": 0.5, "x_ohm": 0, "limit_a": 100}
    feeder = Feeder.model_validate({"voltage_v": 400, "source": {"bus": "a"}, "lines": [line]})
    flows = AcFlow(feeder, "a").solve(np.array([[0, 20.0], [0, 500.0], [0, 0.0]]), np.zeros((3, 2)))
    volts = (400 + sqrt(400**2 - 4 * 20e3 * 0.5)) / 2
    assert flows.converged.tolist() == [True, False, True]
    assert flows.voltage_pu[0, 1] == pytest.approx(volts / 400)
    assert flows.slack_kw[0] == pytest.approx(20 + (20e3 / volts) ** 2 * 0.5 / 1e3)
    assert flows.loading[0, 0] == pytest.approx(20e3 / volts / sqrt(3) / 100)


def test_every_element_that_cannot_be_modelled_is_named(tmp_path):
    table = {"columns": ["name", "in_service"], "index": [0, 1, 2], "data": [["c1", True], ["c2", False], ["c3", True]]}
    with pytest.raises(InputError) as refusal:
        load(on_file(edited(tmp_path, "shunt", lambda split: split.update(table))))
    (problem,) = refusal.value.problems
    assert problem.field == "feeder.file"
    assert "shunt 0 (c1)" in problem.message
    assert "shunt 2 (c3)" in problem.message
    assert "c2" not in problem.message


def test_a_storage_becomes_a_battery_even_if_it_has_a_loads_name(tmp_path):
    row = {"name": "LV1.101 Load 1", "bus": 9, "p_mw": 0, "sn_mva": 0.005, "max_e_mwh": 0.02, "soc_percent": 25}
    table = {"columns": list(row), "index": [0], "data": [list(row.values())]}
    (cell,) = load(on_file(edited(tmp_path, "storage", lambda split: split.update(table)))).batteries
    assert (cell.name, cell.bus) == ("LV1.101 Load 1_storage", "LV1.101 Bus 10")
    assert (cell.capacity_kwh, cell.initial_kwh, cell.charge_kw, cell.discharge_kw) == (20, 5, 5, 5)


def test_a_load_that_depends_on_the_voltage_is_named(tmp_path):
    def make_resistive(split):
        split["data"][0][split["columns"].index("const_z_p_percent")] = 100

    with pytest.raises(InputError, match=r"LV1.101 Load 1\): its power depends on the voltage"):
        load(on_file(edited(tmp_path, "load", make_resistive)))


def test_reading_a_network_imports_nothing_that_it_names(tmp_path, monkeypatch):
    (tmp_path / "named_in_file.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\nclass Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(RURAL1.read_text())
    document["_object"]["extra"] = {"_module": "named_in_file", "_class": "Thing", "_object": "{}"}
    assert len(load(on_file(write_scenario(tmp_path, document, "grid.json"))).loads) == 13
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("text", ["", "[1, 2]", "{}", '{"bus": {"_class": "DataFrame", "_object": 3}}', "\xff\xfe"])
def test_a_file_that_is_no_network_is_an_input_error(tmp_path, text):
    (tmp_path / "grid.json").write_bytes(text.encode("latin-1"))
    with pytest.raises(InputError, match=r"(?s)feeder.file.*pandapower.to_json"):
        load(on_file(tmp_path / "grid.json"))


def test_the_scenario_adds_to_an_imported_feeder_and_wins_over_it():
    own = {"name": "LV1.101 Load 1", "bus": "LV1.101 Bus 10", "max_kw": 6}
    document = on_file(RURAL1, flexible_loads=[own], loads=[{"name": "barn", "bus": "LV1.101 Bus 5", "load_kw": 2}])
    document["feeder"]["source"] = {"voltage_pu": 1.0}
    scenario = load(document)
    assert [each.name for each in scenario.loads][:2] == ["barn", "LV1.101 Load 2"]
    assert len(scenario.loads) == 13
    assert (scenario.feeder.source.bus, scenario.feeder.source.voltage_pu) == ("MV1.101 Bus 4", 1.0)


def test_a_saved_scenario_needs_no_network_file_and_keeps_the_profiles(tmp_path):
    scenario = load("cooperative-simbench")
    save(scenario, tmp_path)
    again = load(tmp_path / "scenario.yaml")
    assert ".json" not in (tmp_path / "scenario.yaml").read_text()
    assert again.feeder == scenario.feeder
    rows = np.genfromtxt(RURAL1.with_name("cooperative-profiles.csv"), delimiter=",", names=True)
    assert again.loads[0].load_kw.values == pytest.approx(6 * rows["L2A_pload"])
    assert again.renewables[0].available_kw.values == pytest.approx(40 * rows["PV5"])
