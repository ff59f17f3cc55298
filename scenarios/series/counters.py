"""Energy counters: the rates between their readings, and the signs that a column is one."""

import re

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from .timestamps import HOUR
from .units import words_of

_COUNTER = re.compile(r"today|daily|total|cumul|counter|reading|register|stand\b|state|index")
_LONGEST_GLITCH = 50
_CHARGER_KW = 150


def counter_rates(readings: Array, times: Array, per_kwh: float) -> tuple[Array, NDArray[np.bool_]]:
    """The mean rate per hour between readings, and which readings leap or fall in a way that no reset explains.

    A counter that starts again from zero has counted its new reading since. Readings that are NaN, or that drop out
    or leap up and come back, are bridged; the rate is NaN across a fall or a leap that lasts. `per_kwh` of the
    counter's unit make a kWh.
    """
    wrong = np.zeros(len(readings), bool)
    known = np.flatnonzero(np.isfinite(readings))
    if len(known) < 2:
        return np.full(len(readings) - 1, np.nan), wrong
    spikes = _spikes(readings[known], times[known])
    wrong[known[spikes]] = True
    known = known[~spikes]
    values, hours = readings[known], np.diff(times[known]) / HOUR
    gains = np.diff(values)
    dropped = gains < 0
    ordinary = (gains / hours)[_is_ordinary(values)]
    plausible = 10 * ordinary.max() if len(ordinary) else np.inf
    resume = 0
    for at in np.flatnonzero(dropped).tolist():
        if at < resume:
            continue
        is_reset = 0 <= values[at + 1] <= min(values[at] / 2, plausible * hours[at])
        back = _back_at(values, at)
        if back > at + 1 and (not is_reset or gains[back - 1] > plausible * hours[back - 1]):
            wrong[known[at + 1 : back]] = True
            gains[at:back] = (values[back] - values[at]) * hours[at:back] / hours[at:back].sum()
            resume = back
        elif is_reset:
            gains[at] = values[at + 1]
        else:
            wrong[known[at + 1]] = True
            gains[at] = np.nan
    if (leap := _lasting_leap(values, gains / hours / per_kwh)) is not None:
        wrong[known[leap + 1]] = True
        gains[leap] = np.nan
    rates = np.full(len(readings) - 1, np.nan)
    rates[known[0] : known[-1]] = np.repeat(gains / hours, np.diff(known))
    return rates, wrong


def _is_ordinary(values: Array) -> NDArray[np.bool_]:
    """The leap back from a drop-out is no ordinary gain, however long the drop-out lasted."""
    gains = np.diff(values)
    is_ordinary: NDArray[np.bool_] = (gains > 0) & (values[:-1] > 0) & ~np.append(False, gains[:-1] < 0)
    return is_ordinary


def _back_at(values: Array, at: int) -> int:
    """The first reading after `at` that is as high again; `at + 1` if none comes soon."""
    return at + 1 + int(np.argmax(values[at + 1 : at + _LONGEST_GLITCH] >= values[at]))


def _spikes(values: Array, times: Array) -> NDArray[np.bool_]:
    """Readings that leap up, after which the counter goes on from where it was."""
    rates = np.diff(values) / np.diff(times)
    candidates = []
    for last in np.flatnonzero(rates < 0).tolist():
        earliest = max(last - _LONGEST_GLITCH, 0)
        below = np.flatnonzero(values[earliest:last] <= values[last + 1])
        if len(below):
            candidates.append((earliest + int(below[-1]), last))
    is_ordinary = _is_ordinary(values)
    is_ordinary[[before for before, _ in candidates]] = False
    plausible = 10 * rates[is_ordinary].max() if is_ordinary.any() else 0.0
    spikes = np.zeros(len(values), bool)
    for before, last in candidates:
        old, new = values[before], values[last + 1]
        if old > new / 2 and new > values[last] / 2:
            # No reset, so either these readings are too high or the next too low. The fewer are taken to be wrong.
            back = _back_at(values, last)
            is_spike = rates[before] > plausible > 0 or last - before < (back - last - 1 or _LONGEST_GLITCH)
            is_spike = is_spike and (rates[before] > plausible or last - before <= 2)
        else:
            # A counter that is reset every day also comes back to where it was, but that is near zero.
            is_spike = rates[before] > plausible if old > new / 2 else rates[before] > 10 * plausible > 0
        spikes[before + 1 : last + 1] |= is_spike
    return spikes


def _lasting_leap(values: Array, rates_kw: Array) -> int | None:
    """Where the counter gains a thousand times its next highest rate, and more than a charger that wakes up would."""
    rising = np.flatnonzero(rates_kw > 0)
    if len(rising) < 4:
        return None
    second, highest = rising[np.argsort(rates_kw[rising])[-2:]].tolist()
    # Half of all that the counter had counted is a further sign.
    least_kw = _CHARGER_KW if values[highest + 1] > 1.5 * values[highest] else 10 * _CHARGER_KW
    return highest if rates_kw[highest] > max(1000 * rates_kw[second], least_kw) else None


def keeps_rising(readings: Array, header: str, *, is_energy: bool) -> bool:
    """Whether a column is surely a counter."""
    known = readings[np.isfinite(readings)]
    gains = np.diff(known)
    rises, falls = np.count_nonzero(gains > 0), np.count_nonzero(gains < 0)
    if rises < 3 or rises < 6 * falls:
        return False
    is_far_up = np.median(known) > 50 * np.median(gains[gains > 0]) and rises >= 20 * falls
    only_resets = (known[1:][gains < 0] <= known[:-1][gains < 0] / 2).all()
    is_named = _COUNTER.search(words_of(header)) or (is_energy and rises >= 48 * (falls + 1))
    return bool(is_far_up or (only_resets and is_named))


def may_be_at_rest(readings: Array, header: str) -> bool:
    """Whether a column stays high and hardly ever falls, as a counter does that has little to count."""
    known = readings[np.isfinite(readings)]
    gains = np.diff(known)
    rises, falls = np.count_nonzero(gains > 0), np.count_nonzero(gains < 0)
    if not len(gains) or 3 * falls > rises or (level := float(np.median(known))) <= 0:
        return False
    if _COUNTER.search(words_of(header)) and not falls:
        return True
    if rises:
        return bool(level > 50 * np.median(gains[gains > 0]))
    # A constant that somebody typed is a round number, and rarely as high as a counter gets.
    return level >= 1000 or (level >= 10 and level != float(f"{level:.3g}"))
