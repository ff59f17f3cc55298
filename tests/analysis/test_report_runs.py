"""The report of real runs, in every state, against what the run's own files say."""

import html
import json
import shutil
import sqlite3
from collections import Counter
from contextlib import closing

import pytest
from support.live_run import odd
from support.pages import ODD_NAMES, SCHEMES, Page, oddly_named, paused_run, tiny
from support.run import cli, run

from gridlet.analysis.log import read_messages
from gridlet.analysis.outcome import cost_of_faults
from gridlet.analysis.report import privacy as report_privacy
from gridlet.analysis.report import traffic as report_traffic
from gridlet.analysis.report.write import write_report
from gridlet.analysis.run import complete_run
from gridlet.scenarios.writing.spreadsheet import read_table
from gridlet.schemes.loading import load
from gridlet.schemes.registry import find_scheme
from gridlet.testbed.store.run_folder import RunFolder

FAULTS = ["drop probability=0.3 steps=1-2", "crash nodes=home2 steps=4", "delay ms=4000000 from=home3 steps=3 rounds=1"]


@pytest.fixture(scope="module")
def lossy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "lossy"
    complete_run(load(tiny("islanding"), faults=FAULTS), folder, runtime="inline", baselines=True)
    return folder


@pytest.fixture
def copy(lossy, tmp_path):
    return shutil.copytree(lossy, tmp_path / "copy", ignore=shutil.ignore_patterns("report.html", "baselines"))


def by_name(plot):
    return {trace["name"]: trace for trace in plot["data"] if "name" in trace}


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_s_report_has_its_answer_and_all_its_figures(scheme, tmp_path):
    summary = run(tiny(scheme), tmp_path / "run")
    page = Page(write_report(tmp_path / "run"))
    series = read_table(tmp_path / "run" / "timeseries.csv", ["name"])
    charts = find_scheme(scheme).figures(load(tiny(scheme)), series)
    assert summary["answer"] in page.text
    assert list(page.plots["scheme"]) == [chart.title for chart in charts] != []
    for plots in page.plots.values():
        for plot in plots.values():
            axes = [plot["layout"][axis] for axis in ("xaxis", "yaxis")]
            assert all(axis.get("visible") is False or axis["title"]["text"] for axis in axes), plot["title"]


def test_a_run_writes_a_report_that_opens_with_the_answer_and_the_cost_of_its_faults(lossy):
    summary, text = RunFolder(lossy).summary(), Page(lossy / "report.html").text
    assert f"{summary['answer']} {cost_of_faults(summary)}" in text
    assert "this run fault-free central alone" in text


@pytest.mark.parametrize("block", [7, 2048])
def test_the_timeline_counts_each_message_in_its_own_step_under_its_fate(copy, block, monkeypatch):
    monkeypatch.setattr(report_traffic, "_BLOCK", block)
    lines = list(read_messages(RunFolder(copy), fields=False))
    assert [line["step"] for line in lines] != sorted(line["step"] for line in lines), "none arrived late"
    logged = Counter(
        (f"lost: {line['reason']}" if line["fate"] == "dropped" else line["fate"], line["step"]) for line in lines
    )
    layers = by_name(Page(write_report(copy)).plots["timeline"]["Timeline"])
    sent = Counter(line["step"] for line in lines)
    drawn = {(name, step): share for name, layer in layers.items() for step, share in enumerate(layer["y"]) if share}
    shares = {key: 100 * count / sent[key[1]] for key, count in logged.items() if key[0] != "delivered"}
    assert drawn == pytest.approx(shares, rel=1e-5)
    assert all(layers[name]["customdata"][step] == [logged[name, step], sent[step]] for name, step in drawn)


def test_each_fault_s_bar_covers_exactly_its_steps(lossy):
    timeline = Page(lossy / "report.html").plots["timeline"]["Timeline"]
    bars = {note["text"]: timeline["data"][note["y"]]["x"] for note in timeline["layout"]["annotations"]}
    assert bars[f"fault 1: {FAULTS[0]}"] == [0.5, 2.5, None]
    assert bars[f"fault 2: {FAULTS[1]}"] == [3.5, 4.5, None]


def test_residuals_are_those_of_rounds_csv(lossy):
    plot = Page(lossy / "report.html").plots["rounds"]["Residuals by round"]
    frame = plot["frames"][plot["opening_frame"]]
    rows = read_table(lossy / "rounds.csv").query(f"step == {frame['step']} and primal_residual > 0")
    drawn = {x: y for x, y in zip(frame["data"][0]["x"], frame["data"][0]["y"], strict=True) if y is not None}
    assert drawn == pytest.approx(dict(zip(rows["round"], rows["primal_residual"], strict=True)), rel=1e-5)


def test_the_sequence_diagram_opens_on_the_first_loss(lossy):
    first = next(line for line in read_messages(RunFolder(lossy)) if line["fate"] == "dropped")
    text = Page(lossy / "report.html").text
    assert f"message by message First loss step {first['step']}, round {first['round']}" in text
    assert f"{first['kind']} dropped: drop (fault 1)" in text


@pytest.mark.parametrize(("limit", "basis"), [(10**6, "Read from the bytes"), (0, "may never have been sent")])
def test_who_learned_what_names_the_quantities_and_says_how_it_knows(copy, monkeypatch, limit, basis):
    monkeypatch.setattr(report_privacy, "MOST_AUDITED", limit)
    text = Page(write_report(copy)).text
    assert "coordinator learned from 3 × household plan demand_kw" in text
    assert basis in text


def test_a_refused_message_is_shown_with_its_reason_and_counts_as_not_learned(tmp_path):
    run(tiny("islanding"), tmp_path / "run", sets=[odd("home1", "Breaching", how="field")])
    before, learned = Page(write_report(tmp_path / "run")).text.split("learned from", 1)
    assert "1 message broke the contract" in before
    assert "home1 coordinator plan the contract has no field stored_kwh" in before
    assert "First refusal" in before
    assert "stored_kwh" not in learned.split("The run")[0]


@pytest.mark.parametrize(("method", "sentence"), [("central", "every site's data"), ("alone", "No quantity passed")])
def test_a_run_without_messages_says_so(lossy, method, sentence):
    page = Page(write_report(lossy / "baselines" / method))
    assert page.plots["scheme"]
    assert "No message was sent" in page.text
    assert sentence in page.text


def test_names_and_faults_stay_text_in_the_page_and_in_its_figures(tmp_path):
    fault = f'line_outage line="{ODD_NAMES["north"]}" steps=2'
    run(oddly_named(tmp_path), tmp_path / "run", faults=[fault])
    page = Page(write_report(tmp_path / "run"))
    assert not {"img", "br"} & set(page.tags)
    assert all(ODD_NAMES[name] in page.text for name in ("windy", "sunny", "town"))
    assert html.escape(ODD_NAMES["north"], quote=False) in by_name(page.plots["scheme"]["Line flows"])
    for plots in page.plots.values():
        for plot in plots.values():
            for_plotly = json.dumps([plot["data"], plot["layout"], [frame["data"] for frame in plot["frames"]]])
            assert "<" not in for_plotly.replace("<extra></extra>", ""), plot["title"]


@pytest.mark.slow
def test_a_run_that_failed_at_the_start_shows_why(tmp_path):
    (tmp_path / "broken.py").write_text("raise RuntimeError('<no licence>')\n")
    own = json.dumps([{"nodes": "home1", "use": f"{tmp_path / 'broken.py'}:Home"}])
    assert cli("run", tiny("islanding"), "--set", f"controllers={own}", "--out", tmp_path / "run").returncode == 1
    text = Page(tmp_path / "run" / "report.html").text
    assert "The run failed after 0 steps" in text
    assert "<no licence>" in text


@pytest.mark.slow
def test_reporting_never_runs_a_run_s_own_code(tmp_path):
    mark = tmp_path / "ran"
    (tmp_path / "own.py").write_text(
        f"from gridlet.agents.islanding.household import Household\nopen({str(mark)!r}, 'w').close()\n"
    )
    own = json.dumps([{"nodes": "home1", "use": f"{tmp_path / 'own.py'}:Household"}])
    run(tiny("islanding"), tmp_path / "run", sets=[f"controllers={own}"])
    mark.unlink()
    assert cli("report", tmp_path / "run").returncode == 0
    assert Page(tmp_path / "run" / "report.html").plots["scheme"]
    assert not mark.exists()


def test_a_run_that_goes_on_is_reported_as_far_as_it_has_come(tmp_path):
    with paused_run(tiny("islanding"), tmp_path / "run"):
        assert "under way, with 0 steps done" in Page(write_report(tmp_path / "run")).text


def test_an_interrupted_run_keeps_the_figures_of_its_finished_steps(tmp_path):
    def interrupt(kind, text):
        if text.startswith("step 2:") and kind == "step":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(tiny("islanding"), tmp_path / "run", listener=interrupt)
    page = Page(write_report(tmp_path / "run"))
    assert "interrupted after 3 steps" in page.text
    assert {plot["layout"]["xaxis"]["range"][1] for plot in page.plots["scheme"].values()} == {2.5}


def test_a_killed_run_is_drawn_up_to_its_last_whole_step(copy, monkeypatch):
    monkeypatch.setattr(RunFolder, "going", False)
    (copy / "summary.json").unlink()
    with closing(sqlite3.connect(copy / "journal.sqlite")) as journal, journal:
        journal.execute("DELETE FROM steps WHERE step = 5")
    (copy / "timeseries.csv").write_bytes((copy / "timeseries.csv").read_bytes()[:-150] + b',"half a')
    page = Page(write_report(copy))
    assert "cut short after 5 steps" in page.text
    assert {plot["layout"]["xaxis"]["range"][1] for plot in page.plots["scheme"].values()} == {4.5}


def test_a_scheme_that_is_not_installed_costs_only_its_own_figures(copy):
    for name, before in (("scenario.yaml", "scheme: islanding"), ("summary.json", '"scheme": "islanding"')):
        (copy / name).write_text((copy / name).read_text().replace(before, before.replace("islanding", "auction")))
    page = Page(write_report(copy))
    assert "is no scheme" in page.text
    assert RunFolder(copy).summary()["answer"] in page.text
    assert {section for section, plots in page.plots.items() if plots} == {"timeline", "rounds"}


@pytest.mark.parametrize("name", ["timeseries.csv", "rounds.csv"])
def test_a_missing_table_is_named_in_place_of_its_figures(copy, name):
    (copy / name).unlink()
    assert f"cannot be drawn from {name}" in Page(write_report(copy)).text


@pytest.mark.slow
def test_the_command_writes_where_it_is_told_and_explains_when_it_cannot(lossy, tmp_path):
    assert cli("report", lossy, "--out", tmp_path / "mine.html").returncode == 0
    assert Page(tmp_path / "mine.html").text == Page(lossy / "report.html").text
    for arguments, cause in (
        ([lossy, "--out", tmp_path / "absent" / "mine.html"], "cannot be written"),
        ([lossy, "--out", lossy / "summary.json"], ".html"),
        ([tmp_path], "is no run folder"),
    ):
        result = cli("report", *arguments)
        assert (result.returncode, cause in result.stderr) == (2, True), result.stderr
