"""Nodes that are late, absent, killed, frozen or left without a hub."""

import json
import os
import shutil
import signal
import socket
from contextlib import suppress

import pytest
import typer
from support.live_run import alive, until
from support.remote_lab import QUICK, TRIO, free_address, open_lab
from support.run import cli, run

from gridlet.analysis.log import read_events
from gridlet.cli.live import tcp_address
from gridlet.testbed.store.run_folder import RunFolder
from gridlet.testbed.wire import sockets

pytestmark = pytest.mark.slow

OWN = """
from gridlet.agents.interconnected import Microgrid

class Mine(Microgrid):
    def __init__(self, setup, greeting):
        print(greeting, "from", setup.name, flush=True)
        super().__init__(setup)
"""


def own(nodes, use, **options):
    return {"nodes": nodes, "use": use, "options": options}


def lone(home, code):
    """Sets for a run whose only controller is a class with this body, and so is quick to start."""
    (home / "lone.py").write_text(f"class Lone:\n    def __init__(self, setup): ...\n    {code}\n")
    return "method=central", f"controllers={json.dumps([own('coordinator', f'{home}/lone.py:Lone')])}"


def test_late_nodes_with_own_code_and_a_crash_fault_give_the_digest_of_a_local_run(tmp_path, monkeypatch):
    code = tmp_path / "code"
    (code / "lab_controllers").mkdir(parents=True)
    (code / "mine.py").write_text(OWN)
    (code / "lab_controllers" / "deep.py").write_text(OWN)
    monkeypatch.syspath_prepend(code)
    controllers = [own("town", f"{code}/mine.py:Mine", greeting="a file")]
    controllers.append(own("sunny", "lab_controllers.deep:Mine", greeting="a package"))
    sets = [f"controllers={json.dumps(controllers)}", "faults=[{kind: crash, nodes: windy, steps: 1}]"]
    local = run(TRIO, tmp_path / "local", sets=QUICK + sets)
    with open_lab(tmp_path, *sets) as lab:
        shutil.rmtree(code)
        nodes = lab.nodes("windy", "sunny")
        hub = lab.hub()
        operator = lab.operator()
        until(lambda: set(operator.status()["waiting_for"]) == {"town", "coordinator"})
        nodes |= lab.nodes("town", "coordinator")
        assert [command.end() for command in (hub, *nodes.values())] == [0] * 5
        assert lab.summary()["digest"] == local["digest"]
        assert lab.summary()["processes"] == 5
        assert "a crash fault holds it down" in nodes["windy"].output
        assert "a file from town" in nodes["town"].output
        assert "a package from sunny" in nodes["sunny"].output
        assert "step 2: " in hub.output


def test_absent_nodes_are_named_at_the_time_out(tmp_path):
    with open_lab(tmp_path, "network.join_timeout_s=1") as lab:
        hub = lab.hub()
        assert hub.end() == 1
        assert all(name in lab.summary()["error"] for name in lab.folders)
        assert "did not join within 1 s" in hub.output


def test_a_controller_rejoins_after_every_kind_of_death_and_the_run_replays(tmp_path):
    with open_lab(tmp_path, "network.heartbeat_s=2") as lab:
        hub, nodes = lab.hub("--paused"), lab.nodes()
        operator = lab.paused()

        def survives(blow, comeback=None):
            exits, joins = len(lab.details("exit", "town")), len(lab.details("join", "town"))
            blow()
            cause = until(lambda: lab.details("exit", "town")[exits:])[0]
            if comeback is not None:
                comeback()
            until(lambda: len(lab.details("join", "town")) > joins)
            operator.allow(1)
            operator.wait_until_paused()
            return cause

        def to_worker(number):
            return lambda: os.kill(nodes["town"].worker, number)

        def to_node(number):
            return lambda: nodes["town"].process.send_signal(number)

        def new_node():
            nodes["town"] = lab.node("town")

        assert survives(to_worker(signal.SIGKILL)) == "was killed by SIGKILL"
        assert "no heartbeat" in survives(to_worker(signal.SIGSTOP))
        assert "no heartbeat" in survives(to_node(signal.SIGSTOP), to_node(signal.SIGCONT))
        assert "no heartbeat" in survives(to_node(signal.SIGKILL), new_node)
        assert survives(to_node(signal.SIGTERM), new_node) == "was stopped with its node"
        operator.allow(None)
        assert [command.end() for command in (hub, *nodes.values())] == [0] * 5
        assert lab.summary()["status"] == "degraded"
        replay = cli("replay", lab.run)
        assert replay.returncode == 0, replay.stdout + replay.stderr


def test_a_controller_that_is_killed_twenty_times_rejoins_each_time(tmp_path):
    with open_lab(tmp_path, *lone(tmp_path, "def handle(self, event): ...")) as lab:
        hub, node = lab.hub("--paused"), lab.node("coordinator")
        operator = lab.paused()
        for lives in range(1, 21):
            os.kill(node.worker, signal.SIGKILL)
            until(lambda lives=lives: len(lab.details("join")) > lives)
        operator.allow(None)
        assert (hub.end(), node.end()) == (0, 0)
        assert lab.details("exit") == ["was killed by SIGKILL"] * 20
        assert lab.summary()["processes"] == 21


def test_nodes_outlast_a_frozen_hub_but_not_a_dead_one_and_its_journal_is_kept(tmp_path):
    with open_lab(tmp_path, "network.heartbeat_s=2", *lone(tmp_path, "def handle(self, event): ...")) as lab:
        hub, node = lab.hub("--paused"), lab.node("coordinator")
        operator = lab.paused()
        hub.process.send_signal(signal.SIGSTOP)
        try:
            until(lambda: node.output.rstrip().endswith("trying for up to 300 s."))
        finally:
            with suppress(ProcessLookupError):
                hub.process.send_signal(signal.SIGCONT)
        until(lambda: node.output.rstrip().endswith("answers."))
        assert operator.status()["down"] == {}
        first = lab.run.resolve()
        hub.process.kill()
        assert node.end() == 1
        assert "is gone" in node.output
        assert not alive(node.worker)
        hub, node = lab.hub(), lab.node("coordinator")
        assert (hub.end(), node.end()) == (0, 0)
        assert lab.run.resolve() != first
        assert [event["event"] for event in read_events(RunFolder(first))] == ["join"]


def test_a_controllers_exception_ends_the_run_with_its_text(tmp_path):
    with open_lab(tmp_path, *lone(tmp_path, "def handle(self, event): raise OSError('oops')")) as lab:
        hub, node = lab.hub(), lab.node("coordinator")
        assert hub.end() == 1
        node.end()
        assert "OSError: oops" in hub.output
        assert "OSError: oops" in node.output


def test_hub_nodes_and_operator_meet_on_ipv6(tmp_path):
    with open_lab(tmp_path) as lab:
        try:
            lab.address, lab.control = free_address("[::1]"), free_address("[::1]")
        except OSError:
            pytest.skip("this machine has no IPv6")
        hub, nodes = lab.hub("--paused"), lab.nodes()
        lab.paused()
        resumed = cli("resume", lab.control, "--key", lab.keys / "hub" / "operator.json")
        assert resumed.returncode == 0, resumed.stderr
        assert [command.end() for command in (hub, *nodes.values())] == [0] * (1 + len(nodes))
        assert lab.summary()["digest"] == run(TRIO, tmp_path / "local", sets=QUICK)["digest"]


@pytest.mark.parametrize("address", ["tcp://::1:7400", "tcp://[::1]", "tcp://[::1:7400", "tcp://[]:7400"])
def test_an_ipv6_address_needs_its_brackets_and_a_port(address):
    with pytest.raises(typer.BadParameter, match=r"tcp://\[::1\]:7400"):
        tcp_address(address)


def test_a_host_is_reached_by_ipv6_only_if_it_has_no_ipv4_address(monkeypatch):
    six, four = (socket.AF_INET6, 1, 6, "", ("::1", 0, 0, 0)), (socket.AF_INET, 1, 6, "", ("127.0.0.1", 0))
    for found, expected in ([six, four], "tcp://127.0.0.1:7400"), ([six], "tcp://[::1]:7400"):
        monkeypatch.setattr(sockets, "getaddrinfo", lambda *host, found=found, **options: found)
        assert sockets.numeric_address("tcp://hub:7400") == expected
