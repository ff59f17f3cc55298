import ast
import json
import shutil

import pytest
from support.charging import EXAMPLE, install
from support.run import ROOT, cli

import gridlet


@pytest.mark.slow
@pytest.mark.parametrize("released", [False, True], ids=["the example", "as written for 0.1.0, with cast"])
def test_a_scheme_from_an_entry_point_runs_in_processes_with_twins_report_and_replay(tmp_path, released):
    env, out = install(tmp_path / "site"), tmp_path / "run"
    if released:
        shutil.copy(ROOT / "tests/released/charging_scheme.py", tmp_path / "site/gridlet_charging/scheme.py")
    faults = ["--fault", "partition nodes=north steps=1"]
    done = cli("run", EXAMPLE / "car-park.yaml", "--out", out, *faults, "--baselines", "--json", env=env)
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert (summary["processes"], summary["degraded_steps"], summary["violations"]) == (4, 1, 0)
    # Cut off, north draws its equal share of 4 kW, and the other two share 8 kW.
    step = gridlet.open_run(out).series().query("step == 1")
    assert dict(zip(step["name"], step["drawn_kw"], strict=True)) == {"north": 4, "east": 6, "south": 2}
    twins = {name: twin["charged_kwh"] for name, twin in summary["baselines"].items()}
    assert twins == pytest.approx({"fault_free": 45, "central": 45, "alone": 4 + 10 + 10 + 7})
    assert "Power drawn" in (out / "report.html").read_text(encoding="utf-8")
    assert cli("replay", out, env=env).returncode == 0


@pytest.mark.slow
def test_a_scheme_that_does_not_list_its_methods_may_have_a_colon_in_their_names(tmp_path):
    env, source = install(tmp_path / "site"), (ROOT / "tests/released/charging_scheme.py").read_text(encoding="utf-8")
    source = source.replace('Literal["fair", "central", "alone"]', "str").replace('"fair"', '"fair:polled"')
    (tmp_path / "site/gridlet_charging/scheme.py").write_text(source, encoding="utf-8")
    done = cli("run", EXAMPLE / "car-park.yaml", "--out", tmp_path / "run", "--runtime", "inline", "--json", env=env)
    assert done.returncode == 0, done.stderr
    assert [json.loads(done.stdout)[key] for key in ("method", "charged_kwh")] == ["fair:polled", pytest.approx(45)]


def test_the_examples_need_only_public_names():
    imports = [
        node
        for path in (ROOT / "examples").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "gridlet"
    ]
    assert {node.module for node in imports} == {"gridlet", "gridlet.protocol.islanding"}
    assert {name.name for node in imports if node.module == "gridlet" for name in node.names} <= set(gridlet.__all__)
