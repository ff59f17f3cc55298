"""One invocation of a group: draw candidates, check them by power flow, take the best (Parol et al., section 4)."""

import numpy as np

from ..models.feeder_operation import Operation
from ..models.feeder_survey import DRAWS, Conditions, Kind
from ..models.record import Array
from ..protocol.cooperative import GroupSlice

_SMALLEST_MOVE = 1e-4
"""As a share of a device's range."""
_MOVES = 24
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


class GroupSearch:
    def __init__(self, setup: GroupSlice, operation: Operation) -> None:
        self._setup = setup
        self._operation = operation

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
        own_kw = self._candidates_kw(device_kw[free], *limits_kw, rng) if free else np.zeros((1, 0))
        candidates_kw = np.repeat(device_kw[None], len(own_kw), axis=0)
        candidates_kw[:, free] = own_kw
        outcome = self._operation.evaluate(conditions, candidates_kw)
        value = self._operation.value(conditions, outcome)
        score = self._operation.sense * value + self._lean(round_) * own_kw.sum(axis=1)
        contenders = np.flatnonzero(outcome.violation == outcome.violation.min())
        score = score[contenders]
        if free and (weight := self._distance_weight(round_)):
            distance = np.abs(own_kw[contenders] - own_kw[0]).sum(axis=1) / (limits_kw[1] - limits_kw[0]).sum()
            score = (1 - weight) * (score - score.min()) / max(float(np.ptp(score)), _LEAN) + weight * distance
        winner = contenders[score.argmin()]
        return own_kw[winner], float(value[winner]) if outcome.flows.converged[winner] else None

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

    def _distance_weight(self, round_: int) -> float:
        """The paper's temperature, upside down: none in the initial phase, rising if dense, steady if sparse."""
        setup = self._setup
        if setup.invocation == "continuous_dense":
            return setup.search.distance_weight * (round_ - 1) / max(setup.rounds - 1, 1)
        return setup.search.distance_weight if setup.invocation == "continuous_sparse" else 0.0
