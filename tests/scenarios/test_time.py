"""Stamps, zones, clock changes, alignment and resampling."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from support.inputs import campus, load_kw, problems, read, refusal, street, tidy, write

from gridlet.schemes.loading import load

NOON = datetime(2024, 1, 13, 12)
HOUR = timedelta(hours=1)


def stamped(stamps, values=None, header="time,load"):
    return "\n".join(
        [header, *(f"{stamp},{value}" for stamp, value in zip(stamps, values or range(999), strict=False))]
    )


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M Uhr",
        "%d.%m.%y %H.%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d-%b-%Y %I %p",
        '"%a, %d %B %Y %H:%M"',
        '"%b %d, %Y, %I:%M %p"',
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M",
        "%Y%m%d%H",
        "%Y-%m-%d %H:00-%H:59",
    ],
)
def test_every_spelling_of_a_time_means_the_same(tmp_path, form):
    scenario = read(tmp_path, stamped(format(NOON + hours * HOUR, form) for hours in range(3)))
    assert (scenario.start, scenario.households[0].load_kw.values.tolist()) == (NOON, [0, 1, 2])


@pytest.mark.parametrize("per_second", [1, 1000, 10**9])
def test_unix_time_is_utc(tmp_path, per_second):
    seconds = int(NOON.replace(tzinfo=UTC).timestamp())
    text = stamped((seconds + 3600 * hours) * per_second for hours in range(3))
    assert read(tmp_path, text).start == NOON.replace(tzinfo=UTC)


@pytest.mark.parametrize(("header", "suffix"), [("time", " Europe/Berlin"), ("time", " CET"), ("time (UTC+1)", "")])
def test_a_zone_that_the_file_names_is_used(tmp_path, header, suffix):
    text = stamped((f"{NOON + hours * HOUR}{suffix}" for hours in range(3)), header=f"{header},load")
    assert read(tmp_path, text).start == datetime(2024, 1, 13, 11, tzinfo=UTC)


def test_a_spreadsheets_day_numbers_are_dates(tmp_path):
    assert read(tmp_path, stamped(["45304.5", "45304.54166667", "45304.58333333"])).start == NOON


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("date,time", lambda hour: f"13.01.2024,{hour + 1:02}:00"),
        ("date,hour", lambda hour: f"2024-01-13,{hour + 1}"),
        ("date,hour", lambda hour: f"2024-01-13,{hour}"),
        ("time", lambda hour: f"2024-01-13 {hour + 1:02}:00"),
        ("Interval End", lambda hour: datetime(2024, 1, 13) + (hour + 1) * HOUR),
        ("date,from,to", lambda hour: f"2024-01-13,{hour:02}:00,{(hour + 1) % 24:02}:00"),
    ],
)
def test_a_file_that_shows_which_end_it_stamps_begins_at_midnight(tmp_path, header, stamp):
    scenario = read(tmp_path, stamped(map(stamp, range(24)), [7, 3] * 12, f"{header},load"), steps=24)
    assert (scenario.start, scenario.households[0].load_kw.values.tolist()) == (datetime(2024, 1, 13), [7, 3] * 12)


def test_stamps_that_look_like_ends_are_asked_about_when_it_matters(tmp_path):
    text = tidy([7, 3] * 12, start=datetime(2024, 1, 13, 1))
    assert load_kw(tmp_path, text) == [7, 3, 7]
    assert "stamp: end" in refusal(read, tmp_path, text, start=NOON).fix
    assert load_kw(tmp_path, text, start=NOON, stamp="end") == [7, 3, 7]
    assert load_kw(tmp_path, text, start=NOON, stamp="start") == [3, 7, 3]


def test_day_and_month_that_cannot_be_told_apart_are_asked_about(tmp_path):
    text = stamped(f"01/02/2024 0{hour}:00" for hour in range(3))
    assert "date_order" in refusal(read, tmp_path, text).fix
    assert read(tmp_path, text, date_order="dmy").start == datetime(2024, 2, 1)
    assert read(tmp_path, text, date_order="mdy").start == datetime(2024, 1, 2)


def local_day(day, zone="Australia/Sydney"):
    """The local start of each quarter of an hour."""
    first, last = (datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)) + timedelta(days) for days in (0, 1))
    count = (last.astimezone(UTC) - first.astimezone(UTC)) // (HOUR / 4)
    return [(first.astimezone(UTC) + at * HOUR / 4).astimezone(ZoneInfo(zone)) for at in range(count + 1)]


@pytest.mark.parametrize(("day", "steps", "kwh"), [("2025-10-05", 92, 23), ("2025-04-06", 100, 25)])
def test_a_day_with_a_clock_change_has_its_true_length(tmp_path, day, steps, kwh):
    file = write(tmp_path, stamped((f"{start:%F %R}" for start in local_day(day)[:-1]), [1] * 100))
    home = {"load_kw": {"file": file, "timezone": "Australia/Sydney"}}
    scenario = load(street(home, step_minutes=15, steps=1, horizon=200))
    assert (scenario.length, scenario.households[0].load_kw.values.sum() / 4) == (steps, kwh)
    assert scenario.time_at(steps) == local_day(day)[-1]
    found = problems(load, street({"load_kw": {"file": file}}, step_minutes=15, steps=92))
    assert "timezone" in found[0].fix


@pytest.mark.parametrize("day", ["2025-10-05", "2025-04-06"])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("header", "stamp", "options"),
    [
        ("time", lambda start, end: f"{start:%F %R}", {}),
        ("time", lambda start, end: f"{start:%F %R%z}", {"timezone": None}),
        ("time", lambda start, end: f"{start:%F %R %Z}", {"timezone": None}),
        ("time", lambda start, end: f"{end:%F %R}", {"stamp": "end"}),
        ("time", lambda start, end: f"{start + HOUR / 4:%F %R}", {"stamp": "end"}),
        ("from,to", lambda start, end: f"{start:%F %R},{end:%F %R}", {}),
        ("from,to", lambda start, end: f"{start:%F %R},{start + HOUR / 4:%F %R}", {}),
        ("from,to", lambda start, end: f"{start:%F %R%z},{end:%F %R%z}", {"timezone": None}),
    ],
)
def test_the_repeated_hour_keeps_its_order(tmp_path, day, newest_first, header, stamp, options):
    times = local_day(day)
    values = [(at * 37) % 101 for at in range(len(times) - 1)]
    rows = [f"{stamp(start, end)},{value}" for start, end, value in zip(times, times[1:], values, strict=False)]
    text = "\n".join([f"{header},kWh", *rows[:: -1 if newest_first else 1]])
    options = {"timezone": "Australia/Sydney", **options}
    assert load_kw(tmp_path, text, steps=len(values), step_minutes=15, **options) == [4 * value for value in values]


def test_a_file_that_ignores_the_clock_change_is_not_forced_into_a_zone(tmp_path):
    text = tidy([1] * 6, start=datetime(2025, 10, 5))
    assert refusal(read, tmp_path, text, steps=5, timezone="Australia/Sydney").line == 4
    assert load_kw(tmp_path, text, steps=6, timezone="+10:00") == [1] * 6


def two_files(tmp_path, load_options, price_options, **keys):
    load_file = write(tmp_path, tidy([5, 1, 4, 2, 3, 0], start=NOON), "load.csv")
    price_file = write(tmp_path, tidy([15, 11, 14, 12, 13, 10], start=NOON), "price.csv")
    scenario = load(campus({"file": load_file, **load_options}, {"file": price_file, **price_options}, **keys))
    return scenario.microgrids[0].load_kw.values.tolist(), scenario.grid.import_price.values.tolist()


def test_series_in_different_zones_are_aligned_by_the_instant(tmp_path):
    zones = {"timezone": "UTC"}, {"timezone": "Europe/Helsinki"}
    assert two_files(tmp_path, *zones) == ([5, 1, 4], [14, 12, 13])
    assert two_files(tmp_path, *zones, start="2024-01-13 14:00+01:00") == ([1, 4, 2], [12, 13, 10])
    assert "offset" in refusal(two_files, tmp_path, *zones, start="2024-01-13 13:00").fix


def test_a_file_without_a_zone_is_not_guessed_beside_one_with_a_zone(tmp_path):
    assert "add timezone" in refusal(two_files, tmp_path, {}, {"timezone": "UTC"}).fix
    assert two_files(tmp_path, {"start": "2024-01-13 13:00"}, {"timezone": "UTC"}) == ([1, 4, 2], [15, 11, 14])


def test_a_start_outside_the_file_names_the_period_that_it_has(tmp_path):
    problem = refusal(read, tmp_path, tidy([1, 2, 3]), start="2023-01-01 00:00")
    assert "2024-01-13 00:00 to 2024-01-13 03:00" in problem.message


def test_resampling_keeps_energy(tmp_path):
    text = tidy([3, 6, 9], 20, header="time,kWh")
    assert load_kw(tmp_path, text, steps=2, step_minutes=30) == pytest.approx([12, 24])
    assert load_kw(tmp_path, text, steps=6, step_minutes=10) == pytest.approx([9, 9, 18, 18, 27, 27])
    assert load_kw(tmp_path, text, steps=1, step_minutes=20, start="2024-01-13 00:10") == pytest.approx([13.5])


def test_a_resolution_may_change_within_a_file(tmp_path):
    text = tidy([4] * 12, header="time,kWh") + tidy([1] * 48, 15, NOON, header="")
    assert load_kw(tmp_path, text, steps=24) == [4] * 24


def test_a_loggers_jitter_is_no_hole_and_loses_no_energy(tmp_path):
    stamps = [NOON + at * HOUR / 4 + timedelta(seconds=late) for at, late in enumerate([0, 3, -2, 1, 0, 2, 1, 0])]
    assert sum(load_kw(tmp_path, stamped(stamps, [2, 1] * 4, "time,kWh"), steps=2)) == pytest.approx(12)


def test_energy_at_irregular_times_is_refused(tmp_path):
    stamps = [NOON + timedelta(minutes=minutes) for minutes in (0, 60, 80, 120, 180, 240, 300)]
    assert problems(read, tmp_path, stamped(stamps, [2, 1] * 4, "time,kWh"))[0].line == 4


def test_the_horizon_shrinks_to_the_shortest_series(tmp_path):
    homes = {"load_kw": 1}, {"load_kw": [1, 2, 3, 4, 5, 6]}, {"load_kw": {"file": write(tmp_path, tidy([1] * 5))}}
    scenario = load(street(*homes, horizon=10))
    assert [len(home.load_kw.values) for home in scenario.households] == [scenario.length] * 3 == [5] * 3
    assert load(street(*homes, horizon=2)).length == 4
