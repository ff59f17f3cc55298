"""What the master and the groups each keep for themselves: the timetable, and an estimate of the feeder's state.

Turns go by the clock and not by a token, so no lost message and no dead controller can stop them. A clock
that all share cannot follow one controller's measurement, so the slots are as long as the step allows.
"""

import numpy as np

from ..base.record import Array
from ..models.cooperative.model import Conditions
from .controller import Measurement, SetTimer
from .cooperative import MasterSlice, OperatingPoints, Readings, Status
from .messages import Message

SLOTS_A_ROUND = 5
"""One for the master's status, then one for each group."""
CLOSING_SLOTS = 40
"""After the last round, for repeating orders that are not confirmed."""
PATIENCE_ROUNDS = 3
"""After this many rounds of silence, a party counts as absent."""
UNCONVERGED_GAIN = 0.005
"""A search has not converged if its last round gained, or a further one would gain, this share of the objective."""
_BACK_OFF = 1.2
"""Gentle, so that the closing time still has room for a dozen repeats on a lossy link."""


def distance_weight(setup: MasterSlice, weight: float, round_: int) -> float:
    """The paper's temperature, upside down: none in the initial phase, rising if dense, steady if sparse."""
    if setup.invocation == "continuous_dense":
        return weight * (round_ - 1) / max(setup.rounds - 1, 1)
    return weight if setup.invocation == "continuous_sparse" else 0.0


class Timetable:
    """Places rounds and slots in the present step. Round `rounds + 1` is the closing time."""

    def __init__(self, setup: MasterSlice) -> None:
        self.rounds = setup.rounds
        self.step = -1
        self.now_ms = 0.0
        self._step_ms = setup.step_hours * 3_600_000
        slots = SLOTS_A_ROUND * (setup.rounds + 1) + CLOSING_SLOTS
        self.fixed = setup.fixed_timeout
        self.slot_ms = min(setup.round_timeout_ms if self.fixed else np.inf, setup.deadline_ms / slots)
        self._delay = (-1, 0.0)
        self._round_ms = SLOTS_A_ROUND * self.slot_ms
        if setup.invocation != "initial_phase":
            self._round_ms += (setup.deadline_ms - slots * self.slot_ms) / setup.rounds

    def at_ms(self, round_: int, slot: float = 0.0) -> float:
        return self.step * self._step_ms + (round_ - 1) * self._round_ms + slot * self.slot_ms

    def timer(self, name: str, round_: int, slot: float = 0.0) -> SetTimer:
        return SetTimer(name, max(self.at_ms(round_, slot) - self.now_ms, 0.0))

    @property
    def delay_ms(self) -> float:
        """How long this step's slowest opening message took to arrive."""
        return self._delay[1] if self._delay[0] == self.step else 0.0

    def measure_delay(self, message: Message) -> None:
        """Round 0 has a group's introduction, sent half a slot into the step, and a device's state, sent at once."""
        if message.step == self.step and message.round == 0:
            sent_ms = self.at_ms(1, 0.5 if isinstance(message, OperatingPoints) else 0.0)
            self._delay = self.step, max(self.delay_ms, self.now_ms - sent_ms)

    def repeat_timer(self, name: str, repeats: int) -> SetTimer:
        """Waits for a reply: a slot or the measured round trip, and longer with each repeat, until the closing ends."""
        if self.fixed:
            return SetTimer(name, self.slot_ms)
        wait_ms = max(self.slot_ms, 2 * self.delay_ms + self.slot_ms / 2) * _BACK_OFF ** min(repeats, 30)
        return SetTimer(name, min(wait_ms, self.at_ms(self.rounds + 1, CLOSING_SLOTS + 0.5) - self.now_ms))

    def round_now(self) -> int:
        elapsed_ms = self.now_ms - self.at_ms(1) + self.slot_ms * 1e-3
        return min(int(elapsed_ms // self._round_ms) + 1, self.rounds + 1)

    def tick(self, round_: int, step: int | None = None) -> int:
        """Numbers the rounds on through the steps."""
        return (self.step if step is None else step) * self.rounds + round_


class FeederEstimate:
    """One controller's estimate of the feeder's state, from the newest message of each source."""

    def __init__(self, setup: MasterSlice) -> None:
        survey = setup.survey
        self.device_kw = np.zeros(len(survey.devices))
        self.load_kw = np.zeros(len(survey.loads))
        self.island = survey.planned_island
        self.open_lines: frozenset[str] = frozenset()
        self.prices: tuple[float, ...] = (0.0, 0.0, 0.0)
        self.knows_loads = False
        self._index = {device.name: index for index, device in enumerate(survey.devices)}
        self._status_at = self._readings_at = (-1, 0)
        self._published_at = [(-1, 0)] * len(survey.devices)
        self._published_kw = np.full(len(survey.devices), np.nan)

    @property
    def conditions(self) -> Conditions:
        return Conditions(self.island, self.open_lines, self.load_kw, self.prices)

    @property
    def ordered_kw(self) -> Array:
        """What the groups last published, which a reading may not show yet."""
        return np.where(np.isnan(self._published_kw), self.device_kw, self._published_kw)

    def read_tariff(self, measurement: Measurement) -> None:
        self.prices = tuple(measurement.values["prices"])

    def learn(self, message: Message) -> None:
        """Old and repeated messages change nothing."""
        at = (message.step, message.round)
        if isinstance(message, Status) and at >= self._status_at:
            self._status_at = at
            self.island, self.open_lines = message.island, frozenset(message.open_lines)
            if at >= self._readings_at:
                self.load_kw, self.knows_loads = message.load_kw, True
        elif isinstance(message, Readings) and at >= self._readings_at:
            self._readings_at = at
            if at > self._status_at:
                self.load_kw, self.knows_loads = message.load_kw, True
            newer = np.array([at > published for published in self._published_at], np.bool_)
            self.device_kw[newer] = message.device_kw[newer]
        elif isinstance(message, OperatingPoints):
            for name, power_kw in message.power_kw.items():
                if name in self._index:
                    self._learn_point(self._index[name], power_kw, at)

    def _learn_point(self, index: int, power_kw: float, at: tuple[int, int]) -> None:
        if at < self._published_at[index]:
            return
        # A reading shows whether an order took effect, so it outranks a point that was published before.
        is_news = power_kw != self._published_kw[index]
        if at > self._readings_at or (at == self._readings_at and is_news):
            self.device_kw[index] = power_kw
        self._published_at[index], self._published_kw[index] = at, power_kw
