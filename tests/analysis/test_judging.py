"""The figures that the hub works out from reported plans, and how the report draws them."""

import numpy as np
import pandas as pd
import pytest
from conformance.checks import scenario_of
from support.own_methods import CODE, write_method
from support.pages import Page

import gridlet
from gridlet.analysis.plots.rounds import convergence_plots

FIXED = """
import gridlet

class Fixed:
    def __init__(self, setup):
        self.import_kw = setup.tuning.imports_kw[setup.name]

    def handle(self, event):
        if isinstance(event, gridlet.Measurement):
            yield gridlet.PlanReport(self.import_kw, cost=1.0)

class Tuning(gridlet.Record):
    imports_kw: dict[str, list[float]]

Plans = gridlet.Method("", "", gridlet.Contract(), {"microgrid": Fixed}, Tuning)
"""


def inline(source, out, **options):
    return gridlet.run(source, out, runtime="inline", **{"report": False} | options)


def judged(run):
    rounds = run.rounds()
    return rounds[rounds["constraint_error_kw"].notna()]


def test_the_hub_works_out_a_streets_objective_from_the_reported_plans(tmp_path):
    run = inline(write_method(tmp_path), tmp_path / "run")
    # The mean load is 2.5 and 7.5 kW, which lies 2.5 kW from its mean twice, and four homes report a cost of 0.5.
    assert run.summary["objective"] == 2 * 2.5**2 + 4 * 0.5
    assert "no plan was agreed" not in run.summary["answer"]
    first = judged(run).iloc[0]
    assert (first["objective"], first["bytes"]) == (14.5, run.messages(steps=0)["bytes"].sum())


def test_a_promise_that_the_plans_do_not_keep_degrades_the_step(tmp_path):
    code = CODE.replace("heard.clear()", 'yield gridlet.Report({"islanding_steps": 1})')
    run = inline(write_method(tmp_path, code, steps=1, disconnect_step=1), tmp_path / "run")
    assert (run.summary["constraint_error_kw"], run.summary["objective"]) == (7.5, 2.0)
    assert run.summary["reasons"] == ["step 0: the reported plans miss a shared constraint by 7.5 kW"]


@pytest.mark.parametrize(
    ("scheme", "imports_kw", "faults", "objective", "error_kw"),
    [
        # A kW from a to b flows on the one line, which costs 0.01 for each kW² and carries 5 kW.
        ("interconnected", {"a": [-4, -8], "b": [4, 8]}, [], 2 + 0.16 + 0.5 * 0.64, 3),
        ("interconnected", {"a": [-4, 0], "b": [4, 0.5]}, [], None, 0.5),
        ("trading", {"a": [-4, -8], "b": [6, 3]}, [], 2 + 2 * 0.3 - 5 * 0.1, 0),
        ("trading", {"a": [-4, -8], "b": [6, 3]}, ["grid_outage steps=1 announced=true"], 2 + 2 * 0.3, 5),
        ("dispatch", {"a": [-4, -8], "b": [6, 3]}, [], 2 + 9 * 0.3 - 12 * 0.1, 0),
    ],
)
def test_each_scheme_judges_plans_by_its_shared_costs_and_limits(
    tmp_path, scheme, imports_kw, faults, objective, error_kw
):
    (tmp_path / "fixed.py").write_text(FIXED)
    sites = [{"name": name, "load_kw": 0, "connection": {"limit_kw": 10}} for name in "ab"]
    line = {"name": "line", "between": ["a", "b"], "limit_kw": 5, "quadratic_cost": 0.01}
    own = {"lines": [line], "discount": 0.5} if scheme == "interconnected" else {}
    document = {"scheme": scheme, "method": f"{tmp_path}/fixed.py:Plans", "tuning": {"imports_kw": imports_kw}}
    document |= {"step_minutes": 60, "steps": 2, "horizon": 2, "microgrids": sites}
    document |= own or {"grid": {"import_price": 0.3, "export_price": 0.1}}
    first = judged(inline(document, tmp_path / "run", faults=faults)).iloc[0]
    assert first["constraint_error_kw"] == pytest.approx(error_kw)
    assert objective is None or first["objective"] == pytest.approx(objective)


@pytest.mark.parametrize(
    ("change", "words"),
    [("self.load_kw[:1]", "each of the 2 steps"), ("self.load_kw * np.nan", "not finite")],
)
def test_a_malformed_plan_is_refused_and_the_run_goes_on(tmp_path, change, words):
    run = inline(
        write_method(tmp_path, CODE.replace("PlanReport(self.load_kw", f"PlanReport({change}")), tmp_path / "r"
    )
    assert words in run.summary["reasons"][0] and run.summary["objective"] is None


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["islanding", "interconnected", "trading"])
def test_a_default_method_is_judged_only_with_baselines_which_changes_no_digest(tmp_path, scheme):
    plain, compared = (
        inline(scenario_of(scheme), tmp_path / str(baselines), changes={"steps": 1}, baselines=baselines)
        for baselines in (False, True)
    )
    assert plain.summary["digest"] == compared.summary["digest"] and not len(judged(plain))
    rows, central = judged(compared), compared.summary["baselines"]["central"]["objective"]
    assert rows["objective"].iloc[-1] == pytest.approx(central, rel=5e-3)
    assert rows["bytes"].is_monotonic_increasing and rows["time_ms"].is_monotonic_increasing
    assert not compared.rounds().duplicated(["step", "round"]).any()


@pytest.mark.slow
def test_the_report_draws_the_gap_to_central_and_the_graph_with_its_losses(tmp_path):
    path = write_method(tmp_path, network={"graph": "line"}, faults=["drop probability=1 from=b to=c"], target_kw=0)
    run = inline(path, tmp_path / "run", baselines=True, report=True)
    plots, central = Page(run.path / "report.html").plots, run.summary["baselines"]["central"]["objective"]
    for effort, column, scale in (("rounds", "round", 1), ("bytes", "bytes", 1000), ("virtual time", "time_ms", 1000)):
        own, _, default = plots["rounds"][f"Gap to central against {effort}"]["data"]
        assert (own["name"], default["name"]) == ("mine.py:Count", "certified")
        assert own["y"] == pytest.approx([100 * (run.summary["objective"] / central - 1)], rel=1e-5)
        assert own["x"] == [judged(run)[column].iloc[0] / scale] and default["y"][-1] < 0.5
    *links, captions, nodes = plots["timeline"]["The communication graph"]["data"]
    assert nodes["text"] == list("abcd") and [link["name"] for link in links] == ["none lost", "half or more lost"]
    assert "b → c: 2 messages" in captions["hovertext"][1] and "50.0% lost" in captions["text"][1]


@pytest.mark.slow
def test_the_gap_is_not_drawn_for_a_plan_that_covers_another_window_than_centrals(tmp_path):
    path = write_method(tmp_path, disconnect_step=1, steps=1)
    changes = {f"households.{name}.batteries.0.initial_kwh": 20 for name in "abcd"} | {"households.d.load_kw": 1}
    page = Page(inline(path, tmp_path / "run", changes=changes, baselines=True, report=True).path / "report.html")
    assert (
        "not drawn for mine.py:Count: its first plan covers 0 steps off the grid, and central's covers 1" in page.text
    )


def test_residuals_of_several_reporters_are_not_joined_into_one_line():
    rows = [(0, round_, 1 / round_ + at, name) for round_ in (1, 2, 3) for at, name in enumerate("ab")]
    table = pd.DataFrame(rows, columns=["step", "round", "primal_residual", "reporter"])
    (plot,) = convergence_plots(table.assign(dual_residual=np.nan, objective=np.nan, stopped=""))
    line = plot.frames[0]["data"][0]
    assert line["x"] == [1, 2, 3, None, 1, 2, 3] and line["y"][2:5] == [0.333333, None, 2]
