"""One suite for every registered scheme. A new scheme joins it with a tiny scenario in tests/conformance/."""

import csv
import tempfile
from pathlib import Path

import pytest
from conformance.checks import check, scenario_of, trials
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from support.run import ROOT, run

from gridlet.analysis.audit import audit
from gridlet.analysis.replay import replay
from gridlet.schemes.loading import load
from gridlet.schemes.registry import find_scheme, scheme_names
from gridlet.testbed.store.run_folder import RunFolder

every_scheme = pytest.mark.parametrize("scheme", scheme_names())
defaults_and_gossip = pytest.mark.parametrize(
    ("scheme", "method"), [*((name, None) for name in scheme_names()), ("islanding", "gossip")]
)
every_method = pytest.mark.parametrize(
    ("scheme", "method"), [(name, method) for name in scheme_names() for method in find_scheme(name).methods]
)


@defaults_and_gossip
@pytest.mark.slow
def test_both_runtimes_give_one_digest_under_faults(scheme, method, tmp_path):
    site = find_scheme(scheme).cast(load(scenario_of(scheme)))[-1].name
    faults = [
        "drop probability=0.15",
        "delay ms=100 jitter_ms=90",
        "duplicate probability=0.1",
        "corrupt probability=0.05",
        f"crash nodes={site} steps=1",
        "crash nodes=coordinator steps=3",
    ]
    sets = [f"method={method}"] if method else []
    inline = run(scenario_of(scheme), tmp_path / "inline", sets=sets, faults=faults)
    processes = run(scenario_of(scheme), tmp_path / "processes", sets=sets, faults=faults, runtime="processes")
    assert inline["status"] == "degraded"
    assert inline["digest"] == processes["digest"]
    assert (tmp_path / "inline/timeseries.csv").read_bytes() == (tmp_path / "processes/timeseries.csv").read_bytes()


@every_method
def test_every_method_keeps_its_contract_and_limits_and_replays(scheme, method, tmp_path):
    summary = run(scenario_of(scheme), tmp_path, sets=[f"method={method}"])
    assert summary["status"] != "failed", summary.get("error")
    assert (summary["messages"]["refused"], summary["violations"]) == (0, 0)
    folder = RunFolder(tmp_path)
    contract = find_scheme(scheme).contract(load(tmp_path / "scenario.yaml"))
    found = audit(folder)
    for row in found.disclosures:
        assert contract.permits(row.kind, found.roles[row.source], found.roles[row.learner])
        assert row.quantity in contract.kinds[row.kind].model_fields
    assert replay(folder).same


@defaults_and_gossip
def test_the_default_method_agrees_and_comes_close_to_central(scheme, method, tmp_path):
    distributed = run(scenario_of(scheme), tmp_path / "distributed", sets=[f"method={method}"] if method else [])
    central = run(scenario_of(scheme), tmp_path / "central", sets=["method=central"])
    assert distributed["status"] == "ok"
    assert distributed["objective"] == pytest.approx(central["objective"], rel=5e-3, abs=5e-3)


@every_scheme
def test_every_column_is_explained_on_the_schemes_page(scheme, tmp_path):
    run(scenario_of(scheme), tmp_path)
    with (tmp_path / "timeseries.csv").open(encoding="utf-8-sig") as file:
        columns = next(csv.reader(file))
    page = (ROOT / "docs" / "schemes" / f"{scheme}.md").read_text(encoding="utf-8")
    assert columns[:4] == ["step", "time", "element", "name"]
    assert [column for column in columns[4:] if f"`{column}`" not in page] == []


@pytest.mark.slow
@defaults_and_gossip
@settings(
    max_examples=15,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(data=st.data())
def test_under_any_faults_the_run_ends_within_limits_and_recovers(scheme, method, data):
    with tempfile.TemporaryDirectory() as out:
        check(data.draw(trials(scheme, method)), Path(out))
