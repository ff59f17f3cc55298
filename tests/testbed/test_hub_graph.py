"""`network.graph`: its shapes, and what the hub and the slices make of it."""

import numpy as np
import pytest
from conformance.checks import scenario_of
from scipy.sparse.csgraph import connected_components
from support.own_methods import CODE, STREET, charging_kw, write_method

import gridlet
from gridlet.scenarios.graph import RandomGraph, build_graph
from gridlet.schemes.fault_check import notices
from gridlet.schemes.registry import find_scheme
from gridlet.testbed.controller.casting import assignments

PLAIN = STREET | {"method": "gossip"}


def neighbours(source, graph):
    cast = assignments(gridlet.load(source, changes={"network.graph": graph}))
    return {name: "".join(one.setup.neighbours) for name, one in cast.items()}


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        ("ring", ["bd", "ac", "bd", "ac"]),
        ("line", ["b", "ac", "bd", "c"]),
        ("complete", ["bcd", "acd", "abd", "abc"]),
        (None, ["bcd", "acd", "abd", "abc"]),
        ([["a", "c"], ["c", "a"], ["d", "a"]], ["cd", "", "a", "a"]),
    ],
)
def test_a_slice_lists_its_neighbours(graph, expected):
    assert neighbours(PLAIN, graph) == dict(zip("abcd", expected, strict=True))


@pytest.mark.parametrize("count", [1, 2, 3, 12, 200])
def test_a_random_graph_is_connected_has_its_degree_and_follows_its_seed(count):
    names = [f"site{number}" for number in range(count)]
    own, other, fixed = (
        build_graph(RandomGraph(kind="random", degree=4, seed=seed), names, (), scenario_seed)
        for seed, scenario_seed in ((None, 1), (None, 2), (1, 2))
    )
    adjacency = [[int(name in own.neighbours[one]) for name in names] for one in names]
    assert connected_components(np.array(adjacency))[0] == 1
    assert sum(map(sum, adjacency)) / 2 == min(2 * count, count * (count - 1) // 2)
    assert own.edges() == fixed.edges() and (own.edges() != other.edges()) == (count > 5)


def test_power_lines_join_microgrids_and_the_devices_that_are_next_to_each_other_on_a_feeder():
    def edges(scheme, **changes):
        scenario = gridlet.load(scenario_of(scheme), changes={"network.graph": "power_lines", **changes})
        return {"-".join(sorted(edge)) for edge in find_scheme(scheme).stated_graph(scenario).edges()}

    assert edges("interconnected") == {"sunny-windy", "town-windy", "sunny-town"}
    assert edges("cooperative") == {"roof-school", "engine-school", "engine-roof", "battery-engine"}
    assert "battery-roof" in edges("cooperative", **{"generators.0.bus": "station"})


def test_a_broadcast_reaches_neighbours_and_faults_act_on_the_links(tmp_path):
    path = write_method(tmp_path, network={"graph": "line"}, faults=["drop probability=1 from=b to=c steps=1"])
    run = gridlet.run(path, tmp_path / "run", runtime="inline", report=False)
    assert charging_kw(run, 0) == {"a": 0.1, "b": 0.2, "c": 0.2, "d": 0.1}
    assert charging_kw(run, 1) == {"a": 0.1, "b": 0.2, "c": 0.1, "d": 0.1}
    assert run.summary["messages"] == {"sent": 12, "delivered": 11, "dropped": 1, "refused": 0}


def test_a_message_off_the_graph_is_refused(tmp_path):
    code = CODE.replace("yield Broadcast(", 'yield gridlet.Send("a" if self.setup.name != "a" else "b", ')
    path = write_method(tmp_path, code, network={"graph": "ring"}, steps=1)
    run = gridlet.run(path, tmp_path / "run", runtime="inline", report=False)
    assert run.messages(fate="refused")["reason"].tolist() == ["network.graph has no link from c to a"]
    assert (run.summary["status"], charging_kw(run)["a"]) == ("degraded", 0.2)


def test_a_coordinator_reaches_everybody_unless_an_edge_names_it(tmp_path):
    def run(name, graph):
        changes = {"method": "certified", "network.graph": graph, "steps": 1}
        return gridlet.run(PLAIN, tmp_path / name, changes=changes, runtime="inline", report=False)

    with pytest.warns(UserWarning, match="network.graph changes nothing"):
        assert run("ring", "ring").summary["digest"] == run("none", None).summary["digest"]
    with pytest.warns(UserWarning, match="does not reach d"):
        star = run("star", [["coordinator", name] for name in "abc"])
    assert (
        set(star.messages(fate="delivered")["to"]) == {"coordinator", *"abc"}
        and "no plan came from d" in star.summary["reasons"][0]
    )


def test_a_large_street_without_a_graph_and_a_graph_in_parts_are_pointed_out():
    crowd = gridlet.load(PLAIN | {"households": [{"name": f"home{number}", "load_kw": 1} for number in range(60)]})
    assert "all 60 sites are neighbours" in notices(crowd)[0]
    scenario = gridlet.load(PLAIN, changes={"network.graph": [["a", "b"], ["b", "c"]]})
    assert notices(scenario) == ["network.graph falls into 2 parts: the largest does not reach d."]


@pytest.mark.parametrize(
    ("graph", "faults", "field", "words"),
    [
        ("rign", (), "network.graph", "did you mean ring"),
        ("power_lines", (), "network.graph", "the islanding scheme has no power lines"),
        ([["a", "bb"]], (), "network.graph.0.1", "did you mean b"),
        ([["a", "a"]], (), "network.graph.0", "both ends are a"),
        ([["a", "b", "c"]], (), "network.graph.0", "at most 2"),
        ({"kind": "random", "degree": 1}, (), "network.graph.degree", "at least 2"),
        ({"kind": "random", "degre": 4}, (), "network.graph.degre", "did you mean degree"),
        ("ring", "drop probability=1 from=a to=c", "", "no link between these controllers"),
    ],
)
def test_a_graph_or_a_fault_that_means_nothing_is_an_input_error(graph, faults, field, words):
    with pytest.raises(gridlet.InputError, match=words) as caught:
        gridlet.load(PLAIN | {"network": {"graph": graph}}, faults=faults)
    assert [problem.field for problem in caught.value.problems] == [field]


def test_names_that_look_like_numbers_stay_text_in_edges_and_in_the_saved_scenario(tmp_path):
    homes = "".join(f"  - {{name: {name}, load_kw: 1}}\n" for name in ("007", "no", "1.10"))
    head = "scheme: islanding\nmethod: gossip\nstep_minutes: 60\nsteps: 1\nhorizon: 1\n"
    (tmp_path / "odd.yaml").write_text(f"{head}network: {{graph: [[007, no], [no, 1.10]]}}\nhouseholds:\n{homes}")
    run = gridlet.run(tmp_path / "odd.yaml", tmp_path / "run", runtime="inline", report=False)
    assert (run.scenario.network.graph, run.summary["status"]) == ((("007", "no"), ("no", "1.10")), "ok")


def test_a_fault_or_a_controller_that_only_the_default_method_would_meet_is_pointed_out():
    faults = ["crash nodes=coordinator", "drop probability=1 message=signal", "crash nodes=a"]
    street = PLAIN | {"faults": faults, "controllers": [{"nodes": "coordinator", "use": {"command": ["true"]}}]}
    assert [line.partition(":")[0] for line in notices(gridlet.load(street))] == [
        "Under gossip, coordinator matches no controller",
        "Under gossip, signal matches no kind of message",
        "Under gossip, coordinator matches no controller",
    ]
    for method in ("certified", "central"):
        assert notices(gridlet.load(street | {"method": method})) == []


def test_a_random_graph_of_any_large_degree_is_complete():
    assert neighbours(PLAIN, {"kind": "random", "degree": 1e308}) == neighbours(PLAIN, "complete")
