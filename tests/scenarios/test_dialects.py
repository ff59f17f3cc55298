"""A known series, written in a random dialect, reads back; and no input gives anything but a clean error."""

import csv
import io
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.inputs import read
from support.run import ROOT

DATES = {"%Y-%m-%d": None, "%d.%m.%Y": "dmy", "%d/%m/%Y": "dmy", "%m/%d/%Y": "mdy", "%d-%b-%y": None, "%B %d, %Y": None}
UNITS = {"kW": 1, "W": 1e-3, "MW": 1e3, "kWh": 1, "Wh": 1e-3}
ZONES = ["UTC", "Europe/Berlin", "America/New_York", "Australia/Sydney", "Australia/Lord_Howe", "America/Santiago"]
NEAR_CLOCK_CHANGES = [(3, 9), (3, 30), (4, 6), (9, 7), (10, 5), (10, 26), (11, 2), (12, 31), (2, 28)]

DIALECT = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "delimiter": st.sampled_from(",;\t"),
        "marks": st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0"), (".", "'")]),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "date": st.sampled_from(list(DATES)),
        "clock": st.sampled_from(["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S%z"]),
        "zone": st.sampled_from(ZONES),
        "day": st.sampled_from(NEAR_CLOCK_CHANGES),
        "minutes": st.sampled_from([5, 15, 30]),
        "unit": st.sampled_from(list(UNITS)),
        "stamp": st.sampled_from(["start", "end"]),
        "seed": st.integers(0, 999),
    }
    | {flag: st.booleans() for flag in ("two_columns", "newest_first", "title", "empty_rows", "trailing", "upper")}
)


def written(dialect, start, values):
    decimal, thousands = dialect["marks"]
    rows = []
    for at, value in enumerate(values, dialect["stamp"] == "end"):
        local = (start + timedelta(minutes=dialect["minutes"] * at)).astimezone(ZoneInfo(dialect["zone"]))
        stamp = [format(local, dialect["date"]), format(local, dialect["clock"])]
        number = f"{value:,.2f}".translate({ord(","): thousands, ord("."): decimal})
        rows.append([*(stamp if dialect["two_columns"] else [" ".join(stamp)]), number])
    header = [*(["Date", "Time"] if dialect["two_columns"] else ["Timestamp"]), f" Zähler ({dialect['unit']}) "]
    rows = [
        [name.upper() if dialect["upper"] else name for name in header],
        *rows[:: -1 if dialect["newest_first"] else 1],
    ]
    if dialect["empty_rows"]:
        rows[5:5] = [[], [""] * len(header)]
    if dialect["title"]:
        rows[:0] = [["Export für 1,5 Tage; Nr. 12"], ["Created", "2024-12-24"], []]
    text = io.StringIO()
    form = {"delimiter": dialect["delimiter"], "lineterminator": dialect["line_end"], "quoting": dialect["quoting"]}
    csv.writer(text, **form).writerows([*row, *[""] * dialect["trailing"]] for row in rows)
    return text.getvalue().encode(dialect["encoding"])


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(DIALECT)
def test_a_series_reads_back_from_any_dialect(tmp_path_factory, dialect):
    start, per_hour = datetime(2024, *dialect["day"], 6, tzinfo=UTC), 60 // dialect["minutes"]
    values = np.random.default_rng(dialect["seed"]).integers(-200_000, 900_000, 36 * per_hour) / 100
    options = {
        "column": "zähler",
        "timezone": dialect["zone"],
        "stamp": dialect["stamp"],
        "date_order": DATES[dialect["date"]],
    }
    scenario = read(tmp_path_factory.getbasetemp(), written(dialect, start, values), steps=36, **options)
    hourly = values.reshape(36, per_hour).sum(axis=1) / (1 if dialect["unit"].endswith("h") else per_hour)
    assert scenario.start == start
    assert scenario.households[0].load_kw.values == pytest.approx(hourly * UNITS[dialect["unit"]], abs=1e-6)


@pytest.mark.slow
def test_fuzzed_input_gives_only_clean_errors():
    command = [sys.executable, str(ROOT / "scripts" / "fuzz.py"), "--inputs", "60", "--seed", "0"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
