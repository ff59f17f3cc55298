"""Bytes, cells, layouts and units: each file gives the clean file's values, or a question."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from support.inputs import campus, load_kw, problems, read, refusal, street, tidy, write

from gridlet.scenarios.series import cells
from gridlet.schemes.loading import load

T0, T1, T2 = (f"2024-01-13 0{hour}:00" for hour in range(3))


@pytest.mark.parametrize(
    "text",
    [
        f"{T0},1.5\n{T1},2\n{T2},3",
        f"sep=;\nZeit;Last\n{T0};1,5\n{T1};2\n{T2};3\n",
        f'"time","load"\r"{T0}","1,5"\r"{T1}","2"\r"{T2}","3"\r',
        f"Report\nExported:,2024-02-01\nMeter,12345\n\n time , LOAD ,,\n"
        f"{T0}, 1.5,,\n,,,\n{T1},2,,\n{T2},3,,\nTotal,6.5,,\n",
        f"From,2024-01-13,3\ntime,load\n{T0},1.5\n{T1},2\n{T2},3\n,6.5\n",
        f"time,load\n{T0},1.5\n{T1},2\ntime,load\n{T2},3\n",
        f"time,load\n{T0},1.5\n# meter swapped\n{T1},2\nSubtotal,3.5\n{T2},3\n",
        f"time,load\n-,W\n{T0},1500\n{T1},2000\n{T2},3000\n",
        f"Values in Wh\ntime,load\n{T0},1500\n{T1},2000\n{T2},3000\n",
        f"My 5 kW system in 2 MW park\ntime,load\n{T0},1.5\n{T1},2\n{T2},3\n",
        f"time;load (W)\n{T0};1.500,0\n{T1};2.000\n{T2};3 000\n",
        f",time,load,quality\n0,{T0},1.5,A\n1,{T1},2,E\n2,{T2},3,A\n",
        f"load|time\n1.5|{T0}\n2|{T1}\n3|{T2}\n",
        f"Meter ID,time,value,unit\n4711,{T0},1500,Wh\n4711,{T1},2000,Wh\n4711,{T2},3000,Wh\n",
        "TYPE,DATE,START TIME,END TIME,USAGE (kWh),NOTES\n"
        + "".join(f"Electric,2024-01-13,0{at}:00,0{at}:59,{value},\n" for at, value in enumerate([1.5, 2, 3])),
        "load\n1,5\n2\n3\n",
        "1.5\n2\n3\n",
        "step,load\n0,1.5\n1,2\n2,3\n",
        ",0\n0,1.5\n1,2\n2,3\n",
        "hour,load\n1,1.5\n2,2\n3,3\n",
        "time,load\n00:00,1.5\n01:00,2\n02:00,3\n",
    ],
)
def test_a_table_reads_the_same_however_it_is_dressed(tmp_path, text):
    assert load_kw(tmp_path, text) == [1.5, 2, 3]


@pytest.mark.parametrize(
    ("text", "line", "says"),
    [
        (f"time,load\n{T0},1,5\n{T1},2\n{T2},3\n", 2, "decimal commas"),
        (f"time;load\n{T0};987\n{T1};1.234\n{T2};3\n", 3, "decimal: ','"),
        (f'time,load\n{T0},"1,234"\n{T1},"2,000"\n{T2},"3,000"\n', 2, "decimal: '.'"),
        (f'time,load,note\n{T0},1,"oops\n{T1},2,\n{T2},3,\n', 2, "close the quote"),
        (f"time;load\n{T0};0,5\n{T1};1.250\n{T2};3\n", 3, "may mean 1.25 or 1250"),
        ("date,time,load\n2024-01-13,00:00,1\n,01:00,2\n,02:00,3\n,03:00,4\n", 2, "date in every row"),
        ("load\n1\n\n2\n3\n", 3, "empty"),
        ("load\nn/a\n1\n2\n3\n", 2, "not a number"),
        ("step,load\n0,1\n2,2\n3,3\n", 3, "count up"),
        ("time,load\n0,1\n1,2\n2,3\n", 2, "call the column step"),
        ("when,load\nfirst,1\nsecond,2\nthird,3\n", 4, "no column holds dates"),
        (f"time,load\n{T0},1\n{T1},2\n{T2},3\n2024-01-13 25:00,4\n", 5, "time cannot be read"),
        (f"time,load\n,0.5\n{T0},1\n{T1},2\n{T2},3\n", 2, "time cannot be read"),
        (f"time,load\n{T0},1\n{T1},3.4e38\n{T2},3\n", 3, "too large"),
        (f"time,load\n{T0},1\n{T1},2 kW\n{T2},3\n", 3, "unit in the cell"),
        ("", None, "no rows"),
        ("time,load\n", None, "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), None, "not a text file"),
        (b"PK\x03\x04 cut short", None, "damaged workbook"),
    ],
)
def test_a_doubtful_table_is_refused_at_its_line(tmp_path, text, line, says):
    problem = refusal(read, tmp_path, text)
    assert problem.source.endswith("data.csv")
    assert (problem.line, says in str(problem)) == (line, True), str(problem)


def test_decimal_settles_a_doubt_and_fill_does_not_hide_one(tmp_path):
    text = f"time;load\n{T0};987\n{T1};1.234\n{T2};3\n"
    assert load_kw(tmp_path, text, decimal=",") == [987, 1234, 3]
    assert load_kw(tmp_path, text, decimal=".") == [987, 1.234, 3]
    assert "decimal" in refusal(read, tmp_path, text, fill="zero").fix


def test_every_hole_is_reported_with_file_column_and_row(tmp_path):
    found = problems(read, tmp_path, tidy([1, "", 1, 1, 1, "NaN", 1, "inf", "oops", 1]), steps=12)
    assert [problem.line for problem in found] == [3, 7, 9, 10, 11]
    assert all(problem.source.endswith("data.csv") and "load" in problem.field for problem in found)
    assert "after 10 of the run's 12 steps" in found[-1].message


@pytest.mark.parametrize(("fill", "expected"), [("zero", [0, 0]), ("previous", [1, 1]), ("linear", [2, 3])])
def test_holes_and_missing_rows_are_filled_only_as_asked(tmp_path, fill, expected):
    lines = tidy([1, "", 9, 4, 4, 4]).splitlines()
    text = "\n".join(lines[:3] + lines[4:])
    assert [problem.line for problem in problems(read, tmp_path, text, steps=5)] == [3, 4]
    assert load_kw(tmp_path, text, steps=5, fill=fill) == [1, *expected, 4, 4]


def test_a_hole_with_nothing_before_it_cannot_be_filled_from_there(tmp_path):
    assert refusal(read, tmp_path, tidy(["", 2, 3]), fill="previous").line == 2


def test_a_hole_that_the_run_does_not_reach_is_no_obstacle(tmp_path):
    series = read(tmp_path, tidy([1, 2, 3, ""])).households[0].load_kw
    assert (series.values.tolist(), series.origin.holes_elsewhere) == ([1, 2, 3], 1)


def test_a_repeated_time_is_dropped_only_as_asked(tmp_path):
    text = f"time,load\n{T0},1\n{T1},2\n{T1},5\n{T2},3\n"
    problem = refusal(read, tmp_path, text)
    assert (problem.line, "also in line 3" in problem.message) == (4, True)
    assert load_kw(tmp_path, text, duplicates="first") == [1, 2, 3]
    assert load_kw(tmp_path, text, duplicates="last") == [1, 5, 3]


@pytest.mark.parametrize(
    ("header", "kw"),
    [
        ("load", 6),
        ("Load (W)", 0.006),
        ("LOAD [KW]", 6),
        ("load_mw", 6000),
        ("activePowerW", 0.006),
        ("Load (k W)", 6),
        ("Energy Produced (Wh)", 0.024),
        ("usage_kwh", 24),
        ("KWH/hh (per half hour)", 24),
        ("Real energy in kilowatt-hours", 24),
        ("Erzeugung [MWh]", 24_000),
        ("PV 5kW roof [W]", 0.006),
        ("W wing", 6),
        ("pv kW/kWp", 6),
    ],
)
def test_the_header_gives_the_unit(tmp_path, header, kw):
    assert load_kw(tmp_path, tidy([6] * 4, 15, header=f"time,{header}"), steps=1) == pytest.approx([kw])


@pytest.mark.parametrize("header", ["Q (kvar)", "Current [A]", "price (€/kWh)", "Energy", "P (mW)", "kW or kWh"])
def test_a_header_that_is_no_clear_power_needs_unit_which_wins(tmp_path, header):
    text = tidy([6] * 4, 15, header=f"time,{header}")
    assert "add unit" in refusal(read, tmp_path, text, steps=1).fix
    assert load_kw(tmp_path, text, steps=1, unit="kWh", scale=0.5) == [12]


@pytest.mark.parametrize(
    ("header", "price"),
    [
        ("price", 30),
        ("DE [€/MWh]", 0.03),
        ("price_eur_mwh", 0.03),
        ("ct/kWh", 0.3),
        ("Rate (p/kWh)", 0.3),
        ("$/kWh", 30),
    ],
)
def test_a_price_is_per_kwh_and_is_averaged(tmp_path, header, price):
    file = write(tmp_path, tidy([20, 40], 30, header=f"time,{header}"))
    assert load(campus(import_price={"file": file}, steps=1)).grid.import_price.values == pytest.approx([price])


def test_a_counter_is_interpolated_and_may_reset(tmp_path):
    assert load_kw(tmp_path, tidy([100, 102, 106, 1, 3], 120), steps=8, cumulative=True) == [1, 1, 2, 2, 0.5, 0.5, 1, 1]


@pytest.mark.parametrize("glitch", [0, 5000.5, "unavailable"])
def test_a_counter_that_drops_out_is_no_reset(tmp_path, glitch):
    text = tidy([5000, 5001, glitch, 5005, 5006])
    assert refusal(read, tmp_path, text, steps=4, cumulative=True).line == 4
    assert load_kw(tmp_path, text, steps=4, cumulative=True, fill="linear") == [1, 2, 2, 1]


@pytest.mark.parametrize(
    ("header", "values"), [("state", range(5000, 5009)), ("Yield today (kWh)", [0, 1, 2, 3, 4, 5, 6, 7, 0, 1])]
)
def test_a_counter_is_never_taken_for_a_load_unasked(tmp_path, header, values):
    text = tidy(values, header=f"time,{header}")
    assert "cumulative" in refusal(read, tmp_path, text).fix
    assert load_kw(tmp_path, text, cumulative=False) == list(values[:3])


def test_a_column_is_found_in_any_case_and_never_guessed(tmp_path):
    text = tidy(["1,4,7,8", "2,5,7,8", "3,6,7,8"], header="time, Load A (kW) ,b,twin,twin")
    assert load_kw(tmp_path, text, column="load a") == [1, 2, 3]
    assert "add column" in refusal(read, tmp_path, text).fix
    assert "twin #2" in refusal(read, tmp_path, text, column="twin").fix


def test_full_width_brackets_hold_a_unit_too(tmp_path):
    assert load_kw(tmp_path, tidy(["500,1"] * 3, header="time,a （W） total,b"), column="a") == [0.5] * 3


def test_a_column_of_sums_does_not_become_a_household(tmp_path):
    text = tidy(["1,2,3"] * 3, header="time,a,b,Total (kW)")
    assert "sum" in refusal(read, tmp_path, text, columns="all").message
    assert read(tmp_path, text, columns=["a", "b"]).site_names() == ["home1a", "home1b"]


def test_a_counter_is_read_at_the_ends_of_its_ranges_even_if_they_overlap(tmp_path):
    text = f"period,kWh\n{T0} to 01:00,10\n{T1} to 09:00,11\n{T2} to 03:00,13\n"
    assert load_kw(tmp_path, text, steps=2, cumulative=True) == [1, 2]


def test_a_code_page_that_garbles_names_needs_encoding(tmp_path):
    raw = tidy([1, 2, 3], header="time,Иванов").encode("cp1251")
    assert load_kw(tmp_path, raw) == [1, 2, 3]
    assert "encoding" in refusal(read, tmp_path, raw, columns="all").fix
    assert read(tmp_path, raw, columns="all", encoding="cp1251").site_names() == ["home1Иванов"]


@pytest.mark.parametrize("keys", [("north", "south"), ("17", "18")])
def test_stacked_sites_are_kept_apart(tmp_path, keys):
    rows = [f"{key},{time},{10 * at + hour}" for hour, time in enumerate([T0, T1, T2]) for at, key in enumerate(keys)]
    columns = [17, 18] if keys[0] == "17" else "all"
    homes = read(tmp_path, "\n".join(["customer,time,kW", *rows]), columns=columns).households
    assert {home.name: home.load_kw.values.tolist() for home in homes} == {
        f"home1{keys[0]}": [0, 1, 2],
        f"home1{keys[1]}": [10, 11, 12],
    }


def test_tables_over_the_same_times_need_block(tmp_path):
    text = f"Import\n{tidy([1, 2, 3])}\nExport\n{tidy([4, 5, 6])}"
    assert "block" in refusal(read, tmp_path, text).fix
    assert load_kw(tmp_path, text, block=2) == [4, 5, 6]


@pytest.mark.parametrize(
    "label",
    [
        lambda hour: f"{hour:02}:00",
        lambda hour: f"{(hour + 1) % 24}:00",
        lambda hour: f"{hour + 1}:00",
        lambda hour: f"{hour:02}:00-{(hour + 1) % 24:02}:00",
        lambda hour: f"{hour:02}:00 - {hour + 1:02}:00",
        lambda hour: f"{hour % 12 or 12}:00 {'AP'[hour // 12]}M",
        lambda hour: f"H{hour + 1}",
        lambda hour: f"{hour + 1}",
    ],
)
def test_a_day_a_row_begins_at_midnight_however_its_hours_are_named(tmp_path, label):
    days = [f"{13 + day}/01/2024,{','.join(str(24 * day + hour) for hour in range(24))},999" for day in (1, 0)]
    scenario = read(tmp_path, "\n".join([f"date,{','.join(map(label, range(24)))},Total", *days]), steps=48)
    assert (scenario.start, scenario.households[0].load_kw.values.tolist()) == (datetime(2024, 1, 13), list(range(48)))


def ausgrid(categories, dates=("1/07/2012", "2/07/2012")):
    ends = [f"{(half // 2) % 24}:{half % 2 * 3}0" for half in range(1, 49)]
    head = ["A title,,,", f"Customer,Generator Capacity,Postcode,Consumption Category,date,{','.join(ends)}"]
    rows = [
        f"{customer},1.5,2000,{category},{date},{','.join([str(kwh)] * 48)}"
        for date in dates
        for (customer, category), kwh in categories.items()
    ]
    return "\n".join(head + rows)


@pytest.mark.parametrize("dates", [("1/07/2012", "2/07/2012"), ("1-Jul-12", "2-Jul-12")])
def test_ausgrids_customers_become_households_with_load_and_pv(tmp_path, dates):
    text = ausgrid({(1, "CL"): 0.25, (1, "GC"): 1, (1, "GG"): 0.5, (2, "GC"): 2, (2, "GG"): 0.125}, dates)
    scenario = read(tmp_path, text, steps=48, columns="all")
    found = {home.name: (set(home.load_kw.values), set(home.pv_kw.values)) for home in scenario.households}
    assert (scenario.start, found) == (datetime(2012, 7, 1), {"home11": ({2.5}, {1}), "home12": ({4}, {0.25})})
    assert set(load_kw(tmp_path, text, column="1 CL")) == {0.5}


def test_a_controlled_load_that_ends_early_is_a_hole(tmp_path):
    lines = ausgrid({(1, "GC"): 1, (1, "GG"): 0, (1, "CL"): 0.25}).splitlines()[:-1]
    assert "1 CL" in refusal(read, tmp_path, "\n".join(lines), steps=48).field
    assert load_kw(tmp_path, "\n".join(lines), steps=48, fill="zero") == [2.5] * 24 + [2] * 24


def test_an_unknown_ausgrid_category_is_not_left_out(tmp_path):
    assert refusal(read, tmp_path, ausgrid({(1, "GC"): 1, (1, "GG"): 0, (1, "CL2"): 1})).line == 5


def test_nem12_follows_a_change_of_interval_and_knows_null_data(tmp_path):
    def day(date, count, flag):
        return f"300,{date},{','.join(['500'] * count)},{flag},,,"

    lines = ["100,NEM12,202401010000,A,B", "200,NMI1,E1,E1,E1,N1,7,Wh,30,", day(20240113, 48, "A")]
    lines += ["200,NMI1,E1,E1,E1,N1,7,Wh,15,", day(20240114, 96, "V"), "400,1,92,A,,", "400,93,96,N,,", "900"]
    assert load_kw(tmp_path, "\n".join(lines), steps=47) == [1] * 24 + [2] * 23
    assert refusal(read, tmp_path, "\n".join(lines), steps=48).line == 5


def test_a_workbook_keeps_its_typed_cells_and_names_its_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for title, factor in (("2023", 1), ("East", 2)):
        sheet = book.create_sheet(title)
        sheet.append(["Date", "Time", "Load"])
        for hour, value in enumerate([1.234, 987, 2.5]):
            sheet.append([datetime(2024, 1, 2), (datetime.min + timedelta(hours=hour)).time(), value * factor])
    book.save(tmp_path / "book.xlsx")
    raw = (tmp_path / "book.xlsx").read_bytes()
    assert "sheet East" in refusal(read, tmp_path, raw).fix
    assert load_kw(tmp_path, raw, block=1) == load_kw(tmp_path, raw, block=2023) == [1.234, 987, 2.5]
    assert load_kw(tmp_path, raw, block="east") == [2.468, 1974, 5]


def test_a_file_that_300_households_share_is_read_once(tmp_path, monkeypatch):
    names = [f"h{number}" for number in range(300)]
    file = write(tmp_path, tidy([",".join(map(str, range(300)))] * 3, header=f"time,{','.join(names)}"))
    opened, read_bytes = [], cells.read_bytes
    monkeypatch.setattr(cells, "read_bytes", lambda path, limit: opened.append(path) or read_bytes(path, limit))
    scenario = load(street(*({"load_kw": {"file": file, "column": name}} for name in names)))
    assert len(opened) == 1
    assert np.array_equal([home.load_kw.values[0] for home in scenario.households], range(300))
