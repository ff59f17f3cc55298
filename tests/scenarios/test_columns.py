"""Which cells make a series: tables side by side, registers, sums, headers of several rows, and Parquet."""

import io
import sys
from datetime import UTC, datetime
from itertools import zip_longest

import pandas as pd
import pytest
from support.inputs import load_kw, problems, read, refusal, tidy

from gridlet.scenarios.series.assumptions import assumptions

T0, T1, T2, T3 = TIMES = [f"2024-01-13 0{hour}:00" for hour in range(4)]


def beside(left, right, gap=""):
    blank = "," * left.splitlines()[0].count(",")
    return "\n".join(f"{a or blank},{gap}{b or ''}" for a, b in zip_longest(left.splitlines(), right.splitlines()))


@pytest.mark.parametrize("gap", ["", ","])
@pytest.mark.parametrize("name", ["time", "time.1", "Stamp of b"])
@pytest.mark.parametrize(
    ("right", "expected"),
    [
        (tidy([24, 48], 1440, header="{},b (kWh)") + "Total,72", [1, 1, 1]),
        (tidy([9, 5, 7, 6], start=datetime(2024, 1, 12, 23), header="{},b"), [5, 7, 6]),
        (tidy([1, 3, 2, 4, 7, 5, 1, 1], 30, header="{},b"), [2, 3, 6]),
    ],
    ids=["shorter", "earlier", "longer"],
)
def test_tables_side_by_side_keep_their_own_times(tmp_path, gap, name, right, expected):
    text = beside(tidy([1, 3, 2, 4], header="time,a"), right.format(name), gap)
    assert load_kw(tmp_path, text, column="b", start=T0) == expected
    assert load_kw(tmp_path, text, column="a", steps=4) == [1, 3, 2, 4]


def test_tables_side_by_side_may_have_dates_and_times_apart_and_names_above(tmp_path):
    left, right = (
        tidy(values, minutes, header="Date Time,kW").replace(" ", ",")
        for values, minutes in (([1, 3, 2], 60), ([8, 6], 120))
    )
    text = f"House,,,,Shed,,\n{beside(left, right, ',')}"
    assert load_kw(tmp_path, text, column="kW #2") == [8, 8, 6]
    assert load_kw(tmp_path, text, column="Shed") == [8, 8, 6]


@pytest.mark.parametrize(
    "text",
    [
        beside(tidy([1, 3, 2, 4], header="time,a"), f"from,to,b (kWh)\n{T0},2024-01-14 00:00,24"),
        beside(tidy([1, 3, 2], header="start,a"), tidy([24, 48, 12], 1440, datetime(2024, 1, 14), "day end,b (kWh)")),
        f"a,time,b (kWh),time\n1,{T0},24,2024-01-13\n3,{T1},48,2024-01-14\n2,{T2},,",
        "ts,a,ts,b (kWh)\n" + "\n".join(f"{1705104000 + 3600 * at},5,{1705104000 + 86400 * at},24" for at in range(3)),
        "time,a,day,b (kWh)\n45304,5,45304,24\n45304.04166667,7,45305,48\n45304.08333333,6,,",
    ],
    ids=["one row", "ends", "values first", "unix", "day numbers"],
)
def test_a_table_of_days_beside_one_of_hours_is_not_read_by_the_hour(tmp_path, text):
    assert load_kw(tmp_path, text, column="b") == [1, 1, 1]


def test_a_doubt_in_one_table_does_not_stop_its_neighbour(tmp_path):
    text = beside(tidy([1, 3, 2, 4], header="time,a"), "month,b\n01/02/2024,5\n01/03/2024,7")
    assert load_kw(tmp_path, text, column="a") == [1, 3, 2]
    assert "date_order" in refusal(read, tmp_path, text, column="b").fix
    assert "date_order" in refusal(read, tmp_path, text).fix


@pytest.mark.parametrize("name", ["end", "last_updated", "local time"])
def test_another_time_of_the_same_row_begins_no_table(tmp_path, name):
    text = beside(tidy([1, 3, 2], header="time,a"), tidy([5, 7, 6], start=datetime(2024, 1, 13, 1), header=f"{name},b"))
    assert load_kw(tmp_path, text, column="b", start=T0) == [5, 7, 6]


@pytest.mark.parametrize(
    ("header", "keys"),
    [("code", ("main", "boiler")), ("OBIS", ("1.8.0", "2.8.0")), ("Register", ("1", "2")), ("what", ("a", "b"))],
)
@pytest.mark.parametrize("rows", [12, 200])
def test_a_second_register_may_be_much_shorter(tmp_path, header, keys, rows):
    text = tidy([f"{keys[0]},{at % 3}" for at in range(rows)], header=f"time,{header},kWh")
    text += tidy([f"{keys[1]},{value}" for value in (5, 7, 6)], header="")
    assert [load_kw(tmp_path, text, column=key) for key in keys] == [[0, 1, 2], [5, 7, 6]]
    assert "add column" in refusal(read, tmp_path, text).fix


def test_a_register_that_only_follows_the_first_answers_to_its_name(tmp_path):
    text = f"time,tariff,kWh\n{T0},low,1\n{T1},low,3\n{T2},high,2\n{T3},high,4"
    assert load_kw(tmp_path, text, steps=4) == [1, 3, 2, 4]
    assert load_kw(tmp_path, text, steps=2, column="high") == [2, 4]


def test_a_long_meter_number_is_no_series(tmp_path):
    assert load_kw(tmp_path, tidy([f"541448820052377134,{kw}" for kw in (1, 3, 2)], header="time,EAN,kW")) == [1, 3, 2]


def test_a_corrected_row_and_the_repeated_hour_are_no_registers(tmp_path):
    text = tidy([f"{at % 3},meter" for at in range(12)], header="time,kWh,source") + f"{T1},5,desk\n{T2},7,desk"
    assert load_kw(tmp_path, text, duplicates="last") == [0, 5, 7]
    assert [problem.line for problem in problems(read, tmp_path, text.replace("source", "quality"))] == [14, 15]
    times = [f"2025-10-26 0{at // 2}:{at % 2 * 3}0" for at in [*range(6), *range(4, 18)]]
    rows = [f"{time},{at % 3},{'Y' if at in (6, 7) else 'N'}" for at, time in enumerate(times)]
    found = load_kw(tmp_path, "\n".join(["time,kW,again", *rows]), 20, 30, timezone="Europe/Berlin")
    assert found == [at % 3 for at in range(20)]


def test_a_sum_adds_columns_counters_or_stacked_registers(tmp_path):
    text = tidy(["1,0,9", "0,3,9", "2,4,9"], header="time,day (kWh),night (kWh),export (kWh)")
    assert load_kw(tmp_path, text, sum=["day", "night"]) == [1, 3, 6]
    assert load_kw(tmp_path, text, sum="all") == [10, 12, 15]
    counters = tidy(["500,70", "501,70", "502,71", "504,72", "505,74"], header="time,HT (kWh),NT (kWh)")
    assert load_kw(tmp_path, counters, sum=["HT", "NT"], cumulative=True) == [1, 2, 3]
    assert "cumulative" in refusal(read, tmp_path, counters, sum=["HT", "NT"]).fix
    stacked = f"time,channel,kWh\n{T0},night,1\n{T1},night,3\n{T2},day,2\n{T3},day,4"
    assert load_kw(tmp_path, stacked, steps=4, sum=["day", "night"], fill="zero") == [1, 3, 2, 4]


def test_a_sum_of_counters_reports_one_that_ends_early(tmp_path):
    text = tidy([f"a,{500 + at}" for at in range(4)], header="time,channel,kWh") + tidy(["b,70", "b,72"], header="")
    assert "no rows" in refusal(read, tmp_path, text, sum="all", cumulative=True).message
    assert load_kw(tmp_path, text, sum="all", cumulative=True, fill="zero") == [3, 1, 1]


def test_a_sum_hides_no_hole_unit_or_repeat(tmp_path):
    text = tidy(["1,0,9", "0,,9", "2,4,9"], header="time,day (kWh),night (kWh),pump (W)")
    problem = refusal(read, tmp_path, text, sum=["day", "night"])
    assert (problem.line, "night" in problem.field) == (3, True)
    assert load_kw(tmp_path, text, sum=["day", "night"], fill="zero") == [1, 0, 6]
    assert "kWh and W" in refusal(read, tmp_path, text, sum=["day", "pump"]).message
    assert "same column" in refusal(read, tmp_path, text, sum=["day", "Day (kWh)"]).message
    assert "[day, night]" in refusal(read, tmp_path, text, sum="day").fix
    assert "exclude" in problems(read, tmp_path, text, sum=["day"], column="day")[0].message


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("time,c1,c2\nZeit,House,Shed", ("Shed", "c2")),
        ("time,House,Shed\nZeit,Last,Last", ("Shed", "Last #2", "Shed Last")),
        ("TIMESTAMP,House,Shed\nTS,kW,kW\n,Avg,Avg", ("Shed",)),
        (",Inverter,\ntime,AC,DC", ("DC", "Inverter DC")),
        (",2100,2101\n,Yield,Power\n,Counter,Analog\ndd.MM.yyyy HH:mm,kWh,kW", ("Power", "Analog", "2101")),
        ("region,DE,FR\nvariable,load,load\ntime,,", ("FR", "FR load")),
    ],
)
def test_a_column_answers_to_its_name_in_any_row_of_the_header(tmp_path, header, names):
    for name in names:
        assert load_kw(tmp_path, tidy(["1,5", "3,7", "2,6"], header=header), column=name) == [5, 7, 6]


def test_households_are_named_by_the_row_that_tells_them_apart(tmp_path):
    text = tidy(["1,5,2,2"] * 3, header=",north,,south,\ntime,in,out,in,out")
    assert read(tmp_path, text, columns="all").site_names() == [
        f"home1{side} {way}" for side in ("north", "south") for way in ("in", "out")
    ]


@pytest.mark.parametrize(
    "firsts",
    [
        range(20250217, 20250221),
        range(1739750400, 1739750400 + 4 * 86400, 86400),
        range(4),
        range(1, 5),
        range(45705, 45709),
    ],
)
def test_two_columns_of_whole_numbers_need_no_header(tmp_path, firsts):
    text = "\n".join(f"{first},{value}" for first, value in zip(firsts, [812, 14475, 33, 990], strict=True))
    assert load_kw(tmp_path, text, 4, 1440) == [812, 14475, 33, 990]


def test_compact_dates_may_be_those_of_a_counter_in_a_zone(tmp_path):
    text = "20250217,500\n20250218,524\n20250219,572"
    assert load_kw(tmp_path, text, 2, 1440, cumulative=True, timezone="Europe/Rome") == [1, 2]


def test_other_pairs_of_whole_numbers_are_said_to_be_decimals(tmp_path):
    text = "410,5\n385,25\n120,75"
    assert load_kw(tmp_path, text) == [410.5, 385.25, 120.75]
    assert load_kw(tmp_path, "load\n0,5\n1,2\n2,7\n3,1") == [0.5, 1.2, 2.7]
    assert load_kw(tmp_path, "0,5\n1,2\n2,7\n3,1", decimal=",") == [0.5, 1.2, 2.7]
    assert load_kw(tmp_path, "1,500\n7,250\n2,000", decimal=".") == [1500, 7250, 2000]
    assert "two columns" in assumptions(read(tmp_path, text, unit="kW"))[0]
    assert assumptions(read(tmp_path, text, unit="kW", decimal=",")) == []
    assert load_kw(tmp_path, text, decimal=".", column="column 2") == [5, 25, 75]


def test_nem12_may_pad_its_interval_length(tmp_path):
    text = f"100,NEM12,1,A,B\n200,N,E1,E1,E1,,7,KWH,05,\n300,20240113,{','.join(['0.25'] * 288)},A\n900"
    assert load_kw(tmp_path, text, steps=24) == [3] * 24


def parquet(frame, **options):
    raw = io.BytesIO()
    frame.to_parquet(raw, **options)
    return raw.getvalue()


@pytest.mark.parametrize("kind", ["float64", "float32", "string", "category"])
def test_parquet_keeps_its_numbers_and_the_repeated_hour(tmp_path, kind):
    times = pd.date_range("2025-10-26 01:00", periods=4, freq="h", tz="Europe/Berlin")
    values = [1.234, 987.0, 0.3, 2.5]
    frame = pd.DataFrame({"load_kw": pd.Series(values, times).astype(kind), "tags": [[1]] * 4})
    scenario = read(tmp_path, parquet(frame, row_group_size=3), steps=4)
    assert scenario.start == datetime(2025, 10, 25, 23, tzinfo=UTC)
    assert scenario.households[0].load_kw.values.tolist() == values


def test_parquet_may_have_no_times_and_its_nulls_are_holes(tmp_path):
    assert load_kw(tmp_path, parquet(pd.DataFrame({"7": [1, 3, 2], "8": [5, 7, 6]}, [9, 4, 5])), column="8") == [
        5,
        7,
        6,
    ]
    frame = pd.DataFrame({"time": pd.to_datetime(TIMES), "W": [1000, None, 3000, 0]})
    assert refusal(read, tmp_path, parquet(frame)).line == 3
    assert load_kw(tmp_path, parquet(frame), fill="linear") == [1, 2, 3]


def test_parquet_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    raw = parquet(pd.DataFrame({"kW": [1, 3, 2]}))
    assert "damaged" in refusal(read, tmp_path, raw[:-20]).message
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "pip install pyarrow" in refusal(read, tmp_path, raw).fix


@pytest.mark.parametrize(
    ("names", "stamp"),
    [("t{}", lambda hour: 1_705_104_000 + 3600 * hour), ("Year,Month,Day,Hour", lambda hour: f"2024,1,13,{hour}")],
)
def test_tables_side_by_side_may_have_unix_times_or_dates_in_parts(tmp_path, names, stamp):
    rows = [f"{stamp(at + 1)},{at + 10},{stamp(at)},{at + 20}" for at in range(24 - 1)]
    text = "\n".join([f"{names.format(1)},a,{names.format(2)},b", *rows])
    assert load_kw(tmp_path, text, column="b", start="2024-01-13 01:00") == [21, 22, 23]


def test_columns_of_small_numbers_beside_a_count_from_2000_are_no_dates(tmp_path):
    text = "\n".join(["a,b,c,d", *(f"{2000 + at},{1 + at % 3},{2 + at % 5},{at * 7 % 5}" for at in range(9))])
    assert load_kw(tmp_path, text, column="d") == [0, 2, 4]


def test_a_ramp_with_decimal_commas_is_one_column(tmp_path):
    assert load_kw(tmp_path, "0,5\n1,5\n2,5\n3,5\n4,5") == [0.5, 1.5, 2.5]


def test_a_padded_name_is_no_second_site(tmp_path):
    text = tidy(["1,9, north ", "2,9,north", "3,9,north"], header="time,load,pv,site")
    assert load_kw(tmp_path, text, column="load") == [1, 2, 3]


def test_pandas_periods_in_parquet_are_not_called_damage(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"kW": [1, 2, 3]}, pd.period_range("2024-01-13", periods=3, freq="h"))
    assert "to_timestamp" in refusal(read, tmp_path, frame.to_parquet()).fix
    assert load_kw(tmp_path, frame.to_timestamp().to_parquet()) == [1, 2, 3]
