"""Controllers that are programs of their own, in Perl and in the shell."""

import json
import re
import shutil
import subprocess

import pytest
from support.run import ROOT, cli, write_scenario

import gridlet
from gridlet.analysis.replay import replay
from gridlet.testbed.controller.assignment import Assignment
from gridlet.testbed.controller.casting import assignments
from gridlet.testbed.controller.slice_file import read_slice, write_slice
from gridlet.testbed.store.run_folder import RunFolder

has_perl = shutil.which("perl") and not subprocess.run(["perl", "-MJSON::PP", "-e1"], check=False).returncode
pytestmark = pytest.mark.skipif(not has_perl, reason="needs Perl with JSON::PP")

BATTERY = {"capacity_kwh": 4, "initial_kwh": 3, "charge_kw": 2, "discharge_kw": 2}
STREET = {
    "scheme": "islanding",
    "step_minutes": 60,
    "steps": 3,
    "horizon": 3,
    "households": [
        {"name": "ada", "load_kw": [1, 2.5, 1.5, 1, 1], "batteries": [BATTERY]},
        {"name": "ben", "load_kw": [0.5, 1, 2, 1, 1], "batteries": [BATTERY]},
    ],
}


def with_program(folder, /, *command, **use):
    return write_scenario(folder, STREET | {"controllers": [{"nodes": "ada", "use": {"command": command, **use}}]})


def selfish(folder):
    shutil.copy(ROOT / "examples/selfish.pl", folder)
    return with_program(folder, "perl", "selfish.pl")


def answering(folder, answer, to="measurement"):
    """A program that gives `answer` to each event of one kind, and no action to the others."""
    (folder / "answer.txt").write_text(f"{answer}\n")
    script = f'while read -r line; do case "$line" in *\'"{to}"\'*) cat answer.txt;; *) echo "[]";; esac; done'
    return with_program(folder, "sh", "-c", script, files=["answer.txt"])


def inline(source, out, **options):
    return gridlet.run(source, out, runtime="inline", report=False, **options)


def test_a_perl_household_negotiates_as_the_same_household_in_python_does(tmp_path):
    page = (ROOT / "docs/schemes/islanding.md").read_text(encoding="utf-8")
    (tmp_path / "selfish.py").write_text(re.search(r"```python\n(.*?class Selfish.*?)```", page, re.S)[1])
    faults = "drop probability=0.2"
    perl = inline(selfish(tmp_path), tmp_path / "perl", faults=faults)
    own = {"controllers.0.use": "selfish.py:Selfish"}
    python = inline(tmp_path / "scenario.yaml", tmp_path / "python", faults=faults, changes=own)
    assert perl.series().query("name == 'ada'")["stored_kwh"].tolist() == [2, 0, 0]
    assert perl.series().equals(python.series())
    assert perl.summary["status"] == "ok" and perl.summary["messages"] == python.summary["messages"]


@pytest.mark.slow
def test_a_program_gives_one_digest_in_processes_in_a_sweep_and_in_a_replay_of_the_moved_folder(tmp_path):
    faults = ["drop probability=0.2", "crash nodes=ada steps=1"]
    run = gridlet.run(selfish(tmp_path), tmp_path / "run", faults=faults, report=False)
    options = [word for fault in faults for word in ("--fault", fault)]
    done = cli("sweep", tmp_path / "scenario.yaml", *options, "--jobs", 1, "--out", tmp_path / "sweep")
    assert done.returncode == 0, done.stderr
    assert run.summary["digest"] in (tmp_path / "sweep/results.csv").read_text(encoding="utf-8")
    (tmp_path / "selfish.pl").unlink()
    moved = RunFolder(run.path.rename(tmp_path / "moved"))
    with pytest.raises(gridlet.InputError, match=r"perl selfish\.pl"):
        replay(moved)
    assert replay(moved, run_code=True).same


def test_the_program_and_its_files_travel_in_a_slice(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/none.txt").write_text("[]\n")
    (tmp_path / "home").write_text("#!/bin/sh\nwhile read -r line; do cat lib/none.txt; done\n")
    (tmp_path / "home").chmod(0o755)
    scenario = gridlet.load(with_program(tmp_path, "./home", files=["lib/none.txt"]))
    write_slice(tmp_path / "slice.json", assignments(scenario)["ada"])
    assert str(tmp_path) not in (tmp_path / "slice.json").read_text()
    shutil.rmtree(tmp_path / "lib")
    (tmp_path / "elsewhere").mkdir()
    controller = Assignment.from_plain(read_slice(tmp_path / "slice.json", tmp_path / "elsewhere")[1]).factory()()
    assert controller.handle(gridlet.Start(0.0)) == []
    controller.close()


def test_a_program_gets_its_slice_its_options_and_its_timers(tmp_path):
    script = """while read -r line; do echo "$line" >> events.txt; case "$line" in
        *'"measurement"'*) echo '{"action": "set_timer", "name": "tea", "after_ms": 50}';; *) echo '[]';; esac; done"""
    path = with_program(tmp_path, "sh", "-c", script)
    inline(path, tmp_path / "run", changes={"method": "alone", "steps": 1, "controllers.0.options": {"gain": 2}})
    start, measurement, timer = map(json.loads, (tmp_path / "events.txt").read_text().splitlines())
    assert (start["event"], start["setup"]["batteries"][0]["capacity_kwh"], start["options"]) == (
        "start",
        4,
        {"gain": 2},
    )
    assert (measurement["step"], measurement["values"]["net_load_kw"]) == (0, [1, 2.5, 1.5])
    assert timer == {"event": "timer", "time_ms": 50, "name": "tea"}


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"demand_kw": [1, 2, 3], "stored_kwh": 3}, "the contract has no field stored_kwh in plan"),
        ({"demand_kw": [1, 2]}, "has shape (2,)"),
        ({"demand_kw": ["1", "2", "3"]}, "field demand_kw of plan"),
        ({"kind": "secret"}, "no message of kind secret"),
    ],
)
def test_a_program_is_held_to_the_contract(tmp_path, fields, reason):
    action = {"action": "send", "to": "coordinator", "message": {"kind": "plan", "step": 0, "round": 1} | fields}
    run = inline(answering(tmp_path, json.dumps([action])), tmp_path / "run", changes={"steps": 1})
    assert run.summary["status"] == "degraded"
    assert reason in run.messages(fate="refused")["reason"][0]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ("ans = 3", "not one line of JSON.*standard error"),
        ('[{"action": "aply"}]', "did you mean apply"),
        ('[{"action": "apply"}]', "apply needs the key values"),
        ('[{"action": "apply", "values": {}, "fallbak": true}]', "did you mean fallback"),
        ('[{"action": "apply", "values": {}, "fallback": "false"}]', "the fallback of apply must be true or false"),
        ('[{"action": "set_timer", "name": "t", "after_ms": "5"}]', "the after_ms of set_timer must be a number"),
        ('[{"action": "plan_report", "import_kw": [1], "cost": null}]', "the cost of plan_report must be a number"),
        ("[3]", 'an object with the key "action"'),
    ],
)
def test_an_answer_that_is_no_list_of_actions_fails_the_run_and_is_quoted(tmp_path, answer, words):
    with pytest.raises(gridlet.RunError, match=f"answered a measurement event with .*{words}"):
        inline(answering(tmp_path, answer), tmp_path / "run")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (["perl", "-e", 'die "no licence\\n"'], r"(?s)ended with status \d+ before it answered a start.*no licence"),
        (["no-such-program"], "no-such-program cannot be started"),
    ],
)
def test_a_program_that_cannot_run_fails_the_run_with_the_cause(tmp_path, command, words):
    with pytest.raises(gridlet.RunError, match=words):
        inline(with_program(tmp_path, *command), tmp_path / "run")


@pytest.mark.slow
@pytest.mark.parametrize("runtime", ["inline", "processes"])
def test_a_program_that_never_answers_counts_as_lost_and_is_ended(tmp_path, runtime):
    path = with_program(tmp_path, "perl", "-e", "open my $f, '>', 'pid'; print $f $$; close $f; sleep 1000")
    run = gridlet.run(path, tmp_path / "run", changes={"network.turn_limit_s": 1}, runtime=runtime, report=False)
    assert "ada took over 1 s" in run.summary["lost"][0]
    state = subprocess.run(
        ["ps", "-o", "stat=", "-p", (tmp_path / "pid").read_text()], capture_output=True, check=False
    )
    assert state.stdout.strip()[:1] in (b"", b"Z")


def test_files_that_a_run_could_not_keep_are_input_errors(tmp_path):
    (tmp_path / "shared.pl").touch()
    (folder := tmp_path / "scenario").mkdir()
    with pytest.raises(gridlet.InputError) as caught:
        gridlet.load(with_program(folder, "perl", "../shared.pl", files=["absent.pm"]))
    assert [problem.field for problem in caught.value.problems] == [
        "controllers.0.use.command.1",
        "controllers.0.use.files.0",
    ]
    program = gridlet.load(with_program(folder, "perl", "shared.pl", folder="..")).controllers[0].use
    assert program.own_files() == {"shared.pl": tmp_path / "shared.pl"}


def test_a_second_line_for_one_event_fails_the_run_but_blank_lines_do_not(tmp_path):
    def writing(lines):
        use = {"command": ["sh", "-c", f"while read -r event; do printf '{lines}'; done"]}
        return STREET | {"steps": 1, "controllers": [{"nodes": STREET["households"][0]["name"], "use": use}]}

    with pytest.raises(gridlet.RunError, match=r"wrote '\[ \]' before it was given the next event"):
        inline(writing(r"[]\n[ ]\n"), tmp_path / "twice")
    assert inline(writing(r"[]\n\n \n"), tmp_path / "blank").summary["steps"] == 1
