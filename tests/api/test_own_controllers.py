import subprocess
import sys

import pytest
from support.run import cli, write_scenario

import gridlet

BATTERY = {"capacity_kwh": 10, "initial_kwh": 0, "charge_kw": 3, "discharge_kw": 3}
STREET = {
    "scheme": "islanding",
    "method": "alone",
    "step_minutes": 60,
    "steps": 3,
    "horizon": 2,
    "households": [{"name": name, "load_kw": 1, "batteries": [BATTERY]} for name in ("a", "b")],
}
STEADY = """
from gridlet import Apply, Measurement

class Steady:
    def __init__(self, setup, kw=1):
        self.kw = kw

    def handle(self, event):
        if isinstance(event, Measurement):
            yield Apply({"charge_kw": [self.kw]})
"""


def with_own(use, **options):
    return STREET | {"controllers": [{"nodes": "*", "use": use, "options": options}]}


def stored(run):
    return run.series().query("name == 'a'")["stored_kwh"].tolist()


def test_a_file_an_import_path_and_a_class_give_one_digest_in_both_runtimes(tmp_path, monkeypatch):
    (tmp_path / "steady_home.py").write_text(STEADY)
    monkeypatch.syspath_prepend(tmp_path)
    from steady_home import Steady

    uses = [(f"{tmp_path}/steady_home.py:Steady", "processes"), ("steady_home:Steady", "inline"), (Steady, "processes")]
    runs = [
        gridlet.run(with_own(use, kw=2), tmp_path / str(number), runtime=runtime, report=False)
        for number, (use, runtime) in enumerate(uses)
    ]
    assert [stored(run) for run in runs] == [[2, 4, 6]] * 3
    assert len({run.summary["digest"] for run in runs}) == 1


@pytest.mark.slow
def test_only_a_replay_that_is_told_to_runs_a_folders_code(tmp_path):
    trace, out = tmp_path / "trace", tmp_path / "run"
    (tmp_path / "mine.py").write_text(f"open({str(trace)!r}, 'w').close()\n{STEADY}")
    gridlet.run(write_scenario(tmp_path, with_own("mine.py:Steady")), out, runtime="inline", report=False)
    (tmp_path / "mine.py").unlink()
    trace.unlink()

    run = gridlet.open_run(out)
    assert stored(run) == [1, 2, 3] and run.scenario.controllers and len(run.events()) and len(run.table())
    assert [cli(command, out).returncode for command in ("report", "compare", "replay")] == [0, 0, 2]
    assert not trace.exists()
    assert cli("replay", out, "--run-code").returncode == 0
    assert trace.exists()


@pytest.mark.parametrize(
    ("code", "options", "words"),
    [
        (
            STEADY.replace("self.kw]", "1 / 0]"),
            {},
            r"(?s)a raised an exception.*mine\.py\", line 10.*ZeroDivisionError",
        ),
        (STEADY.replace("Steady", "Other"), {}, "Steady"),
        (STEADY, {"kww": 1}, "unexpected keyword argument 'kww'"),
        ("class Steady(:", {}, "SyntaxError"),
    ],
    ids=["raises", "no such class", "no such option", "no Python"],
)
def test_a_broken_controller_raises_an_error_that_names_the_cause(tmp_path, code, options, words):
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(gridlet.RunError, match=words) as caught:
        gridlet.run(with_own(f"{tmp_path}/mine.py:Steady", **options), tmp_path / "run", runtime="inline", report=False)
    assert str(tmp_path / "run") in str(caught.value)
    assert gridlet.open_run(tmp_path / "run").summary["status"] == "failed"


@pytest.mark.slow
def test_a_script_without_a_guard_runs_once_and_its_own_class_works_inline(tmp_path):
    (tmp_path / "mine.py").write_text(STEADY)
    (tmp_path / "script.py").write_text(f"""{STEADY}
import gridlet
print("body")
def own(use):
    return {{"controllers": [{{"nodes": "*", "use": use}}]}}
print(gridlet.run({STREET}, changes=own("mine.py:Steady"), report=False).summary["processes"])
print(gridlet.run({STREET}, changes=own(Steady), runtime="inline", report=False).summary["status"])
try:
    gridlet.run({STREET}, changes=own(Steady))
except gridlet.InputError as error:
    print(error)
""")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.stdout.splitlines()[:3] == ["body", "2", "ok"], done.stderr
    assert done.stdout.count("body") == 1 and 'runtime="inline"' in done.stdout and "mine.py:Steady" in done.stdout
    assert sorted(path.name for path in (tmp_path / "runs").iterdir()) == ["islanding-1", "islanding-2"]


def test_a_class_inside_a_function_and_an_object_are_refused_with_advice():
    class Local:
        pass

    with pytest.raises(gridlet.InputError, match=r"name it as mine\.py:Local"):
        gridlet.load(with_own(Local))
    with pytest.raises(gridlet.InputError, match="its class rather than an object"):
        gridlet.load(with_own(Local()))


def test_each_controller_gets_options_of_its_own_in_both_runtimes(tmp_path):
    (tmp_path / "mine.py").write_text(STEADY.replace("self.kw = kw", "kw.append(1); self.kw = len(kw)"))
    for runtime in ("inline", "processes"):
        document = with_own(f"{tmp_path}/mine.py:Steady", kw=[])
        run = gridlet.run(document, tmp_path / runtime, faults="crash nodes=b steps=1", runtime=runtime, report=False)
        assert run.series().query("name == 'b'")["stored_kwh"].tolist() == [1, 1, 2]
