"""Anderson acceleration: a better next point for a fixed-point iteration, from its last few."""

import numpy as np

from ...base.record import Array

_MEMORY = 8


class Anderson:
    """Extrapolates a fixed-point iteration from its last few steps."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Call this whenever the iteration's map changes."""
        self._images: list[Array] = []
        self._moves: list[Array] = []
        self._last_length = np.inf

    def next_point(self, point: Array, image: Array) -> Array:
        """Where to go on from, given that the plain iteration takes `point` to `image`."""
        move = (image - point).ravel()
        length = float(move @ move)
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
