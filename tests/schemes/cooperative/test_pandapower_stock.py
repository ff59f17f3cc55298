"""The networks that come with pandapower, and random ones, against `runpp`."""

import copy
import random

import pytest
from support.pandapower_grids import assert_equals_runpp, import_pandapower, on_file, saved

from gridlet.scenarios.errors import InputError
from gridlet.schemes.loading import load

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")]

KERBER = [
    "dorfnetz",
    *(f"{kind}_{n}" for kind in ("landnetz_freileitung", "landnetz_kabel", "vorstadtnetz_kabel") for n in (1, 2)),
]
EXTREME = [
    *(f"{kind}{end}" for kind in ("dorfnetz", "landnetz_freileitung", "landnetz_kabel") for end in ("", "_trafo")),
    *(f"vorstadtnetz_{end}" for end in ("1", "2", "trafo_1", "trafo_2")),
]
DICKERT = [
    ("short", "cable", "single"),
    ("short", "cable", "multiple"),
    ("middle", "cable", "multiple"),
    ("middle", "C&OHL", "multiple"),
    ("long", "cable", "multiple"),
    ("long", "C&OHL", "multiple"),
]
SYNTHETIC = ["rural_1", "rural_2", "village_1", "village_2", "suburb_1"]
STOCK = [
    ("case33bw",),
    ("create_cigre_network_lv",),
    ("create_cigre_network_mv",),
    ("create_cigre_network_mv", "pv_wind"),
    ("four_loads_with_branches_out",),
    ("panda_four_load_branch",),
    ("simple_four_bus_system",),
    ("simple_mv_open_ring_net",),
    *((f"create_kerber_{name}",) for name in KERBER),
    *((f"kb_extrem_{name}",) for name in EXTREME),
    *(("create_dickert_lv_network", *kind, case) for kind in DICKERT for case in ("good", "average", "bad")),
    *(("create_synthetic_voltage_control_lv_network", name) for name in SYNTHETIC),
]


@pytest.fixture(scope="module")
def networks():
    return import_pandapower("pandapower.networks")


@pytest.mark.parametrize("call", STOCK, ids="-".join)
def test_a_stock_network_equals_runpp(networks, tmp_path, call):
    # Kerber's networks draw their house connections.
    random.seed(0)
    assert_equals_runpp(getattr(networks, call[0])(*call[1:]), tmp_path)


def test_the_cigre_network_with_all_its_devices_equals_runpp_once_its_storage_has_a_charge(networks, tmp_path):
    network = networks.create_cigre_network_mv("all")
    network.storage[["max_e_mwh", "soc_percent"]] = [2.0, 50.0]
    assert_equals_runpp(network, tmp_path)


@pytest.mark.parametrize(
    ("name", "keys"),
    [("mv_oberrhein", {}), ("mv_oberrhein", {"scenario": "generation"}), ("lv_schutterwald", {})],
)
def test_each_substation_of_a_network_with_several_sources_equals_runpp(networks, tmp_path, name, keys):
    for number, network in enumerate(getattr(networks, name)(separation_by_sub=True, **keys)):
        (tmp_path / str(number)).mkdir()
        assert_equals_runpp(network, tmp_path / str(number))


def test_taking_the_second_source_out_of_service_leaves_its_half_dead(networks, tmp_path):
    network = networks.mv_oberrhein()
    network.ext_grid.loc[network.ext_grid.index[1], "in_service"] = False
    assert assert_equals_runpp(network, tmp_path)["unserved_kwh"] > 1000


@pytest.mark.parametrize(
    ("name", "says"),
    [
        ("case300", r"gen 0 \(gen_0\), gen 1 \(gen_1\) and 66 more: no generator but the source"),
        ("case11_iwamoto", "shunt 0"),
        ("example_multivoltage", "and others: 2 in xward"),
        ("ieee_european_lv_asymmetric", "53 more: the power flow is balanced"),
        ("lv_schutterwald", "11 more: a feeder has one source"),
    ],
)
def test_a_stock_network_that_cannot_be_modelled_is_refused_in_a_few_lines(networks, tmp_path, name, says):
    with pytest.raises(InputError, match=says) as refusal:
        load(on_file(saved(getattr(networks, name)(), tmp_path)))
    lines = str(refusal.value).splitlines()
    assert len(lines) <= 7
    assert max(map(len, lines[1:])) < 160


@pytest.fixture(scope="module")
def empty():
    return import_pandapower().create_empty_network()


@pytest.mark.parametrize("seed", range(18))
def test_a_random_network_equals_runpp(empty, tmp_path, seed):
    assert_equals_runpp(random_network(copy.deepcopy(empty), random.Random(seed)), tmp_path)


def random_network(network, draw):
    """Two meshed voltage levels, with every kind of switch and tap, and with some of everything out of service."""
    pp = import_pandapower()
    network.f_hz, network.sn_mva = draw.choice([50, 60]), draw.choice([1, 100])

    def usually():
        return draw.random() < 0.88

    def common():
        return {"name": draw.choice([None, "a", "b", "line_1", "meters", 7]), "in_service": usually()}

    def rated():
        return common() | {"parallel": draw.choice([1, 1, 2]), "df": draw.choice([1, 0.8])}

    def switches(kind, element, ends):
        for bus in ends:
            pp.create_switch(network, bus, element, kind, closed=usually())

    indices = draw.sample(range(40), 10)
    high, low = indices[:4], indices[4:]
    for buses, kv, km in ((high, 20, 4), (low, 0.4, 0.05)):
        for bus in buses:
            pp.create_bus(network, kv, index=bus, **common())
        tree = [(bus, draw.choice(buses[: at + 1])) for at, bus in enumerate(buses[1:])]
        for ends in (*tree, draw.sample(buses, 2), draw.sample(buses, 2)):
            if draw.random() < 0.25:
                pp.create_switch(network, *ends, "b", closed=draw.random() < 0.7)
                continue
            keys = rated() | {"g_us_per_km": draw.choice([0, 2]), "max_loading_percent": draw.choice([100, 70])}
            switches("l", pp.create_line_from_parameters(network, *ends, km, 0.2, 0.1, 300, 0.3, **keys), ends)
    for _ in range(draw.randint(1, 3)):
        ends, keys = (draw.choice(high), draw.choice(low)), rated() | {"shift_degree": draw.choice([150, 150, 151])}
        for tap in ("tap", "tap2"):
            kind = draw.choice(["Ratio", "Ratio", "Symmetrical", "Ideal", None])
            percent, degree = draw.choice([(1, 0), (0, 0.5)] if kind == "Ideal" else [(1.5, 0), (1, 60), (1, 180)])
            keys |= {f"{tap}_changer_type": kind, f"{tap}_step_percent": percent, f"{tap}_step_degree": degree}
            keys |= {f"{tap}_side": draw.choice(["hv", "lv"]), f"{tap}_pos": draw.randint(-2, 2)}
            keys[f"{tap}_neutral"] = draw.choice([0, 1] if kind == "Ideal" or tap == "tap2" else [0, 1, float("nan")])
        nameplate = (0.4, draw.choice([20, 21]), draw.choice([0.4, 0.42]), 1.2, 6, 1.1, draw.choice([0.1, 0.9]))
        switches("t", pp.create_transformer_from_parameters(network, *ends, *nameplate, **keys), ends)
    for bus in indices:
        create = draw.choice([pp.create_load, pp.create_load, pp.create_sgen, pp.create_storage])
        keys = {"max_e_mwh": 1, "soc_percent": 50} if create is pp.create_storage else {}
        keys |= common() | {"q_mvar": draw.uniform(-0.01, 0.01), "scaling": draw.choice([1, 1, 0, 0.5, 1.5])}
        create(network, bus, draw.uniform(-0.01, 0.03), **keys)
    network.bus.loc[high[0], "in_service"] = True
    pp.create_ext_grid(network, high[0], draw.uniform(0.98, 1.04), va_degree=draw.choice([0, 30]))
    return network
