"""Open lines, lost messages and crashes, on a ring of three microgrids."""

import pytest
from support.interconnected import column, microgrid, network, triangle
from support.run import run

from gridlet.schemes.grid import GridState
from gridlet.schemes.interconnected.scheme import Interconnected
from gridlet.schemes.loading import load

NAMES = ("windy", "sunny", "town")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return run(triangle(steps=3), tmp_path_factory.mktemp("sound") / "run")


@pytest.fixture
def faulty(tmp_path):
    def go(*faults, **tuning):
        summary = run(triangle(steps=3, tuning=tuning), tmp_path / "run", faults=faults)
        return summary, {name: column(tmp_path / "run", name, "exchange_kw") for name in NAMES}

    return go


@pytest.mark.parametrize("rounds", ["1-", "4-", "900-"])
def test_nothing_crosses_to_a_microgrid_whose_lines_are_open(faulty, rounds):
    summary, import_kw = faulty(
        *(f"{kind} steps=1 rounds={rounds}" for kind in ("line_outage line=east", "short_circuit line=south"))
    )
    assert import_kw["town"][1] == pytest.approx(0, abs=1e-9)
    assert import_kw["sunny"][1] > 1
    assert import_kw["town"][2] > 1
    assert (summary["status"], summary["violations"]) == ("ok", 0)
    assert summary["imbalance_kwh"] < 0.02


def test_power_still_passes_the_bus_of_a_disconnected_microgrid(faulty, tmp_path):
    summary, import_kw = faulty("disconnect nodes=sunny steps=1")
    assert import_kw["sunny"][1] == pytest.approx(0, abs=1e-9)
    assert column(tmp_path / "run", "south", "flow_kw")[1] == pytest.approx(import_kw["town"][1] / 4)
    assert abs(import_kw["sunny"][2]) > 1
    assert summary["status"] == "ok"


@pytest.mark.parametrize(
    "fault",
    [
        "drop probability=0.2",
        "drop probability=0.5",
        "delay ms=1500 from=town",
        "delay ms=100 jitter_ms=1500",
        "duplicate probability=0.5",
    ],
)
def test_a_bad_network_costs_rounds_and_no_money(faulty, sound, fault):
    summary, _ = faulty(fault)
    assert summary["cost"] == pytest.approx(sound["cost"], rel=2e-3)
    assert (summary["status"], summary["violations"]) == ("ok", 0)


@pytest.mark.parametrize("on_missing", ["wait", "hold"])
def test_the_plain_ways_also_get_through_light_loss(faulty, sound, on_missing):
    summary, _ = faulty("drop probability=0.1", on_missing=on_missing)
    assert summary["cost"] == pytest.approx(sound["cost"], rel=2e-3)
    assert (summary["rounds"] == sound["rounds"]) == (on_missing == "wait")


@pytest.mark.parametrize("fault", ["partition nodes=sunny", "crash nodes=sunny", "partition nodes=sunny rounds=4-"])
def test_the_rest_go_on_trading_without_a_silent_microgrid(faulty, fault):
    summary, import_kw = faulty(f"{fault} steps=1")
    assert import_kw["sunny"][1] == pytest.approx(0, abs=0.01)
    assert import_kw["town"][1] > 10
    assert abs(import_kw["sunny"][2]) > 1
    assert (summary["status"], summary["violations"]) == ("degraded", 0)
    assert summary["mismatch_kwh"] < 0.02


def test_a_microgrid_that_restarts_within_the_step_rejoins_it(faulty, sound):
    summary, _ = faulty("crash nodes=sunny steps=1 rounds=2-16")
    assert summary["cost"] == pytest.approx(sound["cost"], rel=2e-3)


def test_without_a_coordinator_everyone_runs_as_if_alone(faulty, tmp_path):
    summary, _ = faulty("crash nodes=coordinator")
    alone = run(triangle(steps=3, method="alone"), tmp_path / "alone")
    assert (summary["status"], summary["cost"]) == ("degraded", pytest.approx(alone["cost"]))


def test_a_half_made_agreement_shows_as_imbalance(faulty):
    summary, _ = faulty("drop probability=1 message=accept to=town steps=1")
    assert summary["status"] == "degraded"
    assert summary["imbalance_kwh"] == pytest.approx(summary["mismatch_kwh"], abs=0.05)
    assert summary["mismatch_kwh"] > 5


@pytest.mark.slow
def test_processes_give_the_digest_of_one_process(tmp_path):
    faults = ["drop probability=0.2", "crash nodes=town steps=1", "line_outage line=north steps=2 rounds=3-"]
    inline = run(triangle(steps=3), tmp_path / "inline", faults=faults)
    apart = run(triangle(steps=3), tmp_path / "apart", faults=faults, runtime="processes")
    assert apart["digest"] == inline["digest"]


def test_only_the_coordinator_knows_the_lines_and_it_knows_no_device():
    scenario = load(triangle())
    slices = {part.name: part.setup.model_dump_json() for part in Interconnected().cast(scenario)}
    assert "north" in slices["coordinator"]
    assert "max_kw" not in slices["coordinator"]
    assert not any(word in slices["town"] for word in ("north", "windy", "sunny", "capacity_kwh"))
    plant = Interconnected().plant(scenario)
    plant.begin(0, GridState())
    assert list(plant.change(GridState(load(triangle(), faults=["line_outage line=north"]).faults))) == ["coordinator"]


def test_the_plant_limits_a_battery_and_counts_an_overloaded_line():
    battery = {"capacity_kwh": 10, "initial_kwh": 3, "charge_kw": 5, "discharge_kw": 5}
    sites = [microgrid("a", 0, batteries=[battery]), microgrid("b", 3)]
    plant = Interconnected().plant(load(network(sites, [{"name": "tie", "between": ["a", "b"], "limit_kw": 2}])))
    plant.begin(0, GridState())
    plant.apply("a", {"battery_kw": [-5], "exchange_kw": -3})
    plant.apply("b", {"exchange_kw": 3})
    result = plant.advance()
    assert [sentence.split(" was ")[0].split(" carried ")[0] for sentence in result.violations] == [
        "battery 0 of a",
        "line tie",
    ]
    assert result.rows[0]["stored_kwh"] == 0
