"""A pandas Series with a time index is resampled by it."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import gridlet


def series(values, start="2025-06-01 00:00", freq="15min", **options):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=freq, **options), dtype=float)


def street(load_kw, pv_kw=0, **keys):
    homes = [{"name": "home", "load_kw": load_kw, "pv_kw": pv_kw}]
    return gridlet.load(
        {"scheme": "islanding", "step_minutes": 60, "steps": 2, "horizon": 1, "households": homes} | keys
    )


def values(scenario, key="load_kw"):
    return getattr(scenario.households[0], key).values.tolist()


QUARTERS = series([1, 1, 1, 1, 5, 5, 5, 5])


@pytest.mark.parametrize(
    "given",
    [
        QUARTERS,
        QUARTERS.to_period(),
        QUARTERS.tz_localize("Asia/Tokyo"),
        QUARTERS.set_axis(QUARTERS.index - QUARTERS.index[0]),
    ],
    ids=["times", "periods", "a zone", "durations"],
)
def test_quarter_hours_become_the_means_of_their_hours(given):
    assert values(street(given)) == [1, 5]
    assert values(gridlet.load(street(0), changes={"households.home.load_kw": given})) == [1, 5]


def test_longer_intervals_are_held_and_uneven_ones_keep_their_energy():
    assert values(street(series([2, 4], freq="2h"), steps=4)) == [2, 2, 4, 4]
    assert values(street(series([3, 6, 9], freq="40min"))) == pytest.approx([4, 8])


def test_a_series_without_a_time_index_has_one_value_a_step():
    assert values(street(QUARTERS.reset_index(drop=True))) == [1, 1]


def test_series_begin_together_at_the_start_or_with_the_latest():
    load, pv = series(range(6), freq="h"), series([10, 20, 30, 40], "2025-06-01 02:00", "h")
    together = street(load, pv)
    assert (values(together), values(together, "pv_kw"), together.start) == ([2, 3], [10, 20], datetime(2025, 6, 1, 2))
    assert values(street(load, pv, start="2025-06-01 03:00"), "pv_kw") == [20, 30]


def test_zones_are_compared_as_instants_through_a_clock_change():
    berlin = series(range(6), "2025-03-30 00:00", "h", tz="Europe/Berlin")
    utc = series([10, 20, 30], "2025-03-30 00:00", "h", tz="UTC")
    assert values(street(berlin, utc, steps=3)) == [1, 2, 3]
    assert values(street(berlin, start="2025-03-30 03:00")) == [2, 3]


def test_a_series_of_another_year_is_read_from_its_start_with_a_warning():
    with pytest.warns(UserWarning, match="load_kw lacks step 0"):
        assert values(street(QUARTERS, series([0, 0], "2026-01-01", "h"))) == [1, 5]


@pytest.mark.parametrize(
    ("given", "says"),
    [
        (QUARTERS.iloc[:7], "covers 1 step by its time index, and the run has 2 steps"),
        (QUARTERS.drop(QUARTERS.index[2]), "has a gap after 2025-06-01 00:15"),
        (QUARTERS.iloc[::-1], "must rise"),
        (QUARTERS.replace(5, np.nan), "finite"),
    ],
    ids=["short", "gap", "backwards", "NaN"],
)
def test_an_index_that_cannot_be_resampled_is_an_input_error(given, says):
    with pytest.raises(gridlet.InputError, match=says):
        street(given)


def test_the_run_keeps_the_resampled_values(tmp_path):
    run = gridlet.run(street(QUARTERS), tmp_path / "run", runtime="inline", report=False)
    assert values(run.scenario) == [1, 5]
    assert run.series()["time"].min() == pd.Timestamp("2025-06-01")
