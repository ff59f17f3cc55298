"""What `gridlet init --method` writes."""

import ast

import pytest
from support.run import ROOT
from typer.testing import CliRunner

import gridlet
from gridlet.cli.main import app
from gridlet.schemes.registry import BUILT_IN

WITH_PUBLIC_NAMES = [*(ROOT / "scenarios/starters").glob("*.py"), *(ROOT / "agents/islanding").glob("gossip*.py")]


def init(scheme, folder):
    return CliRunner().invoke(app, ["init", "--method", scheme, str(folder)], catch_exceptions=False)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", BUILT_IN)
def test_each_starter_runs_under_loss_and_the_negotiating_ones_reach_centrals_objective(scheme, tmp_path):
    assert init(scheme, tmp_path).exit_code == 0
    negotiates = scheme in ("islanding", "interconnected", "trading")
    faults = ["drop probability=0.1"] * negotiates
    summary = gridlet.run(tmp_path, tmp_path / "run", faults=faults, runtime="inline", baselines=True).summary
    assert (summary["status"], summary["method"].partition(":")[0]) == ("ok", "method.py")
    if negotiates:
        assert summary["objective"] == pytest.approx(summary["baselines"]["central"]["objective"], rel=0.01)


@pytest.mark.slow
def test_the_example_without_a_coordinator_reaches_centrals_cost_on_a_congested_line(tmp_path):
    init("interconnected", tmp_path)
    changes = {"method": f"{ROOT}/examples/line_admm.py:LineAdmm", "network.graph": "power_lines", "steps": 1}
    changes |= {"lines.south.limit_kw": 30, "lines.south.quadratic_cost": 0.0005}
    options = {"faults": "drop probability=0.2", "runtime": "inline", "report": False}
    summary = gridlet.run(tmp_path, tmp_path / "run", changes=changes, baselines=True, **options).summary
    assert summary["status"] == "ok", summary["reasons"]
    for key in ("objective", "cost"):
        assert summary[key] == pytest.approx(summary["baselines"]["central"][key], rel=1e-3)
    hasty = gridlet.run(tmp_path, tmp_path / "hasty", changes=changes | {"tuning.rounds": 5}, **options).summary
    assert hasty["status"] == "degraded"


def test_nothing_is_overwritten_and_an_unknown_scheme_is_named(tmp_path):
    (tmp_path / "method.py").write_text("mine")
    with pytest.raises(gridlet.InputError, match="exists already"):
        init("trading", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("method.py", "mine")]
    with pytest.raises(gridlet.InputError, match="did you mean trading"):
        init("tradng", tmp_path)


@pytest.mark.parametrize("path", WITH_PUBLIC_NAMES, ids=lambda path: path.name)
def test_the_starters_and_gossip_use_only_public_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "gridlet":
            assert node.attr in gridlet.__all__
        elif isinstance(node, ast.ImportFrom) and node.level:
            assert node.level == 1 and node.module.startswith("gossip")
        elif isinstance(node, ast.ImportFrom) and node.module == "gridlet":
            assert {name.name for name in node.names} <= set(gridlet.__all__)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("gridlet."):
            assert node.module.startswith("gridlet.protocol")
            found = [getattr(__import__(node.module, fromlist=[name.name]), name.name) for name in node.names]
            assert all(issubclass(one, gridlet.Message) for one in found if isinstance(one, type))
