"""The longest islanding window, with a proof, from the paper's two messages. The method is Gridlet's own.

Plans whose mean z̄ needs no grid for q steps prove that q steps are possible. Weights y ≥ 0 on those steps, with yᵀz̄ > 0
even when every household minimises yᵀz, prove that they are not. The search bisects between the two proofs.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...base.record import Array
from ...models.islanding.objective import covered_steps
from ...protocol.islanding import CoordinatorSlice
from ...protocol.negotiation import Script
from .flattening import Flattening
from .plans import JointPlan
from .rounds import Agreement, IslandingCoordinator
from .sharing_admm import SharingAdmm, rms

_PROBE_SIZE = 1e9
"""Π of a probe, in units of a household's demand. The answers then miss the least yᵀz by about 1e-9 of their range²."""
_ROUNDS_A_TRIAL = 120


@dataclass
class _Bracket:
    """The longest length lies between `possible`, which `witness` covers, and `at_most`."""

    window: range
    witness: JointPlan
    possible: int
    at_most: int
    proved: bool = True
    """Whether `at_most` rests on a probe that every household answered, or on the window's end."""


class CertifiedCoordinator(IslandingCoordinator):
    """`method: certified`: bisects on the window's length, then flattens the demand outside the window."""

    def __init__(self, setup: CoordinatorSlice) -> None:
        super().__init__(setup, default_max_rounds=600)
        self._flattening = Flattening(self)
        # What the last plan leaves to the next, counted from the step in which it was made.
        self._last_step = 0
        self._last_end = 0
        self._last_refutation: Array = np.zeros(0)

    def plan(self, window: range) -> Script[Agreement]:
        elapsed, self._last_step = self.step - self._last_step, self.step
        self._last_end -= elapsed
        self._last_refutation = self._last_refutation[elapsed:]

        bracket = _Bracket(window, self.households.joint(), 0, len(window))
        self._note_plans(bracket)
        yield from self._search(bracket)
        proved = bracket.proved and bracket.possible == bracket.at_most
        if window:
            self.conclude(f"{bracket.possible} steps {'proved' if proved else 'possible, but not proved the most'}")
        self._last_end = window.start + bracket.possible
        if (yield from self.review_reserve(bracket.possible == len(window), bracket.possible == bracket.at_most)):
            # More charge only lowers the demand in the window, so the raised plans cover it too.
            self._note_plans(bracket)
        agreement = Agreement(bracket.witness, bracket.possible, proved, self.round, unrefuted=bracket.at_most)

        joint, converged = yield from self._flattening.run(window[: bracket.possible], bracket.witness)
        self.conclude("converged" if converged else "out of rounds or time")
        shortfall = "" if converged else "flattening stopped before it converged"
        return replace(agreement, joint=joint, shortfall=shortfall if proved else "the window's length is not proved")

    def _search(self, bracket: _Bracket) -> Script[None]:
        window = bracket.window
        weights = np.zeros(len(self.households.mean_kw))
        earlier = self._last_refutation[window.start : window.stop]
        weights[window.start : window.start + len(earlier)] = earlier
        if bracket.possible < bracket.at_most and weights.any() and not self.exhausted:
            yield from self._refute(bracket, weights)
        guess = self._last_end - window.start
        guesses = [guess, guess + 1] if guess > 0 else []
        while bracket.possible < bracket.at_most and not self.exhausted:
            open_ = [length for length in guesses if bracket.possible < length <= bracket.at_most]
            yield from self._try(bracket, open_[0] if open_ else (bracket.possible + bracket.at_most + 1) // 2)

    def _try(self, bracket: _Bracket, length: int) -> Script[None]:
        """Sharing ADMM towards z̄ ≤ 0 in `length` steps, until one of the two proofs turns up."""
        steps = slice(bracket.window.start, bracket.window.start + length)
        admm = SharingAdmm(self, np.zeros(len(self.households.mean_kw)))
        # Aiming at zero itself would only approach it.
        margin_kw = 0.03 * self.setup.scale_kw
        for turn in range(1, _ROUNDS_A_TRIAL + 1):
            # z̄ − ā, where ā is the projection of z̄ + λ̄/ρ onto the demands below the margin.
            before_kw, residual_kw = admm.mean_kw, np.zeros(len(admm.mean_kw))
            residual_kw[steps] = np.maximum(before_kw[steps] + margin_kw, -admm.multiplier[steps])
            yield from admm.step(residual_kw)
            mean_kw = admm.mean_kw
            self._note_plans(bracket)
            self.record(rms(np.maximum(mean_kw[steps], 0)), rms(mean_kw - before_kw))
            if bracket.possible >= length or self.exhausted:
                return
            # A window that is far too long shows at once.
            if turn == 1 or turn % 3 == 0:
                # This is about the next Π. The plans all but minimise Πᵀz, so it refutes sooner than max(z̄, 0) does.
                weights = np.zeros(len(mean_kw))
                weights[steps] = np.maximum(admm.multiplier[steps] + 2 * mean_kw[steps], 0)
                yield from self._refute(bracket, weights)
                if bracket.at_most < length or self.exhausted:
                    return
                margin_kw *= 0.5
        bracket.at_most, bracket.proved = length - 1, False

    def _note_plans(self, bracket: _Bracket) -> None:
        covered = covered_steps(self.households.mean_kw, bracket.window, self.setup.slack_kw)
        if covered >= bracket.possible:
            bracket.witness, bracket.possible = self.households.joint(), covered
            if covered > bracket.at_most:
                # Only a bound that rested on stand-ins can be passed.
                bracket.at_most, bracket.proved = len(bracket.window), True

    def _refute(self, bracket: _Bracket, weights: Array) -> Script[None]:
        """If even the least yᵀz̄ is above zero, no plan covers all the steps that y weighs."""
        weights = weights / weights.sum()
        refuted, answered_by_all = yield from self.probe(
            _PROBE_SIZE * self.setup.scale_kw * weights, lambda least_kw: bool(weights @ least_kw > self.setup.slack_kw)
        )
        last = int(np.flatnonzero(weights)[-1]) - bracket.window.start
        if refuted and bracket.possible <= last < bracket.at_most:
            bracket.at_most, bracket.proved = last, answered_by_all
            self._last_refutation = weights
            self.conclude(f"{last + 1} steps impossible" + ("" if answered_by_all else " without the missing"))
