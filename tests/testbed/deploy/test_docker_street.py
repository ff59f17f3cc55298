"""A user's own islanding scenario, with awkward names and a controller of their own, from `gridlet compose`."""

import json
import re
import socket

import pytest
from ruamel.yaml import YAML
from support.docker_project import docker, eventually, open_project
from support.live_run import STREET
from support.run import cli, run, write_scenario

pytestmark = pytest.mark.docker

NAMES = {"home1": "home1", "site-007": "007", "a-x": "A $x"}
CAPACITIES = {"home1": "5.31415926", "site-007": "3.27182818"}
OWN = """
from gridlet.agents.islanding.household import Household

class Mine(Household):
    def __init__(self, setup):
        print("my own" + " controller", flush=True)
        super().__init__(setup)
"""
REACH = """
import socket, sys
for place in sys.argv[1:]:
    host, port = place.split(":")
    try:
        socket.create_connection((host, int(port)), timeout=2).close()
        print(place)
    except OSError:
        pass
"""
LISTEN = "import socket, time; server = socket.create_server(('', 9000)); time.sleep(600)"
SEND = """
import sys, zmq
from pathlib import Path
from gridlet.protocol.codec import unpack
from gridlet.testbed.wire.keys import read_credentials
from gridlet.testbed.wire.sockets import connect
socket = connect(zmq.Context(), "tcp://hub:7400", read_credentials(Path("/private/key.json")))
for frame in (b"\\xc1", bytes(64 * 2**20 + 1)):
    socket.send(frame)
    print(socket.poll(60_000) and unpack(socket.recv())[1])
"""
FORGE = """
import json, zmq
key, own = (json.load(open(f"/private/{name}.json")) for name in ("key", "slice"))
key["public"], key["secret"] = (part.decode() for part in zmq.curve_keypair())
json.dump(key, open("/tmp/unknown.json", "w"))
json.dump(own | {"name": "007"}, open("/tmp/other.json", "w"))
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    home = tmp_path_factory.mktemp("user")
    document = YAML(typ="safe").load(STREET) | {"network": {"heartbeat_s": 4}}
    for household, (service, name) in zip(document["households"], NAMES.items(), strict=True):
        household["name"] = name
        if service in CAPACITIES:
            household["batteries"][0]["capacity_kwh"] = float(CAPACITIES[service])
    (home / "mine.py").write_text(OWN)
    source = write_scenario(home, document | {"controllers": [{"nodes": "007", "use": "mine.py:Mine"}]}, "street.yaml")
    result = cli("compose", source, "--out", home / "up", "--paused", "--unpaced")
    assert result.returncode == 0, result.stderr
    with open_project(home / "up") as project:
        project.edit("--paused", "--paused --control tcp://0.0.0.0:7401")
        project.source = source
        project.up_until_paused()
        yield project


def test_no_container_runs_as_root_or_can_write_outside_tmp(project):
    containers = project.containers()
    assert containers["a-x"]["Config"]["Labels"]["gridlet.controller"] == "A $x"
    for service in ("hub", "coordinator", *NAMES):
        assert containers[service]["HostConfig"]["ReadonlyRootfs"]
        probe = "id -u; touch /private/new /var/tmp/new 2>&1 | grep -c Read-only"
        assert docker("exec", containers[service]["Id"], "sh", "-c", probe).stdout.split() == ["65532", "2"]


def test_a_site_holds_only_its_own_data_key_and_code(project):
    containers = project.containers()
    assert [mount["Destination"] for mount in containers["home1"]["Mounts"]] == ["/private"]
    assert project.inside("home1", "ls", "-A", "/private").stdout.split() == ["key.json", "slice.json"]
    secrets = [json.loads(project.inside(name, "cat", "/private/key.json").stdout)["secret"] for name in CAPACITIES]

    package = project.inside("home1", "python", "-c", "import gridlet; print(*gridlet.__path__)").stdout.strip()
    # The base image and the libraries are large, and were there before the user's folder was read.
    skipped = [f"--exclude-dir={name}" for name in ("proc", "sys", "dev", "usr", "wheels")]

    def holders(*texts):
        patterns = [part for text in texts for part in ("-e", text)]
        found = project.inside("home1", "grep", "-rlsF", *skipped, *patterns, "/", package, check=False)
        return sorted(found.stdout.split())

    assert holders(CAPACITIES["home1"], secrets[0]) == ["/private/key.json", "/private/slice.json"]
    assert holders(CAPACITIES["site-007"], secrets[1], 'print("my own"') == []
    assert json.loads(project.inside("home1", "cat", "/private/slice.json").stdout)["code"] == {}


def test_a_site_can_reach_the_hub_but_not_another_site_or_the_dashboard(project):
    containers = project.containers()

    def address(service, network):
        return containers[service]["NetworkSettings"]["Networks"][f"{project.name}_{network}"]["IPAddress"]

    docker("exec", "--detach", containers["site-007"]["Id"], "python", "-c", LISTEN)
    neighbour = [f"{address('site-007', 'site-007')}:9000", "site-007:9000"]
    dashboard = f"{address('hub', 'dashboard')}:8050"

    def reached(service, *places):
        return project.inside(service, "python", "-c", REACH, *places).stdout.split()

    eventually(lambda: reached("hub", *neighbour, dashboard) == [*neighbour, dashboard])
    assert reached("home1", "hub:7400", neighbour[0], "hub:8050", dashboard) == ["hub:7400"]
    # The host must have no address on the site's network.
    if gateway := containers["home1"]["NetworkSettings"]["Networks"][f"{project.name}_home1"]["Gateway"]:
        with pytest.raises(OSError, match="assign requested address"):
            socket.create_server((gateway, 0))


def test_the_households_kernel_is_not_compiled_again(project):
    script = "import sys; from gridlet.agents.islanding.household import warm_up; warm_up()"
    script += "; print('numba' in sys.modules)"
    command = ["run", "--rm", "--network", "none", "--read-only", "--tmpfs", "/tmp", project.image]
    assert docker(*command, "python", "-c", script).stdout.strip() == "False"


def test_every_refusal_has_its_reason_and_the_run_ends_with_the_digest_of_a_local_one(project, tmp_path):
    def node(key, slice_file):
        return ["gridlet", "node", "--hub", "tcp://hub:7400", "--key", key, "--slice", slice_file]

    project.inside("home1", "python", "-c", FORGE)
    inject = ["gridlet", "inject", "tcp://hub:7401", "drop probability=1", "--key", "/private/key.json"]
    attempts = {
        "its key is unknown": node("/tmp/unknown.json", "/private/slice.json"),
        "the key of home1 claims the name 007": node("/private/key.json", "/tmp/other.json"),
        "a second copy of home1": node("/private/key.json", "/private/slice.json"),
        "a command needs the operator's key": inject,
    }
    for reason, command in attempts.items():
        result = project.inside("home1", *command, check=False)
        assert result.returncode != 0
        assert reason in result.stderr
    answers = project.inside("home1", "python", "-c", SEND).stdout.splitlines()
    assert [answer.startswith("malformed frame") for answer in answers] == [True, True]
    assert "over the limit" in answers[1]
    eventually(lambda: all(reason in "\n".join(project.details("refusal")) for reason in [*attempts, *answers]))

    project.operate("resume")
    assert set(project.exit_statuses().values()) == {0}
    assert project.summary()["digest"] == run(project.source, tmp_path / "run")["digest"]
    assert "my own controller" in project.logs("site-007")


def test_live_faults_and_docker_faults_are_journalled_the_site_rejoins_and_the_run_replays(project):
    project.up_until_paused()
    assert "Fault 1 injected" in project.operate("inject", "drop probability=0.5 to=coordinator")
    project.operate("step", "--rounds", "6")
    assert re.search(r"coordinator.*dropped", project.operate("log", "--fate", "dropped"))
    project.operate("heal")

    home, network = project.id("home1"), f"{project.name}_home1"
    blows = [
        (["kill", home], ["start", home]),
        (["pause", home], ["unpause", home]),
        (["restart", home], None),
        (["network", "disconnect", network, home], ["network", "connect", network, home]),
    ]
    for number, (blow, comeback) in enumerate(blows, 1):
        docker(*blow)
        eventually(lambda number=number: len(project.details("exit", "home1")) >= number)
        docker("exec", project.id("hub"), "gridlet", "step", "runs/latest", "--rounds", "2")
        if comeback:
            docker(*comeback)
        eventually(lambda number=number: len(project.details("join", "home1")) > number)
    silent = "was lost: no heartbeat for 4 s"
    assert project.details("exit", "home1") == [silent, silent, "was stopped with its node", silent]

    project.operate("resume")
    assert set(project.exit_statuses().values()) == {0}
    assert project.summary()["status"] == "degraded"
    replay = cli("replay", project.run, "--run-code")
    assert replay.returncode == 0, replay.stdout + replay.stderr
