"""What controllers expect of a load or a renewable. Prices are published, so they need no forecast."""

from zlib import crc32

import numpy as np

from ..base.record import Array
from ..scenarios.base import Scenario


def forecast(scenario: Scenario, truth: Array, step: int, key: str) -> Array:
    """The forecast made in `step` for its horizon. `key` names the series, so that each has errors of its own."""
    horizon = scenario.horizon_at(step)
    if scenario.forecast == "perfect":
        expected = truth[step : step + horizon]
    else:
        last_seen = max(step - 1, 0)
        seen = np.full(horizon, last_seen)
        if scenario.forecast == "previous_day":
            day = max(round(24 / scenario.step_hours), 1)
            a_day_ago = step - day + np.arange(horizon) % day
            seen = np.where(a_day_ago >= 0, a_day_ago, seen)
        expected = truth[seen]
    if scenario.forecast_error:
        draws = np.random.default_rng([scenario.seed, step, crc32(key.encode())])
        expected = expected * (1 + scenario.forecast_error * draws.uniform(-1, 1, horizon))
    return expected
