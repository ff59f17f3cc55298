"""The root docker-compose.yml, in a fresh copy of the checkout that belongs to an ordinary user."""

import os
import shutil
import urllib.request

import pytest
from support.docker_project import call, docker, open_project
from support.live_run import events
from support.run import ROOT, run

pytestmark = pytest.mark.docker

SHORT = ["steps=4", "faults.0.steps=2-2"]
USER = {"user": 4321, "group": 4321, "extra_groups": []} if os.getuid() == 0 else {}
SERVICES = {"prepare", "hub", "coordinator", "mg1", "mg2", "mg3", "mg4"}
PRIVATE_FILES = ("private_notes.py", "scenarios/private_meter.csv", "keys/hub/private_key.json")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    clone = tmp_path_factory.mktemp("clone")
    listed = call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout
    for name in filter(lambda name: (ROOT / name).is_file(), listed.split("\0")):
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, clone / name)
    for name in PRIVATE_FILES:
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        (clone / name).write_text("private")
    if USER:
        # The group stays root's: the user must not depend on it.
        call("chown", "-R", USER["user"], clone)
    with open_project(clone) as project:
        project.edit("prepare interconnected-week", f"prepare interconnected-week --set {' --set '.join(SHORT)}")
        # A terminal shows both streams. Compose v2 keeps the containers' two apart, and 1.29 does not.
        first = project.compose("up", "--no-color")
        project.first_output = first.stdout + first.stderr
        project.first_statuses = project.exit_statuses()
        project.first_summary = project.summary()
        yield project


def test_up_alone_builds_runs_and_exits_with_the_digest_of_a_local_run(project, tmp_path):
    assert project.first_statuses == dict.fromkeys(SERVICES, 0)
    assert project.first_summary["processes"] == 5
    assert project.first_summary["digest"] == run("interconnected-week", tmp_path / "run", sets=SHORT)["digest"]


def test_the_logs_tell_of_each_step_and_fault(project):
    for told in ("step 0: ", "step 3: ", "fault 1 starts: line_outage", "fault 1 ends", "Dashboard: http://127.0.0.1:"):
        assert told in project.first_output


def test_the_image_holds_the_whole_package_and_none_of_the_users_files(project):
    listing = "import gridlet, pathlib; print(*pathlib.Path(gridlet.__file__).parent.rglob('*'), sep='\\n')"
    found = docker("run", "--rm", "--network", "none", project.image, "python", "-c", listing).stdout.split()
    installed = {path.partition("/gridlet/")[2] for path in found}
    packages = [path.parent.name for path in ROOT.glob("*/__init__.py")]
    assert set(call("git", "ls-files", *packages, cwd=ROOT).stdout.split()) <= installed
    assert [path for path in installed if "private_" in path] == []


def test_a_second_up_a_killed_hub_and_down_each_leave_their_journal(project):
    first = project.run.resolve()
    project.edit("--pace 2016", "--paused")
    second = project.up_until_paused()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(project.dashboard(), timeout=60) as page:
        assert b"<html" in page.read()
    assert {port["HostIp"] for port in project.containers()["hub"]["NetworkSettings"]["Ports"]["8050/tcp"]} == {
        "127.0.0.1"
    }
    docker("rm", "--force", project.id("hub"))
    assert project.exit_statuses()["mg1"] == 1
    assert "is gone" in project.logs("mg1")
    third = project.up_until_paused()
    project.operate("step", "--rounds", "3")
    project.compose("down")
    assert len({first, second, third}) == 3
    assert (first / "summary.json").is_file()
    assert len(events(second, "join")) == 5
    assert events(third)[-1]["detail"] == "interrupted"


def test_the_user_can_read_add_to_and_remove_the_runs(project):
    script = "cat runs/*-1/*.* >/dev/null && echo >> runs/latest/journal.sqlite && touch runs/latest/new && rm -r runs"
    call("sh", "-c", script, cwd=project.folder, **USER)
    assert not (project.folder / "runs").exists()
