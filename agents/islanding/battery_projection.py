"""The power schedule nearest to a target that one battery can follow, by an exact dynamic programme.

For a marginal value μ of stored energy, a step's best power and the energy it stores are piecewise linear and rising in
μ. Going forward, the state of charge is kept as such a function of μ, in knots; going backward, μ is read off.

At μ = 0 a lossy battery is free to waste energy by sharing the step between charging and discharging, so the function
jumps. The knots therefore lie on an axis that opens the jump into a gap: x ≥ 0 is μ = x, x ≤ −gap is μ = x + gap, and
within the gap μ = 0 and the battery wastes the share −x/gap of what it can.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from threading import get_ident

import numpy as np

from ...base.record import Array
from ...models.devices import Battery
from ...models.solvers.jit_cache import Binder, compiled, interpreted
from .reserve import reserve

_FAR = 1e150
_KNOTS_A_STEP = 8
# The kernel's sheet: the charge now, the first step's discharge, the reserve's step and charge, nine ratings, then the
# target and the schedule.
_STORED, _FIRST_OUT, _RESERVE, _RATINGS, _TARGET = 0, 1, 2, 4, 13


class BatteryProjection:
    """One battery's schedules. Power is positive when it charges.

    A battery below `min_kwh` charges at full power until it is back, and so does one that could not reach
    `final_kwh` or its reserve otherwise. Every state thus has a schedule.
    """

    def __init__(self, battery: Battery, step_hours: float) -> None:
        self._kernel = kernel()
        self._battery, self._hours = battery, step_hours
        self._ratings = (
            battery.capacity_kwh,
            battery.min_kwh,
            battery.charge_kw,
            battery.discharge_kw,
            battery.charge_efficiency,
            battery.discharge_efficiency,
            battery.retention(step_hours),
            step_hours,
            battery.final_kwh or 0.0,
        )
        self._steps = -1
        self._full_in: int | None = None

    def nearest(self, target_kw: Array, stored_kwh: float, full_in: int | None = None) -> Array:
        """The schedule of least squared distance to `target_kw` that fills the battery in `full_in` steps, if given."""
        if len(target_kw) != self._steps:
            self._lay_out(len(target_kw))
        if full_in != self._full_in:
            self._full_in = full_in
            self._sheet[_RESERVE:_RATINGS] = reserve(self._battery, full_in, self._steps, self._hours)
        self._sheet[_STORED] = stored_kwh
        self._target_kw[:] = target_kw
        self._solve()
        return self._power_kw.copy()

    def first_step(self, schedule_kw: Array, stored_kwh: float) -> tuple[float, float]:
        """The charge and discharge that begin the schedule nearest to `schedule_kw`, wasting only what it has to."""
        power_kw = float(self.nearest(schedule_kw, stored_kwh)[0])
        discharge_kw = float(self._sheet[_FIRST_OUT])
        return max(power_kw + discharge_kw, 0.0), discharge_kw

    def _lay_out(self, steps: int) -> None:
        self._steps = steps
        self._full_in = None
        self._sheet: Array = np.zeros(_TARGET + 2 * steps)
        self._sheet[_RATINGS:_TARGET] = self._ratings
        self._target_kw: Array = self._sheet[_TARGET : _TARGET + steps]
        self._power_kw: Array = self._sheet[_TARGET + steps :]
        self._scratch: Array = _scratch(steps, get_ident())
        self._solve: Callable[[], None] = self._kernel(self._sheet, self._scratch)


@lru_cache(8)
def _scratch(steps: int, thread: int) -> Array:
    """Nothing in it outlasts a solve, so a thread's batteries share it, and find it in the processor's cache."""
    return np.empty(2 * (_KNOTS_A_STEP * steps + 1) + 2 * steps + _KNOTS_A_STEP)


@cache
def kernel() -> Binder:
    """The programme, compiled by numba; where numba is missing, the same code as plain Python."""
    try:
        return compiled(_project, (_clip, _rescale, _respond, _insert_knots, _crossing))
    except ImportError:
        return interpreted(_project)


def _clip(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high


def _rescale(x: float, factor: float, gap: float) -> float:
    """The point of the axis at which μ is `factor` times what it is at `x`."""
    within = _clip(x, -gap, 0.0)
    return _clip(within + (x - within) * factor, -_FAR, _FAR)


def _respond(x: float, target: float, limits: tuple[float, float, float, float, float, float]) -> tuple[float, float]:
    """A step's best power at `x`, and how much of it is discharge."""
    most_in, most_out, gain_in, drain_out, gain_shared, per_gap = limits
    mu_above = _clip(x, 0.0, _FAR)
    mu_below = _clip(x + (most_in + most_out), -_FAR, 0.0)
    alone_out = _clip(-target - mu_above * drain_out, 0.0, most_out)
    alone = _clip(target + mu_above * gain_in, 0.0, most_in) - alone_out
    shared = _clip(target + mu_below * gain_shared, -most_out, most_in)
    shared_out = (most_in - shared) * most_out * per_gap
    wasting = _clip(-x * per_gap, 0.0, 1.0)
    return alone + wasting * (shared - alone), alone_out + wasting * (shared_out - alone_out)


def _insert_knots(xs: Array, kwh: Array, first: int, end: int, new: Array, count: int) -> None:
    """Merges `count` rising points into the knots `first` to `end`, from the right, leaving the function as it is."""
    old = end - 1
    for left in range(count - 1, -1, -1):
        x = new[left]
        while old >= first and xs[old] > x:
            xs[old + left + 1], kwh[old + left + 1] = xs[old], kwh[old]
            old -= 1
        slot = old + left + 1
        if old < first:
            kwh[slot] = kwh[slot + 1]
        elif slot == end + count - 1:
            kwh[slot] = kwh[old]
        else:
            span = xs[slot + 1] - xs[old]
            kwh[slot] = kwh[old] + ((kwh[slot + 1] - kwh[old]) * (x - xs[old]) / span if span > 0 else 0.0)
        xs[slot] = x


def _crossing(xs: Array, kwh: Array, left: int, level: float) -> float:
    """Where the function passes `level` between knot `left` and the next."""
    x: float = xs[left] + (xs[left + 1] - xs[left]) * (level - kwh[left]) / (kwh[left + 1] - kwh[left])
    return x


def _project(sheet: Array, work: Array) -> None:
    steps = (len(sheet) - _TARGET) // 2
    stored, ratings, target_kw, power_kw = sheet[_STORED], sheet[_RATINGS:], sheet[_TARGET:], sheet[_TARGET + steps :]
    capacity, least, most_in, most_out = ratings[0], ratings[1], ratings[2], ratings[3]
    gain_in, drain_out, retention, hours = ratings[4], 1 / ratings[5], ratings[6], ratings[7]
    final, gap = ratings[8], most_in + most_out
    if gap == 0 or steps == 0:
        for step in range(steps):
            power_kw[step] = 0.0
        sheet[_FIRST_OUT] = 0.0
        return
    gain_shared = (gain_in * most_in + drain_out * most_out) / gap
    limits = (most_in, most_out, gain_in, drain_out, gain_shared, 1 / gap)
    growth = 1 / max(retention, 1 / _FAR)
    size = _KNOTS_A_STEP * steps + 1
    xs, kwh, new = work[:size], work[size : 2 * size], work[2 * size + 2 * steps :]
    empty_at, full_at = work[2 * size : 2 * size + steps], work[2 * size + steps : 2 * size + 2 * steps]
    first, end = 0, 1
    xs[0], kwh[0] = 0.0, stored

    for step in range(steps):
        target = target_kw[step]
        # Loops over whole slices are the ones that numba vectorises.
        live_xs = xs[first:end]
        for knot in range(len(live_xs)):
            live_xs[knot] = _rescale(live_xs[knot], growth, gap)

        count = 0
        for mu in ((-most_out - target) / gain_shared, (most_in - target) / gain_shared):
            new[count] = mu - gap
            count += mu < 0
        # The gap's ends are knots already, unless the battery's range has cut them off.
        for x in (-gap, 0.0):
            new[count] = x
            count += not xs[first] <= x <= xs[end - 1]
        for mu in (
            (-most_out - target) / drain_out,
            -target / drain_out,
            -target / gain_in,
            (most_in - target) / gain_in,
        ):
            new[count] = mu
            count += mu > 0
        _insert_knots(xs, kwh, first, end, new, count)
        end += count

        live_xs, live_kwh = xs[first:end], kwh[first:end]
        for knot in range(len(live_xs)):
            power, out = _respond(live_xs[knot], target, limits)
            live_kwh[knot] = retention * live_kwh[knot] + hours * (gain_in * power + (gain_in - drain_out) * out)

        floor = max(least, final if step == steps - 1 else 0.0, sheet[_RESERVE + 1] if step == sheet[_RESERVE] else 0.0)
        floor = min(floor, kwh[end - 1])
        empty_at[step], full_at[step] = -_FAR, _FAR
        if kwh[first] < floor:
            while kwh[first + 1] < floor:
                first += 1
            empty_at[step] = xs[first] = _crossing(xs, kwh, first, floor)
            kwh[first] = floor
        ceiling = max(capacity, kwh[first])
        if kwh[end - 1] > ceiling:
            while kwh[end - 2] > ceiling:
                end -= 1
            full_at[step] = xs[end - 1] = _crossing(xs, kwh, end - 2, ceiling)
            kwh[end - 1] = ceiling

    x = 0.0
    for step in range(steps - 1, -1, -1):
        x = _clip(x, empty_at[step], full_at[step])
        power_kw[step], sheet[_FIRST_OUT] = _respond(x, target_kw[step], limits)
        x = _rescale(x, retention, gap)
