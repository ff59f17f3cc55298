"""One invocation of a group: draw candidates, check them by power flow, take the best (Parol et al., section 4)."""

from typing import NamedTuple

import numpy as np

from ...base.record import Array
from ...models.cooperative.evaluation import Evaluator
from ...models.cooperative.model import DRAWS, Conditions, Kind
from ...protocol.cooperative import GroupSlice
from ...protocol.cooperative_rounds import distance_weight

_SMALLEST_MOVE = 1e-4
"""As a share of a device's range."""
_MOVES = 24
_ZOOM = 64
"""Points on the way to a limit. Room that one group leaves there, the next would take, however little it gains."""
_LEAN = 1e-8
"""Per kW: enough to settle a tie, too little to outweigh any real difference."""


def sorted_candidates(capability_kw: Array, subgroups: int, draws: int, rng: np.random.Generator) -> Array:
    """The K·L + 2 candidates of Fig. 6, as shares of each device's range.

    In those of subgroup k, the larger devices before it run in full, its own at random, and the rest are off.
    """
    count = len(capability_kw)
    rank = np.empty(count, np.intp)
    rank[np.argsort(-capability_kw, kind="stable")] = np.arange(count)
    # With fewer devices than subgroups, each device is the random one of several.
    starts = np.arange(subgroups) * count // subgroups
    ends = np.maximum(np.append(starts[1:], count), starts + 1)
    start, end = np.repeat(starts, draws)[:, None], np.repeat(ends, draws)[:, None]
    shares = np.where(rank < start, 1.0, np.where(rank < end, rng.random((subgroups * draws, count)), 0.0))
    return np.vstack([shares, np.ones(count), np.zeros(count)])


def nearby_candidates(present: Array, range_kw: Array, rng: np.random.Generator) -> Array:
    """Moves of every size from the present shares: of each device, and of power from one device to another."""
    count = len(present)
    sizes = _SMALLEST_MOVE ** ((np.arange(_MOVES // 2) + rng.random()) / (_MOVES // 2))
    sizes = np.concatenate([sizes, -sizes])
    moves = np.kron(np.eye(count), sizes[:, None])
    if count > 1:
        rows = np.arange(len(moves))
        giver = rows // _MOVES
        taker = (giver + rng.integers(1, count, len(moves))) % count
        room = np.where(moves[rows, giver] > 0, 1 - present[giver], present[giver])
        transfers = np.clip(moves, -room[:, None], room[:, None])
        transfers[rows, taker] = -transfers[rows, giver] * range_kw[giver] / range_kw[taker]
        moves = np.vstack([moves, transfers])
    return np.clip(present + moves, 0.0, 1.0)


class _Scores(NamedTuple):
    """The scores of a group's candidates. The objective's `value` is NaN where the power flow has no solution."""

    own_kw: Array
    violation: Array
    value: Array
    score: Array
    distance: Array

    def winner(self, distance_weight: float) -> int:
        """The least violation decides, and among equals the score."""
        contenders = np.flatnonzero(self.violation == self.violation.min())
        score = self.score[contenders]
        if distance_weight:
            scaled = (score - score.min()) / max(float(np.ptp(score)), _LEAN)
            score = (1 - distance_weight) * scaled + distance_weight * self.distance[contenders]
        return int(contenders[score.argmin()])

    def beyond_a_limit(self, winner: int) -> Array | None:
        """The nearest candidate that would beat a feasible winner, if only it were feasible."""
        rivals_kw = self.own_kw[(self.violation > 0) & (self.score < self.score[winner])]
        if self.violation[winner] or not len(rivals_kw):
            return None
        nearest_kw: Array = rivals_kw[np.abs(rivals_kw - self.own_kw[winner]).sum(axis=1).argmin()]
        return nearest_kw

    def joined(self, other: "_Scores") -> "_Scores":
        return _Scores(*map(np.concatenate, zip(self, other, strict=True)))


class GroupSearch:
    """The Monte Carlo search for the best operating points of one group's devices."""

    def __init__(self, setup: GroupSlice, evaluator: Evaluator) -> None:
        self._setup = setup
        self._evaluator = evaluator
        self._offered_in: object = None
        self._settled: tuple[object, float] | None = None
        """The situation in which the last search found nothing better, and the objective there."""

    def best(
        self,
        conditions: Conditions,
        device_kw: Array,
        free: list[int],
        limits_kw: tuple[Array, Array],
        round_: int,
        rng: np.random.Generator,
    ) -> tuple[Array, float | None]:
        """The best powers for the devices `free`, all others staying at `device_kw`, and the objective there."""
        lean = self._lean(round_)
        limits = (free, np.array(limits_kw).tobytes())
        situation = (conditions.key, device_kw.tobytes(), limits, lean)
        if self._settled and self._settled[0] == situation:
            return device_kw[free], self._settled[1]
        offers_all = self._offers_all((conditions.island, conditions.open_lines, limits), round_)
        own_kw = limits_kw[1][None] if offers_all or not free else self._candidates_kw(device_kw[free], *limits_kw, rng)
        range_kw = float((limits_kw[1] - limits_kw[0]).sum())

        def judge(own_kw: Array) -> _Scores:
            candidates_kw = np.repeat(device_kw[None], len(own_kw), axis=0)
            candidates_kw[:, free] = own_kw
            outcome = self._evaluator.evaluate(conditions, candidates_kw)
            value = self._evaluator.value(conditions, outcome)
            score = self._evaluator.sense * value + lean * own_kw.sum(axis=1)
            distance = np.abs(own_kw - device_kw[free]).sum(axis=1) / (range_kw or 1.0)
            return _Scores(own_kw, outcome.violation, np.where(outcome.flows.converged, value, np.nan), score, distance)

        weight = distance_weight(self._setup, self._setup.search.distance_weight, round_)
        refine = self._setup.search.refine
        scores = judge(own_kw)
        winner = scores.winner(weight)
        if refine and self._setup.kind != "renewable" and (beyond_kw := scores.beyond_a_limit(winner)) is not None:
            scores = scores.joined(judge(np.linspace(own_kw[winner], beyond_kw, _ZOOM)))
            winner = scores.winner(weight)
        best_kw, value = scores.own_kw[winner], float(scores.value[winner])
        # Moves of every size have failed, so more draws are wasted. Which renewables to leave off is another matter.
        combinatorial = self._setup.kind == "renewable" and not best_kw.all()
        if refine and winner == 0 and not (scores.violation[0] or combinatorial or offers_all):
            self._settled = situation, value
        return best_kw, None if np.isnan(value) else value

    def _offers_all(self, circumstances: object, round_: int) -> bool:
        """Renewables meet new circumstances all on, so that the others may make room before any is switched off.

        Once one is off, storage or a generator takes its room, and no single group can undo that.
        """
        setup = self._setup
        is_new, self._offered_in = round_ == 1 or circumstances != self._offered_in, circumstances
        may_wait = setup.invocation == "initial_phase" and round_ < setup.rounds
        return setup.kind == "renewable" and setup.search.refine and is_new and may_wait

    def _candidates_kw(self, present_kw: Array, min_kw: Array, max_kw: Array, rng: np.random.Generator) -> Array:
        """The present point comes first, so that it wins a tie."""
        search = self._setup.search
        range_kw = max_kw - min_kw
        shares = sorted_candidates(range_kw, search.subgroups, search.draws, rng)
        present = (present_kw - min_kw) / range_kw
        if self._setup.kind == "renewable":
            shares = shares.round()
            if search.refine:
                shares = np.vstack([shares, np.abs(present - np.eye(len(present)))])
        elif search.refine:
            shares = np.vstack([shares, nearby_candidates(present, range_kw, rng)])
        candidates_kw = np.vstack([present_kw, np.where(shares == 1, max_kw, min_kw + shares * range_kw)])
        # Switching and clipping give many twins, and one power flow serves them all.
        distinct = {row.tobytes(): row for row in candidates_kw}
        return np.array(list(distinct.values()))

    def _lean(self, round_: int) -> float:
        """What a kW of the group's power adds to the score, to settle ties."""
        setup = self._setup
        if not setup.search.refine:
            return 0.0
        # These two are flat on one side of zero exchange. Supply offered there gives the other groups a slope.
        if setup.survey.objective in ("cost", "export") and 2 * round_ <= setup.rounds:
            return _LEAN * DRAWS[setup.kind]
        keep_energy: dict[Kind, float] = {"battery": -_LEAN, "renewable": -_LEAN, "generator": _LEAN}
        return keep_energy.get(setup.kind, 0.0)
