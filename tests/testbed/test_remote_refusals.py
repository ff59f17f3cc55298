"""One paused run is sent everything that it must refuse, and must then end as if nothing had happened."""

import json
from dataclasses import replace

import pytest
import zmq
from support.live_run import until
from support.remote_lab import QUICK, TRIO, open_lab
from support.run import cli, run

from gridlet.schemes.loading import load
from gridlet.testbed.deploy.provision import provision
from gridlet.testbed.wire import frames
from gridlet.testbed.wire.keys import read_credentials, write_key
from gridlet.testbed.wire.sockets import connect, make_keys

pytestmark = pytest.mark.slow

SETS = ["network.heartbeat_s=3"]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    home = tmp_path_factory.mktemp("lab")
    with open_lab(home, *SETS) as lab:
        hub, nodes = lab.hub("--paused"), lab.nodes()
        operator = lab.paused()
        yield lab
        operator.allow(None)
        assert [command.end() for command in (hub, *nodes.values())] == [0] * 5
        assert lab.details("exit") == []
        assert lab.summary()["digest"] == run(TRIO, home / "local", sets=QUICK + SETS)["digest"]


def key_of(lab, name):
    return lab.folders[name] / "key.json"


def stranger(lab, path):
    """A key that knows the hub's public key, but that the hub does not know."""
    key = make_keys(["x"])[1]["x"]
    write_key(path, replace(key, hub_public=read_credentials(key_of(lab, "town")).hub_public))
    return path


def refused(lab, reason):
    return until(lambda: any(reason in detail for detail in lab.details("refusal")))


def test_an_unknown_key_is_refused_with_a_reason(lab, tmp_path):
    node = lab.node("town", key=stranger(lab, tmp_path / "key.json"))
    assert node.end() == 1
    assert "its key is unknown" in node.output
    assert refused(lab, "its key is unknown")


def test_a_key_cannot_claim_another_name(lab):
    node = lab.node("town", key=key_of(lab, "sunny"))
    assert node.end() == 1
    assert "the key of sunny claims the name town" in node.output
    assert refused(lab, "the key of sunny claims the name town")


def test_a_key_for_another_hub_is_told_so(lab, tmp_path):
    write_key(tmp_path / "key.json", make_keys(["town"])[1]["town"])
    node = lab.node("town", "--patience", 2, key=tmp_path / "key.json")
    assert node.end() == 1
    assert "the key is for another hub" in node.output


def test_a_second_live_copy_is_refused(lab):
    node = lab.node("town")
    assert node.end() == 1
    assert "a second copy of town, while the first is alive" in node.output
    assert refused(lab, "a second copy of town")


def test_a_slice_of_another_scenario_is_refused(lab, tmp_path):
    other = provision(load(TRIO, sets=[*QUICK, "microgrids.2.generators.0.max_kw=70"]), tmp_path)
    node = lab.node("town", slice_file=other["town"] / "slice.json")
    assert node.end() == 1
    assert "was made for another scenario" in node.output


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (lambda: b"\xc1 no msgpack", "malformed frame"),
        (
            lambda: frames.encode(frames.Hello("one", "town", "token@1", False)),
            "not a frame that a controller may send",
        ),
        (lambda: bytes(frames.FRAME_LIMIT + 1), "is over the limit"),
    ],
    ids=["garbage", "wrong shape", "oversized"],
)
def test_a_bad_frame_is_refused_with_a_reason(lab, frame, reason):
    with zmq.Context() as context, connect(context, lab.address, read_credentials(key_of(lab, "town"))) as socket:
        socket.send(frame())
        assert socket.poll(60_000)
        answer = frames.decode(socket.recv(), frames.FROM_HUB)
    assert isinstance(answer, frames.Refused)
    assert reason in answer.reason
    assert refused(lab, reason)


def test_only_the_operators_key_injects(lab, tmp_path):
    attempts = {
        "a command needs the operator's key": [lab.control],
        "came with the key of town": [lab.control, "--key", key_of(lab, "town")],
        "came with an unknown key": [lab.control, "--key", stranger(lab, tmp_path / "key.json")],
        "takes no commands": [lab.address, "--key", key_of(lab, "town")],
    }
    for reason, arguments in attempts.items():
        result = cli("inject", *arguments, "drop probability=1")
        assert result.returncode != 0
        assert reason in result.stderr
    assert lab.details("inject") == []
    assert "Paused" in cli("status", lab.control, "--key", lab.keys / "hub" / "operator.json").stdout


def test_a_taken_port_is_named_with_its_option(lab, tmp_path):
    hub = lab.hub("--out", tmp_path / "run")
    assert hub.end() == 1
    assert f"cannot listen on {lab.address}" in hub.output
    assert "--listen" in hub.output


@pytest.mark.parametrize(
    ("content", "option", "reason"),
    [
        ("[1]", "key", "is not a controller's or the operator's key"),
        (json.dumps(dict.fromkeys(["hub_public", "public", "secret"], '"' * 40)), "key", "is not a controller's"),
        ('{"name": "town"}', "slice_file", "is no slice"),
    ],
    ids=["no key", "not Z85", "no slice"],
)
def test_a_wrong_file_is_an_input_error(lab, tmp_path, content, option, reason):
    (tmp_path / "wrong.json").write_text(content)
    node = lab.node("town", **{option: tmp_path / "wrong.json"})
    assert node.end() == 2
    assert reason in node.output
