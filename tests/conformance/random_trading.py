"""Random networks of trading microgrids, for `answers.py`."""

from conformance.random_dispatch import grid_faults, loss, network, scale

__all__ = ["grid_faults", "loss", "scale", "scenario"]


def scenario(draw, sites):
    steps = draw.randint(2, 6)
    horizon = steps if draw.random() < 0.85 else draw.randint(1, steps)
    return {"scheme": "trading", **network(draw, sites, steps, horizon)}
