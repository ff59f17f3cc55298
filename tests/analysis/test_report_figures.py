"""Figures from made-up charts, whose right picture is known by hand."""

from itertools import combinations
from math import nan

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.pages import Page

from gridlet.analysis.pages import PALETTE, as_json, label, write_page
from gridlet.analysis.plots.network import network_plot, place_nodes
from gridlet.analysis.plots.rounds import convergence_plots
from gridlet.analysis.plots.time import StepAxis, time_plot
from gridlet.schemes.charts import Band, Edge, NetworkChart, Node, TimeChart, Trace


def shown(trace):
    """By step, without the points beyond the ends."""
    return trace["y"][1:-1]


def test_a_layer_that_changes_sign_is_stacked_on_both_sides_and_named_once():
    plot = time_plot(TimeChart("Dispatch", "kW", [Trace("battery", [2, -3, 0], "stack")]), StepAxis(3))
    above, below = plot.data
    assert (shown(above), shown(below)) == ([2, 0, 0], [0, -3, 0])
    assert above["stackgroup"] != below["stackgroup"]
    assert above["customdata"][1:-1] == [2, -3, 0]
    assert below["showlegend"] is False


def test_many_layers_are_merged_without_losing_power_or_repeating_a_colour():
    values = np.random.default_rng(0).normal(size=(40, 5))
    traces = [Trace(f"site{index}", row.tolist(), "stack") for index, row in enumerate(values)]
    data = time_plot(TimeChart("Trades", "kW", traces), StepAxis(5)).data
    above = [shown(trace) for trace in data if trace["stackgroup"] == "above"]
    assert np.sum(above, axis=0) == pytest.approx(values.clip(0).sum(axis=0), rel=1e-4)
    assert len({trace["name"] for trace in data}) == len({trace["fillcolor"] for trace in data}) == len(PALETTE)


def test_a_year_is_averaged_to_a_small_figure_that_keeps_its_energy_and_says_so():
    values = np.random.default_rng(0).random(17_520)
    plot = time_plot(TimeChart("Demand", "kW", [Trace("load", values.tolist())]), StepAxis(17_520))
    assert plot.note == "Each point is the mean of 12 steps."
    assert 12 * sum(shown(plot.data[0])) == pytest.approx(values.sum(), rel=1e-5)


def test_a_year_of_300_lines_stays_under_a_megabyte():
    traces = [Trace(f"home{index}", np.random.default_rng(index).random(17_520)) for index in range(300)]
    assert len(as_json(time_plot(TimeChart("Charge", "kWh", traces), StepAxis(17_520)))) < 1e6


def test_plotly_itself_accepts_a_time_figure():
    traces = [Trace("pv", [1, nan], "stack"), Trace("load", [2, float("inf")]), Trace("limit", [3, 3], "dashed")]
    axis = StepAxis(2, 30, pd.Timestamp("2016-04-11").to_pydatetime())
    plot = time_plot(TimeChart("Dispatch", "kW", traces, [Band("island", 1, 1)]), axis)
    figure = go.Figure(plot.data, plot.layout)
    assert (figure.layout.shapes[0].x0, figure.layout.shapes[0].x1) == (0.5, 1.5)
    assert figure.layout.xaxis2.range == ("2016-04-11 00:00:00", "2016-04-11 01:00:00")


def test_a_network_opens_on_its_damage_and_its_arrows_follow_the_flow():
    nodes = [Node("a", [1.0, 1.0]), Node("b", [0.99, 0.98]), Node("c", [0.97, nan])]
    edges = [Edge("ab", ("a", "b"), [5, -2]), Edge("bc", ("b", "c"), [3, nan])]
    plot = network_plot(NetworkChart("Feeder", "pu", nodes, edges), StepAxis(2))
    assert plot.opening_frame == 1
    *_, dead_lines, arrows, _, dead_nodes = plot.frames[1]["data"]
    assert dead_lines["x"] == [1, 2, None]
    assert dead_nodes == {"x": [2], "y": [0]}
    assert arrows["x"][0] > arrows["x"][1], "the flow runs from b back to a"
    assert arrows["customdata"][1::2] == ["2 kW", "open or dead"]
    assert len(go.Figure(plot.data, plot.layout).data) == len(plot.frames[0]["data"])


def test_a_long_run_of_a_large_network_stays_small_and_keeps_the_step_of_an_outage():
    flows = np.random.default_rng(0).random((200, 2000))
    flows[50, 777] = nan
    nodes = [Node(str(index), flows[0]) for index in range(201)]
    edges = [Edge(f"line{index}", (str(index // 2), str(index + 1)), flows[index]) for index in range(200)]
    plot = network_plot(NetworkChart("Feeder", "pu", nodes, edges), StepAxis(2000))
    assert plot.frames[plot.opening_frame]["step"] == 777
    assert len(as_json(plot)) < 1.5e6


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=20))
def test_every_node_of_any_graph_gets_a_place_of_its_own(pairs):
    names = [str(index) for index in range(12)]
    places, _ = place_nodes(names, [Edge("", (str(one), str(other)), []) for one, other in pairs])
    assert all(places[one] != places[other] for one, other in combinations(names, 2))


def test_thinning_a_long_negotiation_keeps_its_last_round():
    table = pd.DataFrame({"step": 0, "round": range(1, 50_002), "primal_residual": 0.5, "stopped": ""})
    (plot,) = convergence_plots(table.assign(dual_residual=nan, objective=nan))
    rounds = plot.frames[0]["data"][0]["x"]
    assert (rounds[0], rounds[-1]) == (1, 50_001)
    assert len(rounds) <= 20_001


def test_a_page_of_figures_takes_arrays_and_gaps_and_keeps_its_words_as_text(tmp_path):
    figure = {"data": [{"y": np.array([1.0, nan])}], "layout": {"title": {"text": label("<i>loss</i>")}}}
    page = Page(write_page(tmp_path / "sweep.html", "<b>study", "Loss & <time>.", [figure]))
    assert "<b>study Loss & <time>." in page.text
    assert page.plots["figures"]["<i>loss</i>"]["data"] == [{"y": [1.0, None]}]
