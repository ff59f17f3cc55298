"""When the master proposes a joint move, to which groups, and whether one is still owed at the step's end."""

from collections.abc import Iterator

import numpy as np

from ...base.record import Array
from ...models.cooperative.evaluation import Evaluator
from ...models.cooperative.model import Conditions
from ...protocol.cooperative import GROUP_OF, JointMove, MasterSlice, Ranges
from ...protocol.cooperative_rounds import PATIENCE_ROUNDS, UNCONVERGED_GAIN, Timetable, distance_weight
from .joint_search import best_point, compare
from .linearisation import JointProblem

_SMALLEST_GAIN = 1e-4
"""A joint move that gains a smaller share of the objective is not proposed."""
_SMALLEST_RELIEF = 1e-6
_SMALLEST_SAVING = 0.01
_SAVING_ROUNDS = 3
"""In this many last rounds, a move that only saves charge is proposed too. Before, the groups may settle the tie."""
_UNCONVERGED_RELIEF = 1e-3


class JointMoves:
    """The master's joint moves in one step."""

    def __init__(self, setup: MasterSlice, evaluator: Evaluator, clock: Timetable) -> None:
        self._setup = setup
        self._evaluator = evaluator
        self._clock = clock
        self._ranges: dict[str, Ranges] = {}
        self._heard_in: dict[str, int] = {}
        """The round in which each group's newest ranges arrived. Delay alone therefore makes none of them stale."""
        self._solved: dict[object, Array] = {}
        self._power_kw: dict[str, float] = {}

    def hear(self, group: str, ranges: Ranges) -> None:
        known = self._ranges.get(group)
        if ranges.step == self._clock.step and (known is None or ranges.round >= known.round):
            self._ranges[group], self._heard_in[group] = ranges, self._clock.round_now()

    def message(self, round_: int) -> JointMove:
        return JointMove(step=self._clock.step, round=round_, power_kw=self._power_kw)

    def withdraw(self) -> None:
        self._power_kw = {}

    def best_kw(self, conditions: Conditions, device_kw: Array) -> Array:
        """The best point that the groups which answer can reach together."""
        return self._solve(conditions, device_kw, self._answering())[1]

    def review(self, conditions: Conditions, device_kw: Array, round_: int) -> None:
        """Decides the move of round `round_`. The first half of the rounds belongs to the groups alone."""
        # Groups that hear each other only after their turn all correct the same error, and so never settle.
        turns_overlap = self._clock.delay_ms > self._clock.slot_ms
        if 2 * round_ <= self._clock.rounds and not turns_overlap:
            return
        problem, best_kw = self._solve(conditions, device_kw, self._answering())
        relief, gain, saved = compare(problem, device_kw, best_kw)
        # For the objective `renewable`, room in a battery is worth more to later steps than its charge.
        may_save = round_ > self._clock.rounds - _SAVING_ROUNDS and self._setup.survey.objective != "renewable"
        saves = may_save and saved > _SMALLEST_SAVING and gain > -_SMALLEST_GAIN and relief > -_SMALLEST_RELIEF
        gains = (gain > _SMALLEST_GAIN or saves) and self._worth_the_distance(problem, device_kw, best_kw, round_)
        if self._power_kw or turns_overlap or relief > _SMALLEST_RELIEF or gains:
            devices = self._setup.survey.devices
            self._power_kw = {devices[index].name: float(best_kw[index]) for index in problem.free}

    def shortfalls(self, conditions: Conditions, device_kw: Array) -> Iterator[str]:
        """Says why the groups' last point cannot be called converged."""
        survey, own = self._setup.survey, self._setup.own_groups or ()
        expected = [name for kind, name in GROUP_OF.items() if survey.members(kind)]
        if silent := [name for name in expected if name not in self._ranges and name not in own]:
            yield f"no ranges came from {', '.join(silent)}, so joint moves could not be checked"
        problem, best_kw = self._solve(conditions, device_kw, list(self._ranges))
        relief, gain, _ = compare(problem, device_kw, best_kw)
        if relief > _UNCONVERGED_RELIEF:
            yield "the rounds ran out while a joint move would still relieve a limit"
        elif gain > UNCONVERGED_GAIN and self._worth_the_distance(problem, device_kw, best_kw, self._clock.rounds):
            yield f"the rounds ran out while a joint move would still gain {gain:.1%}"

    def _answering(self) -> list[str]:
        now = self._clock.round_now()
        return [group for group, round_ in self._heard_in.items() if now - round_ <= PATIENCE_ROUNDS]

    def _solve(self, conditions: Conditions, device_kw: Array, groups: list[str]) -> tuple[JointProblem, Array]:
        min_kw, max_kw = device_kw.copy(), device_kw.copy()
        for index, device in enumerate(self._setup.survey.devices):
            group = GROUP_OF[device.kind]
            if group in groups and device.name in (ranges_kw := self._ranges[group].range_kw):
                min_kw[index], max_kw[index] = ranges_kw[device.name]
        problem = JointProblem(self._evaluator, conditions, device_kw, min_kw, max_kw)
        # The power of the slack, or of a dead device, changes nothing.
        effect = self._evaluator.live_part(conditions).devices_free > 0
        key = (conditions.key, min_kw[effect].tobytes(), max_kw[effect].tobytes())
        if key not in self._solved:
            self._solved[key] = best_point(problem, device_kw)
        return problem, self._solved[key]

    def _worth_the_distance(self, problem: JointProblem, device_kw: Array, best_kw: Array, round_: int) -> bool:
        """The continuous modes' score, with the present point and the move as its two candidates."""
        weight = distance_weight(self._setup, self._setup.distance_weight, round_)
        distance_kw = np.abs(best_kw - device_kw)[problem.free].sum()
        return bool(weight * distance_kw <= (1 - weight) * problem.range_kw.sum())
