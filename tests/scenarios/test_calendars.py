"""Times as markets and models write them: numbered hours, ranges, dates in parts, and typical years."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from support.inputs import campus, load_kw, problems, read, refusal, street, tidy, write

from gridlet.scenarios.series.assumptions import assumptions
from gridlet.schemes.loading import load

HOUR = timedelta(hours=1)
SHORT, LONG = date(2025, 3, 30), date(2025, 10, 26)
MADRID = {"timezone": "Europe/Madrid", "unit": "kW"}


def wavy(count):
    return [(at * 37) % 101 + 1 for at in range(count)]


def lines(header, stamps, separator=","):
    stamps = list(stamps)
    rows = [f"{stamp}{separator}{value}" for stamp, value in zip(stamps, wavy(len(stamps)), strict=True)]
    return "\n".join(filter(None, [header, *rows]))


def numbered(day, numbers, usual=range(1, 25), form="{0:%d/%m/%Y},{1}"):
    """The day with these numbers, between two ordinary ones."""
    days = ((day - timedelta(1), usual), (day, numbers), (day + timedelta(1), usual))
    return [form.format(one, number) for one, own in days for number in own]


@pytest.mark.parametrize(
    ("day", "numbers", "usual"),
    [
        (SHORT, range(1, 24), range(1, 25)),
        (SHORT, range(23), range(24)),
        (SHORT, [1, 2, *range(4, 25)], range(1, 25)),
        (SHORT, [1, *range(3, 25)], range(1, 25)),
        (SHORT, [0, 1, *range(3, 24)], range(24)),
        (SHORT, range(1, 47), range(1, 49)),
        (SHORT, range(1, 93), range(1, 97)),
        (LONG, range(1, 26), range(1, 25)),
        (LONG, range(25), range(24)),
        (LONG, [1, 2, 3, *range(3, 25)], range(1, 25)),
        (LONG, [1, 2, 3, 25, *range(4, 25)], range(1, 25)),
        (LONG, range(1, 51), range(1, 49)),
        (LONG, range(1, 101), range(1, 97)),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_numbered_periods_follow_each_other_through_a_clock_change(tmp_path, day, numbers, usual, order):
    header, *rows = lines("Date,Period,load", numbered(day, numbers, usual)).splitlines()
    text, minutes = "\n".join([header, *rows[::order]]), 1440 / len(usual)
    assert load_kw(tmp_path, text, steps=len(rows), step_minutes=minutes, **MADRID) == wavy(len(rows))


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("Data,Ora,PUN", "{0:%Y%m%d},{1}", {}),
        ("Settlement Date,SettlementPeriod,load", "{0:%d-%b-%Y},{1}", {}),
        ("OPR_DT,OPR_HR,load", "{0:%F},{1}", {"stamp": "end"}),
        ("Año,Mes,Día,Hora,load", "{0:%Y,%m,%d},{1}", {}),
        ("CUPS,Fecha,Hora,load", "ES1,{0:%Y/%m/%d},{1:02}:00", {}),
        ("Date,Hour,load", "{0:%F},H{1:02}", {}),
        ("Date,Time,load", "{0:%F},{1}", {}),
        ("Év,Hónap,Nap,Óra,load", "{0:%Y,%m,%d},{1}", {}),
        ("MARGINAL", "{0:%Y,%m,%d},{1}", {}),
        ("", "{0:%Y%m%d},{1}", {}),
        ("", "{0:%d.%m.%Y},{1}", {}),
    ],
)
@pytest.mark.parametrize(("day", "hours"), [(SHORT, 23), (LONG, 25)])
def test_noon_is_found_on_a_day_with_a_clock_change(tmp_path, header, form, options, day, hours):
    text = lines(header, numbered(day, range(1, hours + 1), form=form))
    found = load_kw(tmp_path, text, start=f"{day} 12:00", **MADRID, **options)
    assert found == wavy(72)[hours + 12 : hours + 15]


@pytest.mark.parametrize(("day", "hours"), [(SHORT, 23), (LONG, 25)])
def test_a_day_with_a_clock_change_may_be_all_of_a_file_or_one_row(tmp_path, day, hours):
    text = lines("Fecha,Hora,load", (f"{day},{hour + 1}" for hour in range(hours)))
    assert load_kw(tmp_path, text, steps=hours, **MADRID) == wavy(hours)
    values = iter(wavy(hours + 24))
    rows = [
        ",".join([str(one), *(str(next(values)) if at < count else "" for at in range(25))])
        for one, count in ((day, hours), (day + timedelta(1), 24))
    ]
    text = "\n".join([",".join(["date", *(f"H{at + 1}" for at in range(25))]), *rows])
    assert load_kw(tmp_path, text, steps=hours + 24, **MADRID) == wavy(hours + 24)


@pytest.mark.parametrize(("day", "hours", "start"), [(SHORT, 23, "12:00"), (SHORT, 23, "00:00"), (LONG, 25, "00:00")])
def test_such_a_day_asks_for_the_zone(tmp_path, day, hours, start):
    text = lines("Date,Hour,load", numbered(day, range(1, hours + 1)))
    found = refusal(read, tmp_path, text, steps=3 if start == "12:00" else 30, start=f"{day} {start}")
    assert "add timezone" in found.fix


def test_hour_25_of_an_ordinary_day_is_refused(tmp_path):
    text = lines("Date,Hour,load", numbered(date(2025, 6, 15), range(1, 26)))
    assert refusal(read, tmp_path, text, **MADRID).line == 50


def test_hours_that_begin_late_in_the_day_are_an_assumption(tmp_path):
    text = lines("Date,Hour,kW", (f"2025-06-15,{hour}" for hour in range(6, 12)))
    assert (read(tmp_path, text).start.hour, read(tmp_path, text, stamp="end").start.hour) == (6, 5)
    assert "stamp: end" in assumptions(read(tmp_path, text))[0]


def spring(form, filler, minutes=60):
    """Six hours on the clock, with `filler` in the third."""
    starts = [datetime(2025, 3, 30) + timedelta(minutes=at) for at in range(0, 360, minutes)]
    values = iter(wavy(99))
    return "\n".join(
        f"{form.format(start, start + timedelta(minutes=minutes))},{filler if start.hour == 2 else next(values)}"
        for start in starts
    )


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("filler", ["", "N/A", "-", "n/e"])
@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("MTU (CET/CEST)", "{:%d.%m.%Y %R} - {:%d.%m.%Y %R}", {}),
        ("MTU", "{:%d.%m.%Y %R} - {:%d.%m.%Y %R} (CET/CEST)", {}),
        ("time", "{:%F %R}", {"timezone": "Europe/Oslo"}),
    ],
)
def test_an_empty_row_for_the_skipped_hour_is_no_hole(tmp_path, minutes, filler, header, form, options):
    steps = 300 // minutes
    scenario = read(tmp_path, f"{header},kW\n{spring(form, filler, minutes)}", steps, minutes, **options)
    assert scenario.start == datetime(2025, 3, 29, 23, tzinfo=UTC)
    assert scenario.households[0].load_kw.values.tolist() == wavy(steps)


def test_the_skipped_hour_gets_advice_that_keeps_summer_times_right(tmp_path):
    assert "add timezone" in refusal(read, tmp_path, "time,kW\n" + spring("{:%F %R}", ""), steps=5).fix
    found = refusal(read, tmp_path, "time,kW\n" + spring("{:%F %R}", 0), steps=5, timezone="Europe/Oslo")
    assert found.fix.startswith("if the row only fills the gap, empty or remove it")


def test_rows_may_name_their_zone_only_around_the_change(tmp_path):
    ranges = [
        "00:00 - 01:00",
        "01:00 - 02:00 (CEST)",
        "02:00 (CEST) - 02:00 (CET)",
        "02:00 (CET) - 03:00 (CET)",
        "03:00 - 04:00",
    ]
    stamps = [" - ".join(f"26/10/2025 {end}" for end in one.split(" - ")) for one in ranges]
    assert load_kw(tmp_path, lines("MTU (CET/CEST),kW", stamps), steps=5) == wavy(5)


@pytest.mark.parametrize(
    ("zone", "offset"),
    [
        (" (CET/CEST)", 2),
        (" (EET/EEST)", 3),
        (" (UTC)", 0),
        (" CEST", 2),
        (" +02:00", 2),
        (" (Europe/Lisbon)", 1),
        (" [GMT/BST]", 1),
    ],
)
def test_a_range_may_be_followed_by_its_zone(tmp_path, zone, offset):
    stamps = [f"17.06.2025 0{hour}:00 - 17.06.2025 0{hour + 1}:00{zone}" for hour in range(3)]
    assert read(tmp_path, lines("period,kW", stamps)).start == datetime(2025, 6, 17, tzinfo=UTC) - offset * HOUR


@pytest.mark.parametrize(
    "form",
    [
        "{0},{1:02} - {3:02}",
        "{0},{1:02}\xa0-\xa0{3:02}",
        "{0},{1}-{2}",
        "{0},{1:02}–{2:02}h",
        "{0},{1:02}.00-{2:02}.00",
        "{0} {1:02} - {3:02}",
        "{0} {1:02}-{2:02}",
    ],
)
def test_a_range_of_bare_hours_is_a_time(tmp_path, form):
    stamps = [form.format(f"{day}-02-2025", hour, hour + 1, (hour + 1) % 24) for day in (17, 18) for hour in range(24)]
    scenario = read(tmp_path, lines("Date,Hours,kW" if "," in form else "time,kW", stamps), steps=48)
    assert (scenario.start, scenario.households[0].load_kw.values.tolist()) == (datetime(2025, 2, 17), wavy(48))


def test_bare_hours_may_repeat_in_autumn_and_may_be_names(tmp_path):
    stamps = [f"26-10-2025,{hour:02} - {hour + 1:02}" for hour in (0, 1, 2, 2, 3)]
    assert load_kw(tmp_path, lines(",Hours,kW", stamps), steps=5, timezone="Europe/Oslo") == wavy(5)
    stamps = [f"2025-02-17 0{hour}:00,{line}" for line in ("1-2", "2-3") for hour in range(3)]
    assert load_kw(tmp_path, lines("time,line,kW", stamps), column="2-3") == wavy(6)[3:]


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
        ("Source,Elevation\nModel,12\nYear,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
        ("Jour,Mois,Année,Heure,Minute", "%d,%m,%Y,%H,%M"),
        ("YYYY,MM,DD,HH,mm", "%Y,%m,%d,%H,%M"),
        ("Y,M,D,H,Min", "%Y,%m,%d,%H,%M"),
        ("YEAR,DOY,HR,MN", "%Y,%j,%H,%M"),
        ("Jaar,Maand,Dag,Tijd", "%y,%b,%d,%H:%M"),
        ("Date,Hour,Minute", "%F,%H,%M"),
        (None, "%Y,%m,%d,%H,%M"),
        (None, "%Y%m%d,%H%M"),
        ("Év,Hónap,Nap,Óra,Perc", "%Y,%m,%d,%H,%M"),
        ("year,month,day,hour,minute,second", "%Y,%m,%d,%H,%M,%S"),
        ("time", "%Y%m%d:%H%M"),
    ],
)
def test_a_time_may_come_in_parts(tmp_path, header, form):
    start = datetime(2024, 12, 31, 22)
    text = lines(header and f"{header},load", (format(start + at * HOUR / 4, form) for at in range(16)))
    scenario = read(tmp_path, text, steps=4)
    assert scenario.start == start
    assert scenario.households[0].load_kw.values.tolist() == np.reshape(wavy(16), (4, 4)).mean(axis=1).tolist()


def test_month_and_day_may_be_named_by_their_initials(tmp_path):
    text = lines("M,D,H,kW", (f"2,17,{hour}" for hour in range(24)))
    assert load_kw(tmp_path, text, steps=2, start="2025-02-17 05:00") == wavy(7)[5:]


def test_hours_from_one_may_have_quarters_or_minutes(tmp_path):
    for name, parts in (("Delivery Interval", (1, 2, 3, 4)), ("Minute", (15, 30, 45, 60)), ("Minute", (0, 15, 30, 45))):
        stamps = [f"2025-02-17,{hour},{part}" for hour in range(1, 25) for part in parts]
        scenario = read(tmp_path, lines(f"Delivery Date,Delivery Hour,{name},kW", stamps), 96, 15)
        assert (scenario.start, scenario.households[0].load_kw.values.tolist()) == (datetime(2025, 2, 17), wavy(96))


@pytest.mark.parametrize(("header", "form"), [("Hour,Minute", "%H,%M"), ("Tag,Stunde,Minute", "%d,%H,%M")])
def test_hours_and_minutes_need_no_date(tmp_path, header, form):
    text = lines(f"{header},kW", (format(datetime(2025, 1, 1, 23) + at * HOUR / 2, form) for at in range(4)))
    assert load_kw(tmp_path, text, steps=2) == np.reshape(wavy(4), (2, 2)).mean(axis=1).tolist()


def test_a_counter_may_be_read_at_a_few_numbered_hours(tmp_path):
    text = "date,hour,kWh\n2025-02-17,0,500\n2025-02-17,2,504\n2025-02-17,23,525"
    assert load_kw(tmp_path, text, cumulative=True) == [2, 2, 1]


def test_hours_of_operation_are_no_time_of_day(tmp_path):
    stamps = [f"2025-02-{day},{site},{hours}" for day in (17, 18, 19) for site, hours in (("a", 8), ("b", 12))]
    assert load_kw(tmp_path, lines("Date,Site,Hours,kW", stamps), 3, 1440, column="b kW") == wavy(6)[1::2]


def test_a_minimum_or_a_tariff_period_beside_an_hour_is_no_part_of_the_time(tmp_path):
    text = lines(
        "Date,Hour,Min,Periodo,kW", (f"2025-02-17,{hour + 1},{hour % 7},{hour // 4 + 1}" for hour in range(24))
    )
    assert load_kw(tmp_path, text, steps=24, column="kW") == wavy(24)


@pytest.mark.parametrize(("day", "hours"), [(SHORT, 23), (LONG, 25)])
def test_ranges_of_hours_may_count_through_a_clock_change(tmp_path, day, hours):
    text = lines("Date,Hours,load", (f"{day},{hour}-{hour + 1}" for hour in range(hours)))
    assert load_kw(tmp_path, text, steps=hours, **MADRID) == wavy(hours)


def test_a_wrong_or_missing_part_is_reported_and_a_total_is_not(tmp_path):
    stamps = [f"2025,2,17,{hour}" for hour in range(6)]
    assert load_kw(tmp_path, lines("Year,Month,Day,Hour,kW", [*stamps, "Total,12,102,15"])) == wavy(3)
    for wrong in ("2025,13,17,4", "2025,,17,4", "2025,2,17,", "2025,2,17,47"):
        text = lines("Year,Month,Day,Hour,kW", [*stamps[:4], wrong, stamps[5]])
        assert refusal(read, tmp_path, text).line == 6


def test_parts_beside_a_whole_timestamp_or_a_step_are_ordinary_columns(tmp_path):
    assert load_kw(tmp_path, tidy(["1,13,5", "1,13,7", "1,13,6"], header="time,month,day,kW"), column="kW") == [5, 7, 6]
    assert load_kw(tmp_path, "step,Monat,Tag,kW\n0,1,1,5\n1,1,1,7\n2,1,1,6", column="kW") == [5, 7, 6]


def ending(start):
    return f" {start:%m/%d}  {start.hour + 1:02}:00:00"


YEARLESS = [
    ("Month,Day,Hour", lambda start: f"{start:%m,%d,%H}"),
    ("Date/Time", ending),
    ("Zeit", lambda start: f"{start:%d.%m. %R}"),
    ("Time stamp", lambda start: f'"{start:%b %d, %I:%M %p}"'),
    ("Date,Time", lambda start: f"{start:%d-%b,%R}"),
]


@pytest.mark.parametrize(("header", "stamp"), YEARLESS)
@pytest.mark.parametrize(
    "first", [datetime(2023, 1, 1), datetime(2023, 12, 31), datetime(2024, 2, 28), datetime(2023, 2, 28)]
)
def test_dates_without_a_year_fit_any_year(tmp_path, header, stamp, first):
    text = lines(f"{header},kW", (stamp(first + at * HOUR) for at in range(72)))
    assert load_kw(tmp_path, text, steps=72) == wavy(72)
    scenario = load(
        street({"load_kw": {"file": write(tmp_path, text)}}, start=first.replace(first.year + 4) + 30 * HOUR)
    )
    assert (scenario.households[0].load_kw.values.tolist(), assumptions(scenario)) == (wavy(72)[30:33], [])


def test_one_day_without_a_year_says_which_order_was_assumed(tmp_path):
    text = lines("time,kW", (f"07/01 0{hour}:00" for hour in range(3)))
    assert (read(tmp_path, text).start.month, read(tmp_path, text, date_order="dmy").start.month) == (7, 1)
    assert "date_order: dmy" in assumptions(read(tmp_path, text))[0]


def year_of(stamp, header="time,kW", hours=6):
    """Each row holds its month and day, as 1231."""
    starts = [datetime(2019, 1, 1) + at * HOUR for at in range(0, 8760, hours)]
    return "\n".join([header, *(f"{stamp(start)},{start:%m%d}" for start in starts)])


def from_many_years(start, form="%Y%m%d:%H%M"):
    return format(start.replace(year=2005 + start.month * 7 % 12), form)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (year_of(lambda start: f"{start:%m/%d %R}"), {}),
        (year_of(lambda start: f"{start:%m/%d %R}"), {"timezone": "America/Denver"}),
        (year_of(from_many_years, "month,year\n1,2012\n2,2007\ntime(UTC),kW"), {}),
        (year_of(lambda start: from_many_years(start, "%Y,%m,%d,%H,0"), "Year,Month,Day,Hour,Minute,kW"), {}),
        (year_of(lambda start: from_many_years(start, f"%m/%d/%Y,{start.hour + 6:02}:00"), "Date,Time,kW"), {}),
        (year_of(lambda start: f"{start:%F %R}"), {"typical_year": True}),
    ],
    ids=range(6),
)
def test_a_typical_year_runs_through_new_year_and_a_leap_day(tmp_path, text, options):
    days = [date(2027, 12, 30) + timedelta(at) for at in range(800)]
    expected = [228 if (day.month, day.day) == (2, 29) else 100 * day.month + day.day for day in days]
    assert load_kw(tmp_path, text, 800, 1440, start="2027-12-30 00:00", **options) == pytest.approx(expected)


def test_a_typical_year_keeps_its_energy_where_an_interval_spans_new_year(tmp_path):
    text = year_of(lambda start: f"{start:%Y%m%d:%H}10", "time,kWh")
    found = load_kw(tmp_path, text, steps=2, start="2030-12-31 23:00", typical_year=True, cumulative=False)
    assert found == pytest.approx([1231 / 6, (1231 / 6 + 101 * 5 / 6) / 6])


def test_real_dates_decide_the_start_beside_a_typical_year(tmp_path):
    pv = {"file": write(tmp_path, year_of(lambda start: f"{start:%F %R}"), "pv.csv")}
    home = {"load_kw": {"file": write(tmp_path, tidy([1, 3, 2], start=datetime(2012, 6, 15, 23)))}, "pv_kw": pv}
    assert problems(load, street(home))
    assert "typical_year" in problems(load, street(home, start="2012-06-15 23:00"))[0].fix
    scenario = load(street(home | {"pv_kw": pv | {"typical_year": True}}))
    assert (scenario.start.year, scenario.households[0].pv_kw.values.tolist()) == (2012, [615, 616, 616])


def test_a_part_of_a_typical_year_does_not_stand_for_the_rest(tmp_path):
    text = lines("time,kW", (f"01/13 0{hour}:00" for hour in range(3)))
    assert "step 0 begins at 2030-06-01" in refusal(read, tmp_path, text, start="2030-06-01 00:00").message


@pytest.mark.parametrize(
    ("title", "offset"),
    [
        ("# time in UTC, output in kW", 0),
        ("# Units: time in UTC, local_time in Europe/Rome", 0),
        ("All times are GMT", 0),
        ("Timestamps (UTC+05:30)", 5.5),
        ("Zeitzone:,Europe/Berlin", 2),
        ("Times in CET/CEST", 2),
        ("Times are AEST", 10),
        ("Source,Time Zone,Local Time Zone\nModel,-7,-6", -7),
        ("lat,timezone,abbreviation\n52.5,GMT,GMT\n", 0),
        ("Exported 2025-07-01 10:00 UTC", None),
        ("Export time (UTC),2025-07-01 10:00", None),
        ("Time zone: CET", None),
        ("Time zone,(UTC+01:00) Amsterdam", None),
    ],
)
def test_a_zone_in_the_title_counts_if_it_is_clearly_that_of_the_rows(tmp_path, title, offset):
    start = read(tmp_path, f"{title}\n{tidy([1, 3, 2], start=datetime(2025, 6, 16))}").start
    assert start.utcoffset() == (None if offset is None else offset * HOUR)


def test_a_zone_in_the_title_aligns_files_or_raises_the_question(tmp_path):
    def both(title, **options):
        prices = {"file": write(tmp_path, f"{title}\n{tidy(wavy(6), header='time,EUR/kWh')}", "price.csv")}
        return load(campus({"file": write(tmp_path, tidy(wavy(6))), "unit": "kW", **options}, prices))

    assert "add timezone" in refusal(both, "Times in UTC").fix
    assert both("Times in UTC", timezone="Europe/Berlin").microgrids[0].load_kw.values.tolist() == wavy(6)[1:4]
    for zone in ("CET", "Europe/Berlin"):
        scenario = both(f"Times in {zone}")
        assert scenario.microgrids[0].load_kw.values.tolist() == scenario.grid.import_price.values.tolist() == wavy(3)
        assert f"mentions {zone}" in assumptions(scenario)[0]
    assert both("Times in Europe/Berlin", timezone="UTC").grid.import_price.values.tolist() == wavy(6)[1:4]


@pytest.mark.parametrize("repeat", [("3A", "3B"), ("03", "03X")])
def test_a_letter_may_mark_the_repeated_hour(tmp_path, repeat):
    text = lines("Date,Hr_End,load", numbered(LONG, [1, 2, *repeat, *range(4, 25)]))
    assert load_kw(tmp_path, text, steps=73, **MADRID) == wavy(73)


def test_unnamed_date_parts_may_begin_with_the_month(tmp_path):
    text = lines("", (f"1,15,2024,{hour}" for hour in range(24)))
    assert load_kw(tmp_path, text, start="2024-01-15 02:00") == wavy(5)[2:]


@pytest.mark.parametrize(
    ("title", "first"),
    [
        ("Times are local, not UTC", 12),
        ("Local time (UTC+1 in winter, UTC+2 in summer)", 12),
        ("Source: GMT Energy Ltd", 12),
        ("Times in Coordinated Universal Time", 10),
        ("UTC offset: -0800", 2),
    ],
)
def test_only_a_zone_that_the_title_gives_for_the_rows_counts(tmp_path, title, first):
    text = f'"{title}"\n\n{tidy(wavy(24), header="time,kW")}'
    assert load_kw(tmp_path, text, start="2024-01-13 12:00+02:00") == wavy(24)[first : first + 3]


def test_a_vague_zone_is_said_if_the_start_has_an_offset(tmp_path):
    text = "All times are Eastern Standard Time\n\n" + tidy(wavy(24), header="time,kW")
    (said,) = assumptions(load(street({"load_kw": {"file": write(tmp_path, text)}}, start="2024-01-13 12:00Z")))
    assert "Eastern Standard Time" in said


@pytest.mark.parametrize("day", [SHORT, LONG])
def test_a_file_that_mentions_a_place_but_ignores_its_clock_change_is_read_as_it_stands(tmp_path, day):
    rows = tidy(wavy(24), start=datetime(day.year, day.month, day.day), header="time,kW")
    scenario = read(tmp_path, f"Time zone: Europe/Berlin\n\n{rows}", steps=24)
    assert scenario.households[0].load_kw.values.tolist() == wavy(24)
    assert "never to change" in assumptions(scenario)[0]
