"""A unit is found wherever a file states it, and one that is assumed is said aloud."""

import json
import subprocess

import pytest
from support.inputs import campus, load_kw, read, street, tidy, write
from support.run import GRIDLET, cli

from gridlet.scenarios.bundles import bundled_names
from gridlet.scenarios.series.assumptions import assumptions
from gridlet.scenarios.writing.yaml_writer import to_yaml
from gridlet.schemes.loading import load


def price(folder, text, **options):
    return load(campus(import_price={"file": write(folder, text), **options}, steps=1))


@pytest.mark.parametrize(
    ("above", "kw"),
    [
        ("Id,Grandeur,Unite,Pas\n42,Energie active,W,30\n", 0.5),
        ("Id,Grandeur,Unité,Pas\n42,Puissance,Wh,30\n\n", 1),
        ("Meter,4711\nUnit,W\nResolution,30\n", 0.5),
        ("Einheit: W\n", 0.5),
        ("# unit=Wh\n" + "# remark\n" * 30, 1),
        ("Unit of measure:,Watt\nRated power,5 kW\n", 0.5),
        ("UOM,WH\nTotal (kWh),12\n", 1),
        (",W\n", 0.5),
        ("Mittari,Suure,Mittayksikkö\n4711,Teho,W\n", 0.5),
        ("Orientation,W\nRating,300,W\n\n", 500),
        ("Quantity,Active power (W)\n", 0.5),
        ('# {"units": {"time": "UTC", "value": "W", "wind": "kW"}}\n', 0.5),
        ("Source,value Units,Other Units\nModel,W,kW\n", 0.5),
        ("Unit,A\nWing,W\n\n", 500),
    ],
)
def test_a_unit_above_the_header_counts(tmp_path, above, kw):
    assert load_kw(tmp_path, above + tidy([500, 500], 30, header="time,value"), steps=1) == [kw]


def test_a_legend_and_a_row_of_units_give_each_column_its_own(tmp_path):
    table = tidy(["500,2"] * 3, header="time,P,E")
    for text in (f"Nominal power (kWp):\t1.0\n{table}\nP: PV system power (W)\nE: Yield (MWh)", f",W,MWh\n{table}"):
        assert [load_kw(tmp_path, text, column=name)[0] for name in "PE"] == [0.5, 2000]


@pytest.mark.parametrize(
    ("cell", "kw"),
    [
        ("Active Import Interval (kWh)", 1000),
        ("power_w", 0.5),
        ("Watt", 0.5),
        ("Bezug in Wh", 1),
        ("Roof 5 MW", 500),
        ("MW-12", 500),
        ("GW Smith", 500),
    ],
)
def test_a_unit_in_a_constant_column_counts(tmp_path, cell, kw):
    assert load_kw(tmp_path, tidy([f"500,{cell}"] * 2, 30, header="time,value,kind"), steps=1) == [kw]


def test_stacked_sites_and_neighbouring_columns_keep_their_own_units(tmp_path):
    rows = [
        f"2024-01-13 0{at}:00,{site},500,Import ({unit})" for site, unit in (("a", "W"), ("b", "kW")) for at in range(3)
    ]
    assert [load_kw(tmp_path, "\n".join(["time,site,value,kind", *rows]), column=site)[0] for site in "ab"] == [
        0.5,
        500,
    ]
    text = tidy(["500,W,2,MWh"] * 3, header="time,a,unit,b,unit")
    assert [load_kw(tmp_path, text, column=name)[0] for name in "ab"] == [0.5, 2000]


def test_joules_are_energy(tmp_path):
    assert load_kw(tmp_path, tidy([1.8e6] * 2, 30, header="time,Facility [J](TimeStep)"), steps=1) == [1]


@pytest.mark.parametrize(
    "header",
    [
        *("ct./kWh", "Preis (Cent / kWh)", "Ct pro kWh", "Arbeitspreis in Cent je kWh", "c€/kWh", "cts €/kWh"),
        *("€ct/kWh", "€-Cent/kWh", "EURct/kWh", "cEUR/kWh", "Eurocent per kWh", "Rp./kWh", "Rappen/kWh", "snt/kWh"),
        *("Pris (öre/kWh)", "øre pr. kWh", "gr/kWh", "US¢/kWh", "¢ per kWh", "price_ct_kwh", "price_c_per_kwh"),
        *("priceCentsPerKwh", "céntimos/kWh", "centimes d'euro par kWh", "kWh price (cents)", "Price per kWh (p)"),
        *("Unit rate (p)", "p/kWh inc VAT", "GBp/kWh", "c/kWh", "cent€/kWh", "Preis [ct]"),
    ],
)
def test_cents_are_known_however_they_are_spelt(tmp_path, header):
    scenario = price(tmp_path, tidy([30, 30], header=f"time,{header}"))
    assert (scenario.grid.import_price.values.tolist(), assumptions(scenario)) == ([0.3], [])


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Zone C (EUR/MWh)", 0.03),
        ("CT ($/MWh)", 0.03),
        ("Centre EUR/kWh", 30),
        ("GBP/kWh", 30),
        ("CHF/kWh", 30),
        ("Price cap/kWh", 30),
        ("Price GR (EUR/MWh)", 0.03),
        ("price_gr_mwh", 0.03),
        ("Price with 19 per cent VAT (EUR/kWh)", 30),
    ],
)
def test_a_letter_or_a_name_is_no_cent(tmp_path, header, value):
    assert price(tmp_path, tidy([30, 30], header=f"time,{header}")).grid.import_price.values.tolist() == [value]


@pytest.mark.parametrize("text", ["Prices in cents\ntime,a", "Unit,ct./kWh\ntime,a", "time,a\n,Cent/kWh"])
def test_cents_may_be_stated_around_the_header(tmp_path, text):
    assert price(tmp_path, tidy([30, 30], header=text)).grid.import_price.values.tolist() == [0.3]


def test_a_currency_in_one_column_makes_the_unit_in_another_a_price(tmp_path):
    text = tidy(["30,EUR,MWh"] * 2, header="time,value,currency,unit")
    assert price(tmp_path, text).grid.import_price.values.tolist() == [0.03]


def test_a_scale_that_already_converts_the_unit_does_not_convert_it_twice(tmp_path):
    scenario = read(tmp_path, tidy([500] * 3, header="Unit,W\ntime,load"), scale=0.001)
    assert scenario.households[0].load_kw.values.tolist() == [0.5] * 3
    assert "0.0015 kWh with unit: W" in assumptions(scenario)[0]
    assert price(tmp_path, tidy([30, 30], header="time,ct./kWh"), scale=0.01).grid.import_price.values[0] == 0.3


def test_an_assumed_unit_is_said_with_what_the_others_would_give(tmp_path):
    text = tidy([1, 3, 2, 2], 15)
    (said,) = assumptions(read(tmp_path, text, steps=1))
    assert "'load' was assumed to be kW, which gives a total of 2 kWh" in said
    assert "8 kWh with unit: kWh, or 0.002 kWh with unit: W" in said
    assert load_kw(tmp_path, text, steps=1, unit="kWh") == [8]
    assert assumptions(read(tmp_path, text, steps=1, unit="kW")) == []
    (said,) = assumptions(price(tmp_path, tidy([90, 80], header="time,SpotEUR")))
    assert "mean of 90 per kWh. It would be 0.09 per kWh with unit: per_MWh, or 0.9 per kWh with unit: cents" in said
    assert price(tmp_path, tidy([90, 80]), unit="cents_per_kWh").grid.import_price.values[0] == 0.9


def test_many_columns_and_many_files_make_few_sentences(tmp_path):
    (said,) = assumptions(read(tmp_path, tidy(["1,2,3"] * 3, header="time,a,b,c"), columns="all"))
    assert "3 columns was assumed to be kW, which gives a total of 18 kWh" in said
    homes = [{"load_kw": {"file": write(tmp_path, tidy([1, 3, 2]), f"{at}.csv")}} for at in range(30)]
    assert assumptions(load(street(*homes)))[10:] == ["20 more assumptions will show once these are settled."]


@pytest.mark.parametrize(
    ("header", "values", "is_said"),
    [
        ("Import kWh", [5210.437, 5210.437, 5210.441, 5210.452], True),
        ("Export (kWh)", [812.6] * 4, True),
        ("Total (kWh)", [7, 7, 7, 7], True),
        ("kWh", [412, 412.8, 413.9, 9120.4, 415.6, 416.1], True),
        ("Import kWh", [12_000] * 4, True),
        ("kWh", [500] * 4, False),
        ("kWh", [0.1, 0.2, 0.2, 0.4], False),
        ("Total (kWh)", [0] * 4, False),
        ("kW", [812.6] * 4, False),
    ],
)
def test_values_that_look_like_a_counter_at_rest_are_said(tmp_path, header, values, is_said):
    text = tidy(values, header=f"time,{header}")
    assert ["cumulative: true" in said for said in assumptions(read(tmp_path, text))] == [True] * is_said
    assert assumptions(read(tmp_path, text, cumulative=False)) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_names())
def test_no_bundled_scenario_rests_on_an_assumption(name):
    assert assumptions(load(name)) == []


@pytest.mark.slow
def test_a_run_says_its_assumptions_on_standard_error_and_in_its_summary_and_report(tmp_path):
    file = write(tmp_path, tidy([1, 3, 2], header="time,<b>load"))
    scenario = write(tmp_path, to_yaml(campus({"file": file})), "scenario.yaml")
    done = cli("run", scenario, "--runtime", "inline", "--json", "--baselines", "--out", tmp_path / "run")
    (said,) = json.loads((tmp_path / "run" / "summary.json").read_text())["assumptions"]
    assert "6 kWh" in said
    assert said in done.stderr
    assert json.loads(done.stdout)["assumptions"] == [said]
    assert "&lt;b&gt;load&#39; was assumed to be kW" in (tmp_path / "run" / "report.html").read_text()


@pytest.mark.parametrize(
    ("kind", "scale"), [("Import (kWh)", 4), ("Import (Wh)", 0.004), ("Import (W)", 0.002), ("Import (MW)", 1000)]
)
def test_a_scale_that_includes_the_conversion_is_applied_alone(tmp_path, kind, scale):
    text = tidy([f"500,{kind}"] * 3, 15, header="time,load,kind")
    scenario = read(tmp_path, text, step_minutes=15, scale=scale)
    assert scenario.households[0].load_kw.values.tolist() == [500 * scale] * 3
    assert "assumed to be kW," in assumptions(scenario)[0]


def test_a_scale_may_add_a_tax_to_cents_or_count_sites_or_change_the_currency(tmp_path):
    for header, scale, expected in (("c€/kWh", 0.0119, 0.357), ("öre/kWh", 0.09, 0.027)):
        scenario = price(tmp_path, tidy([30, 30], header=f"time,{header}"), scale=scale)
        assert scenario.grid.import_price.values[0] == pytest.approx(expected)
    text = tidy([1] * 3, 15, header="Values in kWh\ntime,load")
    assert load_kw(tmp_path, text, step_minutes=15, scale=4) == [16] * 3


@pytest.mark.parametrize("title", ["Rated power (W),5000", "Peak in W: 900", "Site: MW Farms", "Street,Main St,W"])
def test_a_unit_that_the_title_may_not_mean_for_the_rows_is_said(tmp_path, title):
    (said,) = assumptions(read(tmp_path, f"{title}\n\n{tidy([1, 3, 2])}"))
    assert "6 kWh with unit: kW" in said


@pytest.mark.parametrize(
    "text", [tidy(["2,Flat 3 (W)"] * 3, header="time,load,Site name"), f"Phase,W\n\n{tidy([2] * 3)}"]
)
def test_a_place_or_a_phase_is_no_unit(tmp_path, text):
    assert load_kw(tmp_path, text) == [2] * 3


def test_a_unit_may_stand_below_the_table(tmp_path):
    assert load_kw(tmp_path, tidy([500] * 3) + "\nAll values in Wh\n") == [0.5] * 3


@pytest.mark.parametrize(
    ("header", "expected"),
    [("Unit rate (p inc VAT)", 0.3), ("Tariff (sen/kWh)", 0.3), ("centsperkwh", 0.3), ("EURperMWh", 0.03)],
)
def test_a_price_unit_may_be_run_together_or_mention_a_tax(tmp_path, header, expected):
    assert price(tmp_path, tidy([30, 30], header=f"time,{header}")).grid.import_price.values[0] == expected


@pytest.mark.slow
@pytest.mark.parametrize("command", [["run", "--runtime", "inline"], ["sweep", "--vary", "steps=2,3", "--jobs", "1"]])
def test_a_terminal_shows_an_assumption_once(tmp_path, command):
    path = write(tmp_path, to_yaml(campus({"file": write(tmp_path, tidy([1, 3, 2]))})), "site.yaml")
    arguments = [GRIDLET, *command, path, "--out", tmp_path / "out"]
    done = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=True)
    assert done.stdout.count("was assumed to be kW") == 1
