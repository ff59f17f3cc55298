"""How hard the search for on/off decisions tries: thoroughly at the start of a run, and then with growing haste.

Two plans within 1% of each other may run a generator in different steps. Over a long run that evens out, but it can be
most of what a short run costs. Only a search that goes to its end tells such plans apart, and a long run cannot afford
one in every step.
"""

from math import sqrt

from ...models.interconnected.per_unit import POOR_GAP

_CAREFUL_STEPS, _CAREFUL_WORK = 24, 80_000
"""The haste is full after this many steps, or after this many rounds of the search times their horizon."""

# Each pair is a value without haste, and in full haste.
_LEAST_GAIN = 2e-5, 2e-3
_GAIN_A_ROUND = 1e-6, 3e-5
_PATIENCE = 4000, 1000

_ROUNDS_FOR_POOR_GAP = 2000


class Effort:
    """Serves a whole run."""

    def __init__(self) -> None:
        self._step = self._work = 0

    def count_round(self, step: int, horizon: int) -> None:
        self._step, self._work = step, self._work + horizon

    def least_gain(self, rounds: int) -> float:
        """The share by which a node must be able to beat the incumbent, after `rounds` of one branch and bound.

        It grows, so that a large tree cannot take all the rounds.
        """
        return self._between(*_LEAST_GAIN) + self._between(*_GAIN_A_ROUND) * rounds

    def enough_gap(self, rounds_without_gain: int) -> float:
        """The gap that ends the search."""
        return self._between(_LEAST_GAIN[0], POOR_GAP * sqrt(min(rounds_without_gain / _ROUNDS_FOR_POOR_GAP, 1.0)))

    @property
    def patience(self) -> float:
        """Once every step has been searched, this many rounds without a gain end the search."""
        return self._between(*_PATIENCE)

    def _between(self, careful: float, hasty: float) -> float:
        haste = min(max(self._step / _CAREFUL_STEPS, self._work / _CAREFUL_WORK), 1.0) ** 3
        return careful + haste * (hasty - careful)
