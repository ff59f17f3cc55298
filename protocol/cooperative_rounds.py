"""What the master and the groups each keep for themselves: the timetable, and an estimate of the feeder's state.

Turns go by the clock and not by a token, so no lost message and no dead controller can stop them.
"""

import numpy as np

from ..models.cooperative.model import Conditions
from .controller import Measurement, SetTimer
from .cooperative import MasterSlice, OperatingPoints, Readings, Status
from .messages import Message

SLOTS_A_ROUND = 5
"""One for the master's status, then one for each group."""
CLOSING_SLOTS = 40
"""After the last round, for repeating orders that are not confirmed."""


class Timetable:
    """Places rounds and slots in the present step. Round `rounds + 1` is the closing time."""

    def __init__(self, setup: MasterSlice) -> None:
        self.rounds = setup.rounds
        self.step = -1
        self.now_ms = 0.0
        self._step_ms = setup.step_hours * 3_600_000
        slots = SLOTS_A_ROUND * (setup.rounds + 1) + CLOSING_SLOTS
        self.slot_ms = min(setup.round_timeout_ms, setup.deadline_ms / slots)
        self._round_ms = SLOTS_A_ROUND * self.slot_ms
        if setup.invocation != "initial_phase":
            self._round_ms += (setup.deadline_ms - slots * self.slot_ms) / setup.rounds

    def at_ms(self, round_: int, slot: float = 0.0) -> float:
        return self.step * self._step_ms + (round_ - 1) * self._round_ms + slot * self.slot_ms

    def timer(self, name: str, round_: int, slot: float = 0.0) -> SetTimer:
        return SetTimer(name, max(self.at_ms(round_, slot) - self.now_ms, 0.0))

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
