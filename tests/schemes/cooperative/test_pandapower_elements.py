"""Each element of a pandapower network is modelled as `runpp` has it, or refused by name."""

import copy
import json

import numpy as np
import pandas as pd
import pytest
from support.pandapower_grids import assert_equals_runpp, import_pandapower, on_file, saved
from support.run import run

from gridlet.scenarios.errors import InputError
from gridlet.schemes.cooperative.figures import feeder_figures
from gridlet.schemes.loading import load

pytestmark = pytest.mark.slow

CELL = {"capacity_kwh": 20, "initial_kwh": 10, "charge_kw": 5, "discharge_kw": 5}
STORED = {"max_e_mwh": 0.02, "soc_percent": 50, "name": "store"}


@pytest.fixture(scope="module")
def pp():
    return import_pandapower()


@pytest.fixture(scope="module")
def original(pp):
    """grid ─cable─ station ─trafo─ busbar ─street─ house"""
    network = pp.create_empty_network()
    pp.create_buses(network, 4, [20, 20, 0.4, 0.4], name=["grid", "station", "busbar", "house"])
    pp.create_ext_grid(network, 0)
    cable(pp, network, 0, 1, "cable")
    pp.create_transformer(network, 1, 2, "0.4 MVA 20/0.4 kV", name="trafo")
    pp.create_line(network, 2, 3, 0.2, "NAYY 4x150 SE", name="street")
    pp.create_load(network, 3, 0.08, 0.02, name="home")
    return network


@pytest.fixture
def network(original):
    return copy.deepcopy(original)


def cable(pp, network, first, second, name):
    return pp.create_line_from_parameters(network, first, second, 9, 0.2, 0.12, 280, 0.3, g_us_per_km=1, name=name)


def loaded(network, folder, **keys):
    return load(on_file(saved(network, folder), **keys))


def test_a_band_that_pins_the_sources_voltage_is_no_limit_in_an_island(network, tmp_path):
    network.bus[["min_vm_pu", "max_vm_pu"]] = [[1.0, 1.0], *[[0.92, 1.08]] * 3]
    network.ext_grid.vm_pu = 1.02
    assert assert_equals_runpp(network, tmp_path)["status"] == "ok"
    engine = {"name": "engine", "bus": "busbar", "max_kw": 200, "cost_per_kwh": 0.3, "grid_forming": True}
    island = on_file(tmp_path / "grid.json", method="alone", mode="island", generators=[engine])
    assert load(island).feeder.band_pu("grid") == (0.92, 1.08)
    assert run(island, tmp_path / "island")["violations"] == 0


@pytest.mark.parametrize("open_at", [[0], [1], [0, 1]], ids=str)
@pytest.mark.parametrize("kind", ["l", "t"])
def test_a_branch_open_at_one_end_still_draws_its_no_load_current(pp, network, tmp_path, kind, open_at):
    if kind == "l":
        ends, spare = (0, 1), cable(pp, network, 0, 1, "spare")
    else:
        ends, spare = (1, 2), pp.create_transformer(network, 1, 2, "0.25 MVA 20/0.4 kV", tap_pos=2, name="spare")
    for end in open_at:
        pp.create_switch(network, ends[end], spare, kind, closed=False)
    summary = assert_equals_runpp(network, tmp_path)
    assert run(tmp_path / "run" / "scenario.yaml", tmp_path / "again")["losses_kwh"] == summary["losses_kwh"]
    tripped = run(on_file(tmp_path / "grid.json", method="alone"), tmp_path / "out", faults=["line_outage line=spare"])
    assert (tripped["losses_kwh"] < summary["losses_kwh"] - 0.1) == (len(open_at) == 1)


def test_a_line_open_at_one_end_is_drawn_as_open(pp, network, tmp_path):
    pp.create_switch(network, 1, cable(pp, network, 0, 1, "spare"), "l", closed=False)
    assert_equals_runpp(network, tmp_path)
    series = pd.read_csv(tmp_path / "run" / "timeseries.csv", encoding="utf-8-sig")
    chart = feeder_figures(load(on_file(tmp_path / "grid.json")), series)[1]
    assert [edge.name for edge in chart.edges if np.isnan(edge.flow_kw[0])] == ["spare"]


def test_a_bus_out_of_service_opens_one_end_of_a_line_and_a_whole_transformer(pp, network, tmp_path):
    cable(pp, network, 1, pp.create_bus(network, 20, in_service=False), "spur")
    pp.create_transformer(network, 1, pp.create_bus(network, 0.4, in_service=False), "0.4 MVA 20/0.4 kV")
    assert_equals_runpp(network, tmp_path)


def test_a_line_that_a_closed_switch_bypasses_keeps_its_charging_current(pp, network, tmp_path):
    pp.create_switch(network, 0, 1, "b")
    assert_equals_runpp(network, tmp_path)


def test_what_lies_behind_an_open_bus_switch_or_on_no_line_is_dead(pp, network, tmp_path):
    near, far, lone = pp.create_buses(network, 3, 20)
    pp.create_switch(network, 1, near, "b", closed=False)
    cable(pp, network, near, far, "beyond")
    pp.create_loads(network, [far, lone], [0.004, 0.008])
    assert assert_equals_runpp(network, tmp_path)["unserved_kwh"] == pytest.approx(12 / 4)


@pytest.mark.parametrize(
    "values",
    [
        {"tap_neutral": float("nan")},
        {"tap_pos": float("nan"), "tap_neutral": 1},
        {"tap_side": None},
        {"tap_step_percent": float("nan")},
        {"tap_side": "lv", "tap_neutral": -1},
        {"tap_changer_type": "Symmetrical", "tap_step_degree": 90},
        {"tap_changer_type": "Ideal"},
        {"tap_side": "lv", "tap_step_degree": 30},
        {"tap2_pos": -1, "tap2_neutral": 0, "tap2_side": "lv", "tap2_step_percent": 1, "tap2_changer_type": "Ratio"},
        {"shift_degree": 152, "parallel": 2},
    ],
    ids=str,
)
def test_a_tap_changer_in_a_loop_equals_runpp(pp, network, tmp_path, values):
    pp.create_transformer(network, 1, 3, "0.25 MVA 20/0.4 kV")
    for key, value in ({"tap_pos": 2} | values).items():
        network.trafo.loc[0, key] = value
    assert_equals_runpp(network, tmp_path)


def test_a_tap_changer_from_before_version_3_has_no_type(network, tmp_path):
    network.trafo.tap_pos = 2
    network.trafo = network.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    assert loaded(network, tmp_path).feeder.transformers[0].winding_v == pytest.approx((21_000, 400))


def test_a_transformer_that_the_scenario_adds_needs_no_phase_shift(pp, network, tmp_path):
    path = saved(network, tmp_path)
    twin = load(on_file(path)).feeder.transformers[0].model_dump(mode="json") | {"name": "twin", "shift_degree": 0}
    pp.create_transformer(network, 1, 2, "0.4 MVA 20/0.4 kV")
    assert_equals_runpp(network, tmp_path, path, feeder={"transformers": [twin]})


@pytest.mark.parametrize("tight", ["house", "annex"])
def test_merged_buses_keep_the_tighter_band_and_answer_to_either_name(pp, network, tmp_path, tight):
    pp.create_switch(network, 3, pp.create_bus(network, 0.4, name="annex"), "b")
    network.bus["min_vm_pu"] = [0.97 if name == tight else 0.85 for name in network.bus.name]
    network.bus["max_vm_pu"] = [1.15 if name == tight else 1.04 for name in network.bus.name]
    scenario = loaded(network, tmp_path, batteries=[CELL | {"name": "cell", "bus": "annex"}])
    assert (scenario.feeder.band_pu("house"), scenario.batteries[0].bus) == ((0.97, 1.04), "house")


@pytest.mark.parametrize(
    ("keys", "powers_kw"),
    [
        ({"p_mw": 0, "sn_mva": 0.005, "min_p_mw": 0}, (5, 0, 0)),
        ({"p_mw": 0, "sn_mva": 0.005, "max_p_mw": 0}, (0, 5, 0)),
        ({"p_mw": 0.002, "min_p_mw": -0.003, "max_p_mw": 0.004}, (4, 3, 2)),
        ({"p_mw": -0.008, "q_mvar": 0.001, "scaling": 0.5}, (8, 8, -4)),
    ],
)
def test_a_storage_keeps_its_limits_and_starts_at_its_power(pp, network, tmp_path, keys, powers_kw):
    pp.create_storage(network, 3, **STORED, **keys)
    (cell,) = loaded(network, tmp_path).batteries
    assert (cell.charge_kw, cell.discharge_kw, cell.initial_kw) == powers_kw
    assert_equals_runpp(network, tmp_path)


def test_a_negative_sgen_is_a_load_and_a_line_may_have_no_rating(pp, network, tmp_path):
    pp.create_sgen(network, 3, -0.01, 0.003, scaling=2)
    network.line.loc[0, "max_i_ka"] = float("nan")
    assert_equals_runpp(network, tmp_path)


def test_names_that_clash_are_kept_apart(pp, network, tmp_path):
    network.bus.name = ["bus_1", None, "x" * 300, "house"]
    network.line.name = ["trafo", None]
    pp.create_sgens(network, [3, 3, 3], 0.01, name=["home", "home_sgen", "coordinator"])
    assert_equals_runpp(network, tmp_path)


def test_a_users_own_table_and_elements_that_are_not_in_use_do_no_harm(pp, network, tmp_path):
    network["notes"] = network.bus[["name", "vn_kv"]]
    pp.create_gen(network, 3, 0.01, in_service=False)
    pp.create_shunt(network, pp.create_bus(network, 0.4, in_service=False), 0.01)
    pp.create_line_from_parameters(network, 2, 3, 0.1, -1, 0, 0, 0.1, in_service=False)
    assert [line.name for line in loaded(network, tmp_path).feeder.lines] == ["cable", "street"]


UNFIT = [
    ("storage", (3, 0), STORED, "it has no power rating"),
    ("storage", (3, 0), STORED | {"max_p_mw": 0.01}, "it has no power rating"),
    ("storage", (3, 0.01, 0.02), {}, "its soc_percent is missing"),
    ("storage", (3, 0.01), STORED | {"sn_mva": 0.005}, "its p_mw lies outside"),
    ("storage", (3, 0.01), STORED | {"min_p_mw": 0.005}, "its min_p_mw and max_p_mw do not let it rest"),
    ("load", (3, 0, 0.01), {}, "it has reactive power but no active power"),
    ("load", (3, 0.01), {"const_i_q_percent": 40}, "its power depends on the voltage"),
    ("gen", (3, 0.01), {"name": "home"}, "no generator but the source"),
    ("shunt", (3, 0.01), {}, "there is no model"),
    ("motor", (3, 0.01, 0.9), {}, "there is no model"),
    ("ward", (3, 0.01, 0, 0, 0), {}, "there is no model"),
    ("asymmetric_load", (3, 0.01), {}, "the power flow is balanced"),
]


@pytest.mark.parametrize(("table", "arguments", "keys", "says"), UNFIT)
def test_both_fixes_for_an_element_that_cannot_be_modelled_work(pp, network, tmp_path, table, arguments, keys, says):
    index = getattr(pp, f"create_{table}")(network, *arguments, **keys)
    with pytest.raises(InputError, match=rf"{table} {index} \(\w+\): {says}.*\n.*fix: .*replace") as refusal:
        loaded(network, tmp_path)
    name = refusal.value.problems[0].message.split("(")[1].split(")")[0]
    replaced = loaded(network, tmp_path, batteries=[CELL | {"name": name, "bus": "house"}])
    assert [each.name for each in (*replaced.loads, *replaced.batteries)] == ["home", name]
    network[table].loc[index, "in_service"] = False
    assert [each.name for each in loaded(network, tmp_path).loads] == ["home"]


@pytest.mark.parametrize(
    ("table", "key", "value", "says"),
    [
        ("line", "length_km", 0, "its length_km is 0"),
        ("line", "x_ohm_per_km", -1, "its x_ohm_per_km is negative"),
        ("line", "to_bus", 2, "it joins buses of different vn_kv"),
        ("line", "to_bus", 9, "its to_bus is not in the table of buses"),
        ("trafo", "tap_dependency_table", True, "it takes its values from a tap table"),
        ("trafo", "leakage_reactance_ratio_hv", 0.2, "its leakage is not split evenly"),
        ("trafo", "vn_hv_kv", 10, "the voltage of a winding"),
        ("load", "p_mw", float("nan"), "its p_mw is missing"),
        ("bus", "vn_kv", float("nan"), "its vn_kv is missing"),
    ],
)
def test_a_value_that_cannot_be_modelled_is_named(network, tmp_path, table, key, value, says):
    network[table].loc[0, key] = value
    with pytest.raises(InputError, match=rf"{table} 0 \(\w+\): {says}"):
        loaded(network, tmp_path)


def test_a_line_of_the_scenario_replaces_one_that_cannot_be_modelled(network, tmp_path):
    network.line.loc[1, "length_km"] = 0
    street = {"name": "street", "between": ["busbar", "house"], "r_ohm": 0.01, "x_ohm": 0, "limit_a": 200}
    assert [line.r_ohm for line in loaded(network, tmp_path, feeder={"lines": [street]}).feeder.lines] == [0.01, 1.8]


def test_an_option_of_runpp_that_changes_the_model_is_refused(pp, network, tmp_path):
    pp.set_user_pf_options(network, consider_line_temperature=True)
    with pytest.raises(InputError, match="sets consider_line_temperature"):
        loaded(network, tmp_path)


def test_many_unfit_elements_make_a_refusal_of_a_few_lines(pp, network, tmp_path):
    pp.create_loads(network, [3] * 200, 0, 0.01)
    for table, arguments, keys, _ in UNFIT:
        getattr(pp, f"create_{table}")(network, *arguments, **keys)
    with pytest.raises(InputError, match="and 199 more") as refusal:
        loaded(network, tmp_path)
    assert len(str(refusal.value).splitlines()) == 7


@pytest.mark.slow
def test_any_wrong_value_in_any_column_is_at_worst_an_input_error(pp, network, tmp_path):
    pp.create_storage(network, 3, 0.002, **STORED)
    pp.create_sgen(network, 3, 0.002)
    pp.create_switch(network, 0, cable(pp, network, 0, 1, "spare"), "l", closed=False)
    network.trafo.tap_pos = 1
    tables = json.loads(saved(network, tmp_path).read_text())["_object"]
    tables = {name: tables[name] for name in ("bus", "line", "trafo", "switch", "ext_grid", "load", "sgen", "storage")}
    refused = 0
    for name, table in tables.items():
        for at in range(len(json.loads(table["_object"])["columns"])):
            for value in (None, "text", [], -1, 0, 1e300):
                split = json.loads(table["_object"])
                split["data"][0][at] = value
                (tmp_path / "grid.json").write_text(json.dumps(tables | {name: table | {"_object": json.dumps(split)}}))
                try:
                    load(on_file(tmp_path / "grid.json"))
                except InputError:
                    refused += 1
    assert refused > 100


@pytest.mark.parametrize(("keys", "says"), [({"open_at": "b"}, "add closed: false"), ({"open_at": "c"}, "use a or b")])
def test_a_written_line_is_open_at_one_of_its_own_ends(keys, says):
    line = {"name": "only", "between": ["a", "b"], "r_ohm": 0.5, "x_ohm": 0, "limit_a": 100} | keys
    feeder = {"voltage_v": 400, "source": {"bus": "a"}, "lines": [line]}
    with pytest.raises(InputError, match=says):
        load(on_file("") | {"feeder": feeder})
