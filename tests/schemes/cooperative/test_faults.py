"""The cooperative scheme when links and controllers fail (Parol et al., section 5)."""

import pytest
from support.cooperative import HAMLET, column
from support.run import run

SHORT_ISLAND = ["steps=1", "mode=island", "generators.0.max_kw=8"]
"""23 kW of demand against 17 kW of supply."""


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("healthy") / "run"
    run(HAMLET, folder)
    return column(folder, "feeder", "objective")


def test_real_processes_give_the_same_run_through_a_crash_and_a_short_circuit(tmp_path):
    faults = ["crash nodes=group_storage rounds=2-3", "short_circuit line=north rounds=3-", "drop probability=0.1"]
    inline = run(HAMLET, tmp_path / "inline", sets=["steps=1"], faults=faults)
    apart = run(HAMLET, tmp_path / "apart", sets=["steps=1"], faults=faults, runtime="processes")
    assert apart["digest"] == inline["digest"]
    assert apart["processes"] >= 1 + 4 + 4 + 2 + 1


@pytest.mark.slow
@pytest.mark.parametrize("channel", [False, True])
def test_a_group_cut_off_misleads_the_others_unless_they_have_measurements(tmp_path, channel):
    sets, faults = (
        [f"tuning.measurement_channel={str(channel).lower()}"],
        ["partition nodes=group_generators,engine rounds=2-5"],
    )
    summary = run("cooperative-village", tmp_path / "cut", sets=sets, faults=faults)
    errors = [abs(each["believed"] - each["true"]) for each in summary["invocations"] if each["round"] == 5]
    assert (max(errors) < 1e-3) == channel
    assert summary["status"] == "ok"
    assert summary["objective"] == pytest.approx(run("cooperative-village", tmp_path / "whole")["objective"], abs=1e-3)


def test_the_measurement_channel_can_fail_by_itself_and_does_no_harm(tmp_path, healthy):
    summary = run(HAMLET, tmp_path / "run", faults=["drop probability=1 message=measurement"])
    assert summary["status"] == "ok"
    assert summary["messages"]["dropped"] > 0
    assert column(tmp_path / "run", "feeder", "objective") == pytest.approx(healthy, rel=1e-3)


def test_a_group_without_the_master_goes_on_for_a_step_then_holds_until_the_link_returns(tmp_path):
    summary = run(
        HAMLET, tmp_path / "run", faults=["drop probability=1 from=coordinator to=group_generators steps=1-3"]
    )
    engine_kw = column(tmp_path / "run", "engine")
    assert abs(engine_kw[1] - engine_kw[0]) > 0.1
    assert engine_kw[1] == engine_kw[2] == engine_kw[3]
    assert abs(engine_kw[4] - engine_kw[3]) > 0.1
    assert summary["degraded_steps"] == 3
    assert ["uncontrollable" in reason for reason in summary["reasons"]] == [False, True, True]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["partition nodes=engine steps=1-3", "crash nodes=engine steps=1-3"])
def test_a_silent_device_holds_its_set_point_and_returns_to_control(tmp_path, healthy, fault):
    summary = run(HAMLET, tmp_path / "run", faults=[fault])
    assert len(set(column(tmp_path / "run", "engine")[:4])) == 1
    assert ["engine is silent for more than a step" in reason for reason in summary["reasons"]] == [False, True, True]
    assert column(tmp_path / "run", "feeder", "objective")[4:] == pytest.approx(healthy[4:], rel=1e-3)


def test_a_silent_battery_stops_when_it_is_empty(tmp_path):
    summary = run(HAMLET, tmp_path / "run", sets=["batteries.0.initial_kwh=4"], faults=["crash nodes=battery steps=1-"])
    assert column(tmp_path / "run", "battery") == pytest.approx([-6, -6, -4, 0, 0, 0])
    assert summary["violations"] == 0


@pytest.mark.parametrize("fault", ["crash nodes=coordinator", "partition nodes=coordinator steps=1-"])
def test_with_the_master_lost_to_all_the_groups_go_on(tmp_path, healthy, fault):
    assert run(HAMLET, tmp_path / "run", faults=[fault])["status"] == "degraded"
    assert column(tmp_path / "run", "feeder", "objective") == pytest.approx(healthy, rel=2e-3)


@pytest.mark.parametrize(
    ("sets", "faults", "lasts"),
    [
        ([], ["grid_outage"], True),
        ([], ["grid_outage rounds=3-", "partition nodes=group_storage"], True),
        ([], ["grid_outage", "crash nodes=coordinator"], False),
        ([], ["grid_outage", "partition nodes=coordinator"], False),
        ([], ["grid_outage", "drop probability=1 from=coordinator"], False),
        ([], ["grid_outage announced=true", "crash nodes=coordinator"], True),
        (["mode=island"], ["crash nodes=coordinator"], True),
    ],
)
def test_only_an_unplanned_island_needs_the_master(tmp_path, sets, faults, lasts):
    summary = run(HAMLET, tmp_path / "run", sets=["steps=1", *sets], faults=faults)
    assert summary["unserved_kwh"] == pytest.approx(0 if lasts else (12 + 9 + 2) / 4)
    assert (summary["import_kwh"], summary["violations"]) == (0, 0)


@pytest.mark.parametrize(
    ("faults", "shed_kw"),
    [
        ([], 9),
        (["drop probability=0.3"], 9),
        (["crash nodes=coordinator rounds=4"], 9),
        (["partition nodes=farm2"], 12),
        (["partition nodes=farm*"], 0),
    ],
)
def test_a_short_island_sheds_the_least_load_that_it_can_reach(tmp_path, faults, shed_kw):
    summary = run(HAMLET, tmp_path / "run", sets=SHORT_ISLAND, faults=faults)
    assert summary["shed_kwh"] == shed_kw / 4
    assert summary["unserved_kwh"] == pytest.approx(shed_kw / 4 or 6 / 4, abs=0.1)
    assert column(tmp_path / "run", "engine")[0] <= 8 + 1e-6


def test_a_shed_load_returns_with_the_power_that_was_missing(tmp_path):
    sets = ["steps=1", "mode=island", "generators.0.max_kw=15", "tuning.max_rounds=10"]
    assert run(HAMLET, tmp_path / "out", sets=sets, faults=["renewable_outage rounds=2-"])["shed_kwh"] > 0
    assert run(HAMLET, tmp_path / "back", sets=sets, faults=["renewable_outage rounds=2-6"])["unserved_kwh"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "faults",
    [
        ["drop probability=0.3"],
        ["duplicate probability=0.5", "delay ms=200 jitter_ms=3000"],
        ["crash nodes=group_generators,battery rounds=2"],
    ],
    ids=lambda faults: faults[0],
)
def test_a_bad_network_costs_little(tmp_path, healthy, faults):
    summary = run(HAMLET, tmp_path / "run", faults=faults)
    assert (summary["violations"], summary["messages"]["refused"]) == (0, 0)
    assert column(tmp_path / "run", "feeder", "objective") == pytest.approx(healthy, rel=0.02)


def test_groups_told_to_wait_stall_for_a_dead_neighbour(tmp_path):
    def objective(way):
        sets = ["steps=1", f"tuning.on_missing={way}"]
        return run(HAMLET, tmp_path / way, sets=sets, faults=["crash nodes=group_renewables"])["objective"]

    assert objective("wait") > 2 * objective("hold")
