"""Files as utilities and devices export them, each against a total that is worked out from its bare text."""

from datetime import datetime

import numpy as np
import pytest
from support.inputs import campus, street
from support.run import SHARED_DATA, needs_shared_data

from gridlet.schemes.loading import load

pytestmark = needs_shared_data


def rows(name, delimiter=","):
    lines = (SHARED_DATA / name).read_text(encoding="utf-8-sig").splitlines()
    return [[cell.strip('" ') for cell in line.split(delimiter)] for line in lines]


def homes(name, hours, **options):
    """Reads the whole file: the horizon reaches past its end."""
    scenario = load(street({"load_kw": {"file": SHARED_DATA / name, **options}}, steps=hours, horizon=2))
    assert scenario.length == hours
    return scenario.households


def kwh(name, hours, **options):
    return pytest.approx(sum(home.load_kw.values.sum() for home in homes(name, hours, **options)), rel=1e-12)


def test_enel_has_a_day_a_row():
    name = "meter-exports/enel-day-per-row.csv"
    total = sum(float(cell.replace(",", ".")) for row in rows(name, ";")[1:] for cell in row[1:97])
    assert total == kwh(name, 720, unit="kWh")


def test_enphase_has_watt_hours_and_the_month_first():
    name = "meter-exports/enphase-wh.csv"
    assert sum(int(row[1]) for row in rows(name)[1:]) / 1000 == kwh(name, 336)


@pytest.mark.parametrize("block", [1, 2, 3])
def test_green_button_has_three_tables(block):
    name = "meter-exports/green-button.csv"
    values = [float(row[1]) for row in rows(name) if " to 2025" in row[0]]
    assert sum(values[48 * (block - 1) : 48 * block]) == kwh(name, 48, block=block)


def test_home_assistant_has_a_counter_at_irregular_times():
    name = "meter-exports/home-assistant-counter.csv"
    times, readings = zip(
        *((datetime.fromisoformat(row[2]).timestamp(), float(row[1])) for row in rows(name)[1:]), strict=True
    )
    hours = int((times[-1] - times[0]) // 3600)
    assert np.interp(times[0] + 3600 * hours, times, readings) - readings[0] == kwh(name, hours, cumulative=True)


@pytest.mark.parametrize(("suffix", "days"), [("B1", slice(0, 31)), ("E1", slice(31, 62))])
def test_nem12_has_two_channels(suffix, days):
    name = "meter-exports/nem12.csv"
    records = [row for row in rows(name) if row[0] == "300"][days]
    assert sum(float(cell) for row in records for cell in row[2:290]) == kwh(name, 744, column=suffix)


def test_smard_has_prices_through_a_clock_change():
    name = "meter-exports/smard-prices-dst.csv"
    prices = {"file": SHARED_DATA / name, "column": "Belgien", "timezone": "Europe/Berlin"}
    expected = [float(row[4].replace(",", ".")) / 1000 for row in rows(name, ";")[1:]]
    assert load(campus(import_price=prices, steps=121)).grid.import_price.values.tolist() == expected


@pytest.mark.parametrize(
    ("name", "hours"), [("home-12-load-year", 8784), ("home-12-pv-year", 8784), ("net-load-138-homes", 120)]
)
def test_ausgrids_tidy_files_hold_mean_power(name, hours):
    name = f"ausgrid/{name}.csv"
    assert sum(float(cell) for row in rows(name)[1:] for cell in row[1:]) / 2 == kwh(name, hours, columns="all")


def test_ausgrids_own_layout_gives_the_net_load_of_the_tidy_file():
    (home,) = homes("ausgrid/original-layout-sample.csv", 72, columns="all")
    net_kw = np.array([float(row[1]) for row in rows("ausgrid/net-load-138-homes.csv")[1:145]])
    assert home.load_kw.values - home.pv_kw.values == pytest.approx(net_kw.reshape(72, 2).mean(axis=1), abs=1e-9)
