"""A user's method: how it is named, checked, run, compared and kept."""

import csv
import json
import os

import jsonschema
import pytest
from conformance.checks import scenario_of
from ruamel.yaml import YAML
from support.charging import EXAMPLE, install
from support.own_methods import CODE, STREET, charging_kw, write_method
from support.remote_lab import open_lab
from support.run import cli, write_scenario

import gridlet
from gridlet.analysis.compare import compare_runs
from gridlet.analysis.outcome import warnings_of
from gridlet.analysis.replay import replay
from gridlet.analysis.report.write import write_report
from gridlet.scenarios.bundles import copy_starter
from gridlet.scenarios.json_schema import json_schema
from gridlet.schemes.built_in import CONTROLLERS
from gridlet.schemes.loading import load
from gridlet.schemes.registry import BUILT_IN, find_scheme
from gridlet.testbed.controller.casting import assignments
from gridlet.testbed.deploy.compose import write_deployment
from gridlet.testbed.store.run_folder import RunFolder


def inline(source, out, **options):
    return gridlet.run(source, out, runtime="inline", report=False, **options)


def test_a_method_in_a_file_runs_with_its_own_messages_tuning_and_name(tmp_path):
    run = inline(write_method(tmp_path, tuning={"gain": "0.5"}), tmp_path / "run")
    assert charging_kw(run) == dict.fromkeys("abcd", 1.5)
    assert (run.summary["method"], run.summary["status"]) == ("mine.py:Count", "ok")
    assert set(run.messages()["kind"]) == {"load"}
    assert not list(tmp_path.rglob("__pycache__"))


@pytest.mark.slow
def test_a_file_an_import_path_and_an_entry_point_give_one_digest_in_every_runtime(tmp_path):
    path, site, faults = write_method(tmp_path), tmp_path / "site", ["drop probability=0.3", "crash nodes=b steps=0"]
    expected = inline(path, tmp_path / "inline", faults=faults).summary["digest"]
    (site / "counting-1.dist-info").mkdir(parents=True)
    (site / "counting-1.dist-info/METADATA").write_text("Name: counting\nVersion: 1\n")
    (site / "counting-1.dist-info/entry_points.txt").write_text("[gridlet.methods.islanding]\ncount = counting:Count\n")
    # Unlike a file, a module is shared by the controllers of an inline run.
    stateless = CODE.replace("heard.clear()", "self.heard = []").replace("len(heard)", "len(self.heard)")
    (site / "counting.py").write_text(stateless.replace(" heard.append", " self.heard.append"))
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])}
    options = [word for fault in faults for word in ("--fault", fault)]
    for number, method in enumerate(["mine.py:Count", "counting:Count", "count"]):
        out = tmp_path / str(number)
        done = cli("run", path, "--set", f"method={method}", *options, "--json", "--out", out, env=env)
        assert done.returncode == 0, done.stderr
        assert [json.loads(done.stdout)[key] for key in ("method", "digest")] == [method, expected]
        # Only an installed method is trusted without being asked.
        assert cli("replay", out, env=env).returncode == (0 if method == "count" else 2)
    assert "counting:Count" in cli("list", env=env).stdout


@pytest.mark.slow
def test_nodes_need_only_their_slices(tmp_path):
    path = write_method(tmp_path, network={"graph": "ring"}, tuning={"gain": 0.25})
    expected = inline(path, tmp_path / "inline").summary["digest"]
    with open_lab(tmp_path, "steps=2", source=path) as site:
        (tmp_path / "mine.py").unlink()
        hub = site.hub()
        site.nodes()
        assert hub.end() == 0, hub.output
        assert gridlet.open_run(site.run).summary["digest"] == expected


def test_compose_gives_the_hub_a_method_that_is_a_module(tmp_path, monkeypatch):
    (tmp_path / "counting_for_compose.py").write_text(CODE)
    monkeypatch.syspath_prepend(tmp_path)
    scenario = gridlet.load(STREET | {"method": "counting_for_compose:Count"})
    write_deployment(scenario, tmp_path / "stack", name="x", bundled=False, swarm=True)
    assert (tmp_path / "stack/secrets/hub/scenario/modules/counting_for_compose.py").read_text() == CODE
    hub = YAML(typ="safe").load(tmp_path / "stack/stack.yml")["services"]["hub"]
    assert hub["environment"] == {"PYTHONPATH": "/scenario/modules"}


@pytest.mark.slow
def test_a_sweep_varies_the_method_and_its_tuning(tmp_path):
    path = write_method(tmp_path, tuning={"gain": 0.2})
    sweeps = {"method": "method=mine.py:Count,alone", "gain": "tuning.gain=0.5,1"}
    rows = {}
    for name, vary in sweeps.items():
        done = cli("sweep", path, "--vary", vary, "--jobs", 1, "--out", tmp_path / name)
        assert done.returncode == 0, done.stderr
        with (tmp_path / name / "results.csv").open(encoding="utf-8-sig") as file:
            rows[name] = list(csv.DictReader(file))
    assert [(row["method"], row["status"]) for row in rows["method"]] == [("mine.py:Count", "ok"), ("alone", "ok")]
    # The street's load peaks at 30 kW, and each of four homes charges for three neighbours.
    assert [float(row["peak_import_kw"]) for row in rows["gain"]] == [36, 42]


def test_only_a_run_or_an_explicit_order_runs_the_file(tmp_path):
    trace, out = tmp_path / "trace", tmp_path / "run"
    code = f"open({str(trace)!r}, 'w').close()\n{CODE}"
    path = write_method(tmp_path, code, faults=["drop probability=0.2 message=load"], network={"graph": "ring"})
    gridlet.load(path)
    assert not trace.exists()
    inline(path, out)
    trace.unlink()
    (tmp_path / "mine.py").unlink()

    assert gridlet.open_run(out).scenario.method_name == "mine.py:Count"
    assert "mine.py:Count" in write_report(out).read_text(encoding="utf-8")
    compare_runs([out])
    with pytest.raises(gridlet.InputError, match="--run-code"):
        replay(RunFolder(out))
    assert not trace.exists()
    assert replay(RunFolder(out), run_code=True).same


@pytest.mark.slow
def test_check_runs_the_file_only_when_it_is_told_to(tmp_path):
    path = write_method(tmp_path, tuning={"gian": 2})
    assert "--run-code" in (done := cli("check", path)).stdout and done.returncode == 0
    assert "did you mean gain?" in (done := cli("check", path, "--run-code")).stderr and done.returncode == 2


def test_the_twins_are_the_default_central_and_alone_without_the_methods_tuning_or_messages(tmp_path):
    faults = ["drop probability=0.5 message=load", "delay ms=40", "renewable_outage"]
    path = write_method(tmp_path, tuning={"gain": 0.2, "rho": 1e6, "on_missing": "hold"}, faults=faults)
    run = inline(path, tmp_path / "run", baselines=True)
    assert list(run.table()) == ["mine.py:Count", "fault-free", "certified", "central", "alone"]
    default = gridlet.open_run(run.path / "baselines/certified").scenario
    assert ([fault.kind for fault in default.faults], default.tuning.rho) == (["delay", "renewable_outage"], None)
    assert default.tuning.on_missing == "hold"
    twins = run.summary["baselines"]
    assert twins["certified"]["objective"] == pytest.approx(twins["central"]["objective"], abs=1e-4)
    assert len(compare_runs([run.path]).names) == 5
    assert "The first plan of mine.py:Count has an objective of 14.5; central's has" in warnings_of(run.summary)[0]


@pytest.mark.parametrize(
    ("change", "keys", "field", "words"),
    [
        ((), {"tuning": {"gian": 1}}, "tuning.gian", "did you mean gain"),
        ((), {"tuning": {"gain": -1}}, "tuning.gain", "must be more than 0"),
        (("gain: PositiveFloat = 0.1", "gain: PositiveFloat"), {}, "tuning.gain", "is missing"),
        ((), {"method": "mine.py:Cuont"}, "method", "mine.py defines no Cuont"),
        ((), {"method": "mine.py:Home"}, "method", "is a class, not a gridlet.Method"),
        ((), {"method": "absent.py:Count"}, "method", "absent.py"),
        ((), {"method": "no_such_module:Count"}, "method", "No module named"),
        ((), {"method": "mine.py"}, "method", "file.py:Name"),
        (('kind = "load"', ""), {}, "method", "Load has no kind"),
        (("heard = []", "heard = 1 / 0"), {}, "method", "line 8: ZeroDivisionError"),
        (('{"household": Home}', '{"houshold": Home}'), {}, "method", "did you mean household"),
        (('"household", "household"', '"household", "coordinator"'), {}, "method", "the role coordinator"),
        (("Home}, Tuning", 'Home}, Tuning, scheme="trading"'), {}, "method", "is a method of the trading scheme"),
        (("Home}, Tuning", 'Home}, {"gain": 1}'), {}, "method", "a subclass of Record"),
        ((), {"faults": ["drop probability=1 message=lod"]}, "faults.0.message", "did you mean load"),
    ],
)
def test_a_mistake_is_named_with_its_line_before_anything_starts(tmp_path, change, keys, field, words):
    path = write_method(tmp_path, CODE.replace(*change) if change else CODE, **keys)
    with pytest.raises(gridlet.InputError, match=words) as caught:
        inline(path, tmp_path / "run")
    assert [(problem.source, problem.field) for problem in caught.value.problems] == [(str(path), field)]
    assert not (tmp_path / "run").exists()


def test_a_method_named_on_the_command_line_is_also_found_in_the_current_folder(tmp_path, monkeypatch):
    write_method(tmp_path)
    monkeypatch.chdir(tmp_path)
    scenario = gridlet.load(scenario_of("islanding"), changes={"method": "mine.py:Count"})
    assert scenario.method == f"{tmp_path / 'mine.py'}:Count"
    (tmp_path / "elsewhere").mkdir()
    with pytest.raises(gridlet.InputError, match=r"mine\.py"):
        gridlet.load(write_scenario(tmp_path / "elsewhere", STREET))


def test_a_built_in_method_can_be_set_on_a_file_with_the_own_methods_tuning(tmp_path):
    path = write_method(tmp_path, tuning={"gain": 2})
    assert gridlet.load(gridlet.load(path), changes={"method": "central"}).method == "central"
    with pytest.raises(gridlet.InputError, match=r"tuning\.gain: is not a known key"):
        gridlet.load(path, changes={"method": "central", "tuning.gain": 3})


@pytest.mark.slow
def test_a_method_may_build_its_own_cast_with_slices_and_roles_of_its_own(tmp_path):
    code = """
class Brief(gridlet.Slice):
    power_kw: float

class Steady:
    def __init__(self, setup):
        assert isinstance(setup, Brief)
        self.power_kw = setup.power_kw

    def handle(self, event):
        if isinstance(event, Measurement):
            yield Apply({"charge_kw": [self.power_kw]})

def cast(scenario, settings):
    homes = enumerate(scenario.households)
    briefs = [Brief(**gridlet.common_setup(scenario, home.name), power_kw=at * settings["gain"]) for at, home in homes]
    return [gridlet.Part("home", Steady, brief) for brief in briefs]

Cast = gridlet.Method("", "", gridlet.Contract(), cast, Tuning)
"""
    path = write_method(tmp_path, CODE + code, method="mine.py:Cast", tuning={"gain": 1})
    for runtime in ("inline", "processes"):
        run = gridlet.run(path, tmp_path / runtime, runtime=runtime, report=False)
        assert charging_kw(run) == {"a": 0, "b": 1, "c": 2, "d": 3}


def test_a_method_can_be_given_as_an_object(tmp_path, monkeypatch):
    (tmp_path / "counting_as_object.py").write_text(CODE.replace("len(heard)]", "1]"))
    monkeypatch.syspath_prepend(tmp_path)
    from counting_as_object import Count

    run = inline(STREET | {"method": Count}, tmp_path / "run")
    assert (run.summary["method"], charging_kw(run)["a"]) == ("counting_as_object:Count", 0.1)


@pytest.mark.slow
def test_a_method_runs_on_a_scheme_from_another_package(tmp_path):
    (tmp_path / "mine.py").write_text("""
import gridlet
from gridlet_charging.scheme import CONTRACT

roles = {"coordinator": "gridlet_charging.control:Coordinator", "charger": "gridlet_charging.control:Charger"}
Again = gridlet.Method("The default under a new name", "a test", CONTRACT, roles)
""")
    env, digests = install(tmp_path / "site"), []
    env["PYTHONPATH"] += os.pathsep + os.environ.get("PYTHONPATH", "")
    for method in ("fair", f"{tmp_path}/mine.py:Again"):
        options = ["--set", f"method={method}", "--runtime", "inline", "--json"]
        done = cli("run", EXAMPLE / "car-park.yaml", *options, cwd=tmp_path, env=env)
        assert done.returncode == 0, done.stderr
        digests.append(json.loads(done.stdout)["digest"])
    assert digests[0] == digests[1]


@pytest.mark.parametrize("scheme", BUILT_IN)
def test_the_built_in_classes_are_those_of_the_default_method(scheme):
    scenario = gridlet.load(scenario_of(scheme))
    assert set(CONTROLLERS[scheme]) == set(find_scheme(scheme).default_roles(scenario))
    for part in find_scheme(scheme).cast(scenario):
        assert gridlet.built_in(scheme, part.role).__name__ == part.controller.rpartition(":")[2]


@pytest.mark.slow
def test_the_json_schema_allows_tuning_keys_of_an_own_method_only(tmp_path):
    schema = json_schema({"islanding": find_scheme("islanding").scenario_type})
    document = json.loads(write_scenario(tmp_path, STREET | {"tuning": {"gain": 2}}).read_text())
    jsonschema.validate(document, schema)
    for method in ("certified", "certifed"):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(document | {"method": method}, schema)


@pytest.mark.parametrize(
    ("own", "bound", "compared_with"),
    [(20.1, 20, None), (19.9, 20, None), (18.1, 20, None), (19.5, 20, 18), (22, 20, 20), (20, None, 18)],
)
def test_relaxed_and_integer_plans_are_each_measured_against_centrals_own(own, bound, compared_with):
    central = {"status": "ok", "objective": 18, "central_bound": bound}
    summary = {"scheme": "interconnected", "method": "mine.py:Mine", "status": "ok", "objective": own, "lost": []}
    found = warnings_of(summary | {"messages": {"refused": 0}, "baselines": {"central": central}})
    assert [line.rpartition(" has ")[2] for line in found] == ([f"{compared_with}."] if compared_with else [])


@pytest.mark.slow
def test_an_own_cooperative_method_may_have_rho_and_tolerance_which_its_twins_lack(tmp_path):
    path, code = copy_starter("cooperative", tmp_path / "mine")
    code.write_text(code.read_text().replace("    levels:", "    rho: float = 1.0\n    levels:"))
    path.write_text(path.read_text().replace("{levels: 20}", "{levels: 20, rho: 3, tolerance: 0.5}"))
    assert assignments(load(path, run_code=True))["engine"].setup.tuning.rho == 3
    run = inline(path, tmp_path / "run", changes={"steps": 1}, baselines=True)
    twin = gridlet.open_run(run.path / "baselines/monte_carlo").scenario
    for tuning in (twin.tuning, gridlet.load(path, changes={"method": "central"}).tuning):
        assert (tuning.rho, tuning.tolerance) == (None, None)
    with pytest.raises(gridlet.InputError, match=r"tuning\.rho: the cooperative scheme has no use for it"):
        gridlet.load(path, changes={"method": "monte_carlo", "tuning.rho": 3})


OWN_FIELDS = """
class Setup(gridlet.Slice):
    neighbours: int = 3

def cast(scenario, settings):
    return [gridlet.Part("household", Home, Setup(**gridlet.common_setup(scenario, name))) for name in "abcd"]

Count = gridlet.Method("", "", Count.contract, cast, Tuning)
"""


def test_a_slice_keeps_a_field_of_its_own_that_has_the_name_of_a_common_one(tmp_path):
    setup = assignments(load(write_method(tmp_path, CODE + OWN_FIELDS), run_code=True))["a"].setup
    assert (setup.neighbours, setup.tuning.gain) == (3, 0.1)


def test_a_schemes_tuning_may_be_a_record_with_only_the_keys_of_the_first_release():
    class Keys(gridlet.Record):
        round_timeout_ms: float | None = None
        deadline_ms: float | None = None
        on_missing: str = "hold"

    class Own(gridlet.Scenario):
        tuning: Keys = Keys()

    scenario = Own(scheme="own", method="only", step_minutes=60, steps=1, horizon=1)
    setup = gridlet.Slice(**gridlet.common_setup(scenario, "a"))
    assert (setup.on_missing, setup.as_published, setup.fixed_timeout) == ("hold", False, False)
    assert scenario.model_dump()["tuning"] == Keys().model_dump()


ALONE_IN_INTEGERS = """
import gridlet

class Site:
    def __init__(self, setup):
        self.setup = setup

    def handle(self, event):
        if isinstance(event, gridlet.Measurement):
            plan = gridlet.MicrogridProblem(self.setup, event.values).follow(0)
            return [gridlet.PlanReport(plan.import_kw, plan.cost), gridlet.Apply(plan.set_points)]

Mine = gridlet.Method("", "", gridlet.Contract(), {"microgrid": Site})
"""


@pytest.mark.slow
def test_a_method_that_ends_with_the_best_integer_plan_gets_a_remark_and_no_warning(tmp_path):
    (tmp_path / "mine.py").write_text(ALONE_IN_INTEGERS)
    generator = {"max_kw": 40, "cost_per_kwh": 0.2, "running_cost_per_hour": 4}
    mill = {"name": "mill", "load_kw": 10, "generators": [generator], "connection": {"limit_kw": 20}}
    keys = {"scheme": "interconnected", "method": "mine.py:Mine", "step_minutes": 60, "steps": 1, "horizon": 1}
    path = write_scenario(tmp_path, keys | {"microgrids": [mill]})
    run = gridlet.run(path, tmp_path / "run", runtime="inline", baselines=True)
    # The relaxed generator is on for a quarter, and pays a quarter of its running cost.
    ratio = run.summary["objective"] / run.summary["baselines"]["central"]["objective"]
    assert ratio == pytest.approx((2 + 4) / (2 + 1), rel=1e-3)
    assert warnings_of(run.summary) == []
    assert (run.path / "report.html").read_text().count("the fair comparison for them") == 1
