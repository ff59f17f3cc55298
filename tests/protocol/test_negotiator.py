"""A negotiator's rounds, repeats and deadlines, in memory: the test plays the network and the clock."""

from itertools import pairwise

import pytest

from gridlet import Ack, Broadcast, Measurement, Message, Negotiator, Received, Send, SetTimer, Slice, Timer
from gridlet.protocol.negotiation import PERSISTENT


class Question(Message):
    kind = "question"


class Reply(Message):
    kind = "reply"


class Leader(Negotiator):
    """Runs `script(self)` at each measurement, and keeps what it returns."""

    def __init__(self, script, **timing):
        fields = {"round_timeout_ms": 1000, "deadline_ms": 3_600_000, "on_missing": "scaled"} | timing
        super().__init__(Slice(name="leader", seed=0, step_hours=1, replan_every=1, **fields))
        self.script, self.results, self.now_ms, self.timer = script, [], 0.0, None

    def negotiate(self, measurement):
        self.results.append((yield from self.script(self)))

    def question(self):
        return Question(step=self.step, round=self.next_round())

    def play(self, event):
        """Returns to whom it sends in answer to the event; `*` is a broadcast."""
        actions = list(self.handle(event))
        for action in actions:
            if isinstance(action, SetTimer):
                self.timer = None if action.after_ms is None else Timer(self.now_ms + action.after_ms, action.name)
        return [getattr(action, "to", "*") for action in actions if isinstance(action, Send | Broadcast)]

    def measure(self, step=0, round_=0):
        return self.play(Measurement(self.now_ms, step, round_, {}))

    def hear(self, sender, kind=Reply, step=0, round_=1):
        return self.play(Received(self.now_ms, sender, kind(step=step, round=round_)))

    def time_out(self):
        self.now_ms = self.timer.time_ms
        return self.play(self.timer)


def asking(attempts=1, **timing):
    return Leader(lambda self: self.ask_all(self.question(), ["a", "b"], Reply, attempts=attempts), **timing)


def test_a_round_ends_with_its_last_reply_and_gives_them_in_the_order_asked():
    leader = asking()
    assert leader.measure() == ["*"]
    leader.hear("b")
    assert leader.results == []
    leader.hear("a")
    assert [list(replies) for replies in leader.results] == [["a", "b"]]
    assert leader.timer is None


def test_only_the_missing_are_asked_again_and_only_as_often_as_allowed():
    leader = asking(attempts=3)
    leader.measure()
    leader.hear("a")
    assert [leader.time_out() for _ in range(3)] == [["b"], ["b"], []]
    assert list(leader.results[0]) == ["a"]


def test_duplicates_strangers_and_other_steps_rounds_or_kinds_end_no_round():
    leader = asking()
    leader.measure()
    leader.hear("a")
    for sender, options in [("a", {}), ("c", {}), ("b", {"step": 1}), ("b", {"round_": 2}), ("b", {"kind": Ack})]:
        leader.hear(sender, **options)
    assert leader.results == []


def test_a_reply_that_missed_its_round_is_kept_as_late():
    def two_rounds(self):
        yield from self.ask({"a": self.question()}, Reply)
        return (yield from self.ask({"a": self.question()}, Reply))

    leader = Leader(two_rounds)
    leader.measure()
    leader.time_out()
    leader.hear("a", round_=1)
    assert (leader.results, leader.late["a"].round) == ([], 1)
    leader.hear("a", round_=2)
    assert leader.results[0]["a"].round == 2


def test_wait_asks_until_the_time_for_closing_begins():
    leader = asking(on_missing="wait", deadline_ms=100_000, fixed_timeout=True)
    leader.measure()
    while not leader.results:
        assert not leader.out_of_time
        leader.time_out()
    # A quarter of the step and one time-out are kept for closing it.
    assert leader.now_ms == 75_000


def test_closing_repeats_a_notice_and_names_who_never_acknowledged():
    leader = Leader(lambda self: self.close(dict.fromkeys("ab", self.question())))
    sent = leader.measure()
    leader.hear("a", Ack)
    while not leader.results:
        sent += leader.time_out()
    assert (sent.count("a"), sent.count("b"), leader.results) == (1, PERSISTENT, [["b"]])


def test_closing_ends_before_a_near_deadline():
    leader = Leader(lambda self: self.close({"a": self.question()}), deadline_ms=3500)
    leader.measure()
    while not leader.results:
        leader.time_out()
    assert leader.now_ms < 3500


def test_a_second_measurement_starts_again_with_a_new_round_and_a_new_step_with_the_first():
    leader = asking()
    leader.measure()
    leader.hear("a")
    leader.measure(round_=1)
    leader.hear("b", round_=1)
    assert (leader.round, leader.results) == (2, [])
    leader.measure(step=1)
    assert (leader.round, leader.late) == (1, {})


def test_a_timer_of_the_subclass_ends_no_round():
    leader = asking()
    leader.measure()
    for name in ("mine", "round"):
        assert leader.play(Timer(5.0, name)) == []
    assert leader.results == []


def over_a_link(round_trip_ms, answers=lambda copy: True, **timing):
    """Runs ten rounds with one party. Returns the copies sent of each request, and how long each round took."""
    began = []

    def ten_rounds(self):
        for _ in range(10):
            began.append(self.now_ms)
            yield from self.ask({"a": self.question()}, Reply, attempts=PERSISTENT)
        began.append(self.now_ms)

    leader, copies, due = Leader(ten_rounds, **timing), [0] * 10, []
    sent = leader.measure()
    while not leader.results:
        copies[leader.round - 1] += len(sent)
        if sent and answers(copies[leader.round - 1]):
            due.append((leader.now_ms + round_trip_ms, leader.round))
        if due and due[0][0] <= leader.timer.time_ms:
            leader.now_ms, round_ = due.pop(0)
            sent = leader.hear("a", round_=round_)
        else:
            sent = leader.time_out()
    return copies, [end - start for start, end in pairwise(began)]


@pytest.mark.parametrize("round_trip_ms", [4000, 14_000, 50_000])
def test_the_time_out_learns_a_long_round_trip_and_then_repeats_nothing(round_trip_ms):
    copies, took_ms = over_a_link(round_trip_ms)
    assert copies[0] <= 8 and copies[2:] == [1] * 8
    assert took_ms == [round_trip_ms] * 10


def test_a_time_out_that_the_user_set_stays():
    assert over_a_link(14_000, fixed_timeout=True)[0] == [14] * 10


def test_loss_alone_does_not_lengthen_the_time_out():
    assert over_a_link(20, answers=lambda copy: copy == 2)[1][1:] == [1020] * 9


def test_a_link_that_is_known_to_be_quick_but_lossy_gets_no_back_off():
    assert over_a_link(20, answers=lambda copy: copy == 9)[1][1:] == [8020] * 9


def test_repeats_to_a_dead_party_back_off_and_leave_most_of_the_step():
    leader = asking(attempts=PERSISTENT)
    leader.measure()
    times = []
    while not leader.results:
        leader.time_out()
        times.append(leader.now_ms)
    assert times[:4] == [1000, 3000, 7000, 15_000]
    assert times[-1] < 3_600_000 / 4
