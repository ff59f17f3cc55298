"""Anderson acceleration: a better next point for a fixed-point iteration, from its last few."""

import numpy as np

from ...base.record import Array

_MEMORY = 8
_DRIFT = 1e-2
"""Two moves count as the same if their difference, squared, is below this share of their own square."""
_GROWTH = 2.0


class Anderson:
    """Extrapolates a fixed-point iteration from its last few steps.

    Where the iteration drifts at a constant speed there is nothing to extrapolate from. With `strides`, each such
    step is longer than the one before.
    """

    def __init__(self, *, strides: bool = False) -> None:
        self._strides = strides
        self.forget()

    def forget(self) -> None:
        """Call this whenever the iteration's map changes."""
        self._images: list[Array] = []
        self._moves: list[Array] = []
        self._last_length = np.inf
        self._stride = 1.0

    def next_point(self, point: Array, image: Array) -> Array:
        """Where to go on from, given that the plain iteration takes `point` to `image`."""
        move = (image - point).ravel()
        length = float(move @ move)
        if self._strides and self._moves and np.sum((move - self._moves[-1]) ** 2) < _DRIFT * length:
            self._stride = min(_GROWTH * self._stride, 1e6)
            self._images, self._moves, self._last_length = [image], [move], length
            return point + self._stride * (image - point)
        self._stride = 1.0
        if length > self._last_length and len(self._images) > 1:
            # A plain step never lengthens the move, so the last extrapolation was bad: take the step it replaced.
            plain = self._images[-1]
            self.forget()
            return plain
        self._last_length = length
        self._images = [*self._images[-_MEMORY:], image]
        self._moves = [*self._moves[-_MEMORY:], move]
        if len(self._images) == 1 or not length:
            return image
        images, moves = np.array(self._images), np.array(self._moves)
        changes = moves[1:] - moves[:-1]
        gram = changes @ changes.T
        # The second term keeps the weights bounded where the moves barely change.
        gram += (1e-8 * gram.trace() + 1e-4 * length) * np.eye(len(gram))
        weights = np.linalg.solve(gram, changes @ move)
        return image - (weights @ (images[1:] - images[:-1]).reshape(len(weights), -1)).reshape(image.shape)
