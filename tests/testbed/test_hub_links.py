"""The faulty network does what was ordered, within sampling error, and the log shows it."""

from itertools import groupby
from statistics import fmean, pstdev

import pytest
from support.live_run import STREET
from support.run import run

from gridlet.analysis.log import Selection, read_messages
from gridlet.scenarios.errors import InputError
from gridlet.scenarios.faults import parse_fault
from gridlet.schemes.fault_check import notices
from gridlet.schemes.loading import load
from gridlet.testbed.hub.event_queue import Due, Envelope, EventQueue
from gridlet.testbed.hub.links import Links
from gridlet.testbed.store.run_folder import RunFolder
from gridlet.testbed.wire.frames import ReceivedEvent

COUNT = 20_000


def links(*faults, seed=1):
    network = Links(seed, own_channels={"measurement"})
    network.set_faults(dict(enumerate(map(parse_fault, faults), 1)))
    return network


def envelope(sender="a", kind="plan", round_=1, size=500):
    return Envelope(sender, "b", kind, 0, round_, size, ReceivedEvent(sender, bytes(size)), 10.0)


def fates(network, count=COUNT, **options):
    return [network.carry(envelope(**options), "b", 0.0) for _ in range(count)]


def within_four_sigma(chance, count=COUNT):
    return pytest.approx(chance, abs=4 * (chance * (1 - chance) / count) ** 0.5)


def log(folder, **selection):
    return list(read_messages(RunFolder(folder), Selection(**selection)))


@pytest.mark.parametrize("chance", [0.01, 0.2, 0.9])
def test_loss_duplication_and_corruption_have_the_ordered_share(chance):
    assert fmean(isinstance(fate, str) for fate in fates(links(f"drop probability={chance}"))) == within_four_sigma(
        chance
    )
    assert fmean(len(fate) - 1 for fate in fates(links(f"duplicate probability={chance}"))) == within_four_sigma(chance)
    assert fmean(fate[0].corrupt for fate in fates(links(f"corrupt probability={chance}"))) == within_four_sigma(chance)


def test_bursty_loss_has_the_ordered_share_and_run_length():
    lost = [isinstance(fate, str) for fate in fates(links("drop probability=0.2 burst=5"), 5 * COUNT)]
    assert fmean(lost) == pytest.approx(0.2, abs=0.015)
    assert fmean(len(list(run)) for is_lost, run in groupby(lost) if is_lost) == pytest.approx(5, abs=0.3)


def test_delay_adds_to_the_latency_with_uniform_jitter():
    delays = [fate[0].delay_ms for fate in fates(links("delay ms=150 jitter_ms=120"))]
    assert fmean(delays) == pytest.approx(160, abs=2)
    assert pstdev(delays) == pytest.approx(120 / 3**0.5, rel=0.02)
    assert 40 <= min(delays) < 41 and 279 < max(delays) <= 280


def test_bandwidth_queues_messages_behind_each_other():
    # 500 bytes at 8 kbit/s take 500 ms.
    network = links("bandwidth kbit_s=8")
    assert [fate[0].delay_ms for fate in fates(network, 3)] == [510, 1010, 1510]
    assert network.carry(envelope(), "b", 5000.0)[0].delay_ms == 510


def test_a_links_draws_depend_on_the_seed_and_not_on_other_traffic():
    alone = fates(links("drop probability=0.5"), 100)
    busy = links("drop probability=0.5")
    mixed = [[busy.carry(envelope(sender), "b", 0.0) for sender in "xay"][1] for _ in range(100)]
    assert mixed == alone != fates(links("drop probability=0.5", seed=2), 100)


def test_a_channel_of_its_own_is_touched_only_by_a_fault_that_names_it():
    assert not isinstance(fates(links("partition nodes=a"), 1, kind="measurement")[0], str)
    assert isinstance(fates(links("drop probability=1 message=measurement"), 1, kind="measurement")[0], str)


def test_a_reply_at_the_very_time_out_can_still_cancel_it():
    queue = EventQueue()
    queue.set_timer("coordinator", "round", 1000.0)
    queue.add(1000.0, "coordinator", reply := envelope())
    assert queue.take(1010.0) == [Due("coordinator", 1000.0, [reply])]
    queue.set_timer("coordinator", "round", 2000.0)
    assert queue.next_ms() == 2000.0


def test_the_log_of_real_processes_shows_exactly_the_ordered_delays(tmp_path):
    run(STREET, tmp_path, faults=["delay ms=490 from=home2"], runtime="processes")
    assert {line["delay_ms"] for line in log(tmp_path, senders=["home1"])} == {10}
    assert {line["delay_ms"] for line in log(tmp_path, senders=["home2"])} == {500}
    assert log(tmp_path, senders=["home2"])[0]["time_ms"] == 510


def test_a_fault_touches_only_its_link_kind_steps_and_rounds(tmp_path):
    run(STREET, tmp_path, faults=["drop probability=1 from=home1 to=coord* message=plan steps=0 rounds=2-3"])
    dropped = {(line["from"], line["kind"], line["step"], line["round"]) for line in log(tmp_path, fates=["dropped"])}
    assert dropped == {("home1", "plan", 0, 2), ("home1", "plan", 0, 3)}


def test_a_partition_cuts_both_ways_and_only_across_its_border(tmp_path):
    run(STREET, tmp_path, faults=["partition nodes=coordinator,home1 steps=0"])
    lines = [line for line in log(tmp_path) if line["step"] == 0]
    assert {line["fate"] for line in lines if "home1" in (line["from"], line["to"])} == {"delivered"}
    assert {line["fate"] for line in lines if "home2" in (line["from"], line["to"])} == {"dropped"}


def test_duplicates_do_no_harm_and_corrupt_messages_are_never_acted_on(tmp_path):
    run(STREET, tmp_path / "calm")
    run(STREET, tmp_path / "doubled", faults=["duplicate probability=1"])
    assert (tmp_path / "doubled/timeseries.csv").read_bytes() == (tmp_path / "calm/timeseries.csv").read_bytes()
    run(STREET, tmp_path / "spoilt", faults=["corrupt probability=1"])
    assert {(line["from"], line["fate"]) for line in log(tmp_path / "spoilt")} == {("coordinator", "dropped")}


def test_the_log_is_in_time_order_and_every_message_has_one_fate(tmp_path):
    summary = run(STREET, tmp_path, faults=["delay ms=900 jitter_ms=900", "delay ms=9000000 from=home3 steps=4-"])
    lines = log(tmp_path)
    assert [line["time_ms"] for line in lines] == sorted(line["time_ms"] for line in lines)
    assert len(lines) == summary["messages"]["sent"]
    assert "the run ended" in {line["reason"] for line in lines}


def test_a_network_with_no_latency_still_agrees(tmp_path):
    assert run(STREET, tmp_path, sets=["network.latency_ms=0"])["status"] == "ok"


@pytest.mark.parametrize(
    ("fault", "says"),
    [
        ("crash nodes=home9", "home9 matches no controller"),
        ("drop probability=0.1 message=plna", "did you mean plan"),
        ("drop probability=0.1 from=coordinator message=plan", "no such message travels"),
        ("line_outage line=1-2", "means nothing in the islanding scheme"),
        ("partition nodes=*", "nobody is cut off"),
        ("drop probability=20", "write 0.2 for 20%"),
        ("drop probability=0.1 steps=5-2", "write 2-5"),
        ("dorp probability=0.1", "did you mean drop"),
    ],
)
def test_a_fault_that_means_nothing_is_an_input_error(fault, says):
    with pytest.raises(InputError, match=says):
        load(STREET, faults=[fault])


def test_a_fault_past_the_end_of_a_shortened_run_brings_a_notice():
    [notice] = notices(load(STREET, sets=["steps=3"], faults=["drop probability=0.1 steps=2-", "grid_outage steps=3"]))
    assert notice == "The run ends with step 2, before this fault starts: grid_outage steps=3"
