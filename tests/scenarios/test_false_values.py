"""Numbers that are no measurements: a spike in a counter, and −9999 for a missing value."""

import pytest
from support.inputs import campus, load_kw, problems, read, refusal, street, tidy, write

from gridlet.scenarios.series.assumptions import assumptions
from gridlet.scenarios.writing.saving import save
from gridlet.schemes.loading import load


@pytest.mark.parametrize(
    ("readings", "lines"),
    [
        ([400, 401, 402, 9120, 404, 405, 406], [5]),
        ([400, 9120, 402, 403, 404, 405, 406], [3]),
        ([400, 401, 9120, 9121, 404, 405, 406], [4, 5]),
        ([400, 8000, 402, 403, 9120, 405, 406], [3, 6]),
        ([400, 401, 402, 450, 404, 405, 406], [5]),
        ([400, 401, 402, 405.5, 404, 405, 406], [5]),
        ([0, 1, 2, 65000, 4, 5, 6], [5]),
        ([0, 65000, 2, 3, 4, 5, 6], [3]),
        ([400, 401, 402, 4294967.295, 404, 405, 406], [5]),
        ([400, 401, -9999, 403, 404, 405, 406], [4]),
    ],
)
def test_a_spike_in_a_counter_is_a_hole(tmp_path, readings, lines):
    found = problems(read, tmp_path, tidy(readings), steps=6, cumulative=True)
    assert [problem.line for problem in found] == lines
    assert load_kw(tmp_path, tidy(readings), steps=6, cumulative=True, fill="linear") == pytest.approx([1] * 6)


def test_a_spike_in_an_idle_counter_or_in_the_last_reading_is_a_hole(tmp_path):
    assert "leaps to 9120" in refusal(read, tmp_path, tidy([400, 400, 9120, 400]), cumulative=True).message
    assert refusal(read, tmp_path, tidy([400, 401, 402, 403, 9120]), steps=4, cumulative=True).line == 6


@pytest.mark.parametrize(
    ("readings", "kw"),
    [
        ([0, 0, 5, 5, 0, 0, 4], [0, 5, 0, 0, 0, 4]),
        ([0, 1, 3, 6, 0, 1, 3], [1, 2, 3, 0, 1, 2]),
        ([1, 2, 4, 8, 1, 3, 5], [1, 2, 4, 1, 2, 2]),
        ([400, 400.25, 400.5, 411.5, 411.75, 412, 412], [0.25, 0.25, 11, 0.25, 0.25, 0]),
    ],
)
def test_a_daily_reset_and_a_busy_hour_are_no_spikes(tmp_path, readings, kw):
    assert load_kw(tmp_path, tidy(readings), steps=6, cumulative=True) == kw


@pytest.mark.parametrize(
    "word", ["-9999", "-999", "-9999.0", "-999.9", "-99999", "-99", "9999", "999999", "65535", "-32768"]
)
def test_a_sentinel_is_a_hole(tmp_path, word):
    problem = refusal(read, tmp_path, tidy([1.5, word, 2.5]))
    assert (problem.line, "missing: []" in problem.fix) == (3, True)
    assert load_kw(tmp_path, tidy([1.5, word, 2.5]), fill="linear") == [1.5, 2, 2.5]
    assert load_kw(tmp_path, tidy([1.5, word, 2.5]), missing=[]) == [1.5, float(word), 2.5]


def test_a_sentinel_is_found_among_watts_prices_and_decimal_commas(tmp_path):
    assert load_kw(tmp_path, tidy([12000, -9999, 14000], header="time,W"), fill="linear") == [12, 13, 14]
    text = tidy(["1.250", "-9999", "1.750"]).replace(",", ";").replace(".", ",")
    assert load_kw(tmp_path, text, fill="linear") == [1.25, 1.5, 1.75]
    assert refusal(load, campus(import_price={"file": write(tmp_path, tidy([-20, -9999, 80]))})).line == 3


@pytest.mark.parametrize("values", [[8000, 9999, 7000], [-800, -999, 300], [999, 999, 999], [-50, -99, 20]])
def test_such_a_number_among_its_like_is_a_value(tmp_path, values):
    assert load_kw(tmp_path, tidy(values)) == values


def test_a_prohibitive_price_is_a_value(tmp_path):
    scenario = load(campus(import_price={"file": write(tmp_path, tidy([0.2, 999, 0.3]))}))
    assert scenario.grid.import_price.values.tolist() == [0.2, 999, 0.3]


def test_missing_names_a_files_own_sentinel(tmp_path):
    assert load_kw(tmp_path, tidy([1, -1, 3]), missing=-1, fill="linear") == [1, 2, 3]


def test_a_saved_scenario_keeps_every_number(tmp_path):
    save(load(street({"load_kw": [1, -9999, 99999]})), tmp_path)
    assert load(tmp_path / "scenario.yaml").households[0].load_kw.values.tolist() == [1, -9999, 99999]


@pytest.mark.parametrize("watts", [[40, 999, 50], [300, 9999, 400], [300, -99, 20], [300, -999, -400]])
def test_such_a_number_that_a_home_can_reach_stays_a_value_and_is_said(tmp_path, watts):
    text = tidy(watts, header="time,load (W)")
    assert load_kw(tmp_path, text, fill="linear") == [value / 1000 for value in watts]
    (said,) = assumptions(read(tmp_path, text))
    assert f"missing: [{watts[1]}]" in said
    assert not assumptions(read(tmp_path, text, missing=[]))


@pytest.mark.parametrize("watts", [[-2, -999, 300], [300, -9999, -400], [300, 65535, 400]])
def test_other_sentinels_among_watts_are_holes(tmp_path, watts):
    assert refusal(read, tmp_path, tidy(watts, header="time,load (W)")).line == 3


def test_a_price_at_the_markets_floor_is_a_value(tmp_path):
    path = write(tmp_path, tidy([-20, -999, 80], header="time,$/MWh"))
    assert load(campus(import_price={"file": path})).grid.import_price.values.tolist() == [-0.02, -0.999, 0.08]


@pytest.mark.parametrize("word", ["-9998", "-888.88", "6553.5", "4294967.295"])
def test_a_lone_outlier_is_said_if_the_run_uses_it(tmp_path, word):
    text = tidy([1, 2, 3, 2, word, 1], header="time,kW")
    (said,) = assumptions(read(tmp_path, text, steps=6))
    assert f"missing: [{word}]" in said
    assert not assumptions(read(tmp_path, text, steps=3))


def test_a_charger_that_wakes_up_is_no_leap_of_its_counter(tmp_path):
    text = tidy([0, 0.002, 0.004, 0.006, 11.006, 11.008, 11.01], header="time,kWh")
    assert load_kw(tmp_path, text, steps=6, cumulative=True) == pytest.approx([0.002] * 3 + [11] + [0.002] * 2)


def test_a_leap_of_megawatts_is_a_hole_also_in_a_counter_that_stands_high(tmp_path):
    text = tidy([12000, 12001, 12002, 12003, 15003], header="time,kWh")
    assert refusal(read, tmp_path, text, steps=4, cumulative=True).line == 6
