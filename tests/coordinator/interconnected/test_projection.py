"""DC flows against pandapower, and the coordinator's projection against cvxpy."""

import numpy as np
import pytest

from gridlet.coordinator.interconnected.projection import FeasibleExchanges
from gridlet.models.interconnected.dc_flow import DcNetwork, Line

BUSES = list("abcdef")
LINES = [
    Line(name=name, between=(name[0], name[1]), susceptance=susceptance, limit_kw=limit_kw, quadratic_cost=0.01)
    for name, susceptance, limit_kw in [
        ("ab", 20, 9),
        ("bc", 5, 3),
        ("ca", 12, 9),
        ("cd", 8, 4),
        ("de", 30, 9),
        ("ef", 7, 2),
        ("fd", 15, 9),
        ("ab2", 3, 9),
    ]
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("open_lines", "references", "import_kw"),
    [((), "f", [5, -2, 7, -4, -9, 3]), (("cd",), "bf", [5, -12, 7, 6, -9, 3])],
    ids=["meshed", "split"],
)
def test_flows_equal_pandapowers(open_lines, references, import_kw):
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    buses = pandapower.create_buses(net, len(BUSES), vn_kv=20)
    pandapower.create_loads(net, buses, p_mw=np.array(import_kw) / 1000)
    for name in references:
        pandapower.create_ext_grid(net, buses[BUSES.index(name)])
    for line in LINES:
        ends = [buses[BUSES.index(end)] for end in line.between]
        closed = line.name not in open_lines
        pandapower.create_line_from_parameters(net, *ends, 1, 0, 1 / line.susceptance, 0, 1, in_service=closed)
    pandapower.rundcpp(net, numba=False)

    network = DcNetwork(BUSES, LINES, open_lines)

    assert len(network.parts) == len(references)
    assert network.flows_kw(np.array(import_kw)) == pytest.approx(1000 * net.res_line.p_from_mw.to_numpy(), abs=1e-8)


def test_a_network_without_lines_is_all_pieces():
    network = DcNetwork(["a", "b"], [])
    assert network.parts == [[0], [1]]
    assert not FeasibleExchanges(network, [0, 1], 1.0).nearest(np.array([[3.0], [-3.0]]), 1.0).any()


def test_each_part_balances_by_itself_and_a_silent_bus_stays_at_zero():
    wish_kw = np.random.default_rng(0).normal(0, 8, (6, 5))
    target_kw = FeasibleExchanges(DcNetwork(BUSES, LINES, ["cd"]), [0, 1, 2, 3, 5], 5.0).nearest(wish_kw, 0.1)
    assert target_kw[:3].sum(axis=0) == pytest.approx(0, abs=1e-12)
    assert target_kw[3:].sum(axis=0) == pytest.approx(0, abs=1e-12)
    assert not target_kw[4].any()
    assert np.abs(target_kw[3]).min() > 0


def test_the_projection_equals_cvxpys_on_congested_lines():
    import cvxpy as cp

    network = DcNetwork(BUSES, LINES)
    wish_kw = np.random.default_rng(1).normal(0, 8, (6, 5))
    best = cp.Variable((6, 5))
    flows = network.flow_per_import @ best
    cp.Problem(
        cp.Minimize(0.01 * cp.sum_squares(flows) + 0.1 / 2 * cp.sum_squares(best - wish_kw)),
        [cp.sum(best, axis=0) == 0, cp.abs(flows) <= network.limit_kw[:, None]],
    ).solve(cp.CLARABEL)

    assert np.abs(flows.value[3]).max() == pytest.approx(4)
    assert FeasibleExchanges(network, range(6), 5.0).nearest(wish_kw, 0.1) == pytest.approx(best.value, abs=1e-4)
