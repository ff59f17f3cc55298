"""The dashboard over real HTTP, beside real runs."""

import json
import re
import signal
import socket
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import pytest
from support.live_run import until
from support.pages import paused_run, tiny
from support.run import GRIDLET, cli, run

from gridlet.analysis.dashboard.fault_form import vocabulary
from gridlet.analysis.dashboard.server import serving
from gridlet.analysis.log import Selection, read_messages
from gridlet.scenarios.faults import KINDS, Span, fault_keys
from gridlet.testbed.live.control_client import ControlClient
from gridlet.testbed.store.run_folder import RunFolder


def request(address, path, body=None, **headers):
    url = urlsplit(address)
    headers = {"Authorization": f"Bearer {url.query.removeprefix('token=')}"} | headers
    with closing(HTTPConnection(url.hostname, url.port, timeout=90)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers


def get(address, path, **query):
    status, text, _ = request(address, f"{path}?{urlencode(query)}")
    assert status == 200, text
    return json.loads(text)


def order(address, **what):
    status, text, _ = request(address, "/order", json.dumps(what))
    return status, json.loads(text)


def advance(address, folder, rounds):
    assert order(address, allow=rounds)[0] == 200
    ControlClient.of(folder).wait_until_paused()


def states(address):
    return {controller["name"]: controller["state"] for controller in get(address, "/status")["controllers"]}


@pytest.fixture(scope="module")
def ended(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard") / "run"
    run(tiny("islanding"), folder, faults=["drop probability=0.3"])
    with serving(folder) as address:
        yield address, folder


@pytest.mark.parametrize("path", ["/", "/?token=wrong", "/?token=%C3%A9", "/view", "/status", "/log", "/order"])
def test_nothing_is_served_without_the_token(ended, path):
    status, text, _ = request(ended[0], path, Authorization="Bearer wrong")
    assert (status, "token is missing or wrong" in text) == (403, True)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "example.test"}, 403),
        ({"Host": "127.0.0.1.example.test:80"}, 403),
        ({"Origin": "http://example.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9001"}, 403),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
    ],
)
def test_only_loopback_names_and_the_page_s_own_origin_pass(ended, headers, status):
    assert request(ended[0], "/status", **headers)[0] == status


def test_the_page_may_run_only_its_own_scripts_and_cannot_be_framed(ended):
    status, _, headers = request(ended[0], f"/?{urlsplit(ended[0]).query}")
    rules = dict(rule.strip().split(" ", 1) for rule in headers["Content-Security-Policy"].split(";"))
    assert status == 200
    assert all(source.startswith("'sha256-") for source in rules["script-src"].split())
    assert (rules["default-src"], rules["frame-ancestors"], rules["connect-src"]) == ("'none'", "'none'", "'self'")


@pytest.mark.parametrize(
    ("query", "selection"),
    [
        ({}, Selection()),
        ({"from": "home[12]", "fate": "dropped"}, Selection(senders=["home[12]"], fates=["dropped"])),
        ({"to": "home1, home3", "kind": "sig*"}, Selection(receivers=["home1", "home3"], kinds=["sig*"])),
        ({"steps": "1-2", "rounds": "2-"}, Selection(steps=Span(1, 2), rounds=Span(2))),
    ],
)
def test_paging_through_a_filter_gives_what_the_log_command_does(ended, query, selection):
    address, folder = ended
    rows = []
    while page := get(address, "/log", **query, before=rows[-1]["id"] if rows else "")["rows"]:
        rows += page
    keys = ("step", "round", "from", "to", "kind", "fate")
    logged = [[str(line[key]) for key in keys] for line in read_messages(RunFolder(folder), selection)]
    assert [row["cells"][1:7] for row in reversed(rows)] == logged != []


def test_a_wrong_filter_is_explained(ended):
    assert "hom1 matches no controller" in get(ended[0], "/log", **{"from": "hom1"})["hint"]
    assert get(ended[0], "/log", kind="' OR 1=1 --")["rows"] == []
    status, text, _ = request(ended[0], "/log?steps=9-2")
    assert (status, "ends before it starts" in text) == (400, True)


@pytest.mark.parametrize(
    "body", ["", "[]", '{"allow": -1}', '{"allow": true}', '{"heal": "1"}', '{"inject": "\\ud800"}', "[" * 70_000]
)
def test_a_malformed_order_is_an_input_error(ended, body):
    assert request(ended[0], "/order", body)[0] == 400


def test_an_ended_run_shows_its_answer_once_and_takes_no_orders(ended):
    address, folder = ended
    view = get(address, "/view")
    assert (view["live"], get(address, "/status")["phase"]) == (False, "ended")
    assert RunFolder(folder).summary()["answer"][:30] in view["parts"]["outcome"]
    assert get(address, "/view", have=view["version"]) == {"version": view["version"]}
    status, answer = order(address, inject="drop probability=1")
    assert (status, "is not running" in answer["error"]) == (409, True)


def test_the_form_offers_every_key_of_every_fault_and_only_the_scheme_s_grid_faults(ended):
    form = {kind: {field["key"] for field in fields} for kind, fields in vocabulary().items()}
    assert form == {kind: set(fault_keys(kind)) for kind in KINDS}
    kinds = get(ended[0], "/view")["offers"]["kinds"]
    assert "partition" in kinds
    assert "short_circuit" not in kinds


@pytest.mark.slow
def test_faults_are_injected_and_healed_and_each_controller_s_state_follows(tmp_path):
    folder = tmp_path / "run"
    with paused_run(tiny("islanding"), folder) as (address, summary):
        assert set(states(address).values()) == {"up"}
        status, answer = order(address, inject="crash nodes=hom3")
        assert (status, "hom3 matches no controller" in answer["error"]) == (400, True)
        assert order(address, inject="crash nodes=home3")[1]["result"]["id"] == 1
        order(address, inject="partition nodes=home2")
        advance(address, folder, 3)
        assert states(address) == {"coordinator": "lossy", "home1": "up", "home2": "cut off", "home3": "down"}
        order(address, heal=1)
        assert [fault["text"] for fault in get(address, "/status")["faults"]] == ["partition nodes=home2"]
        order(address, heal=None)
        advance(address, folder, 10)
        assert set(states(address).values()) == {"up"}
        order(address, allow=None)
        assert summary.result(120)["messages"]["dropped"] > 0
    assert cli("replay", folder).returncode == 0


def test_watching_a_run_leaves_its_digest_alone_and_ends_on_its_full_counts(tmp_path):
    faults = ["drop probability=0.2"]
    unwatched = run(tiny("islanding"), tmp_path / "unwatched", faults=faults)
    with paused_run(tiny("islanding"), tmp_path / "run", faults=faults) as (address, summary):
        advance(address, tmp_path / "run", 3)
        assert get(address, "/view")["live"]
        order(address, allow=None)
        until(lambda: all(get(address, path) for path in ("/status", "/log", "/view")) and summary.done())
        assert summary.result()["digest"] == unwatched["digest"]
        counts = unwatched["messages"]
        assert f"Of {counts['sent']:,} messages, {counts['dropped']:,} " in get(address, "/view")["parts"]["losses"]


def test_it_waits_for_a_folder_that_is_no_run_yet_and_leaves_it_empty(tmp_path):
    with serving(tmp_path) as address:
        assert get(address, "/status")["phase"] == "waiting"
        assert get(address, "/log")["rows"] == []
        assert "parts" not in get(address, "/view")
    assert not list(tmp_path.iterdir())


def test_a_published_port_stands_in_the_address_and_each_token_is_new(tmp_path):
    with serving(tmp_path, public_port=8050) as one, serving(tmp_path, public_port=8050) as other:
        assert re.fullmatch(r"http://127\.0\.0\.1:8050/\?token=[\w-]{32}", one)
        assert one != other


def test_a_taken_port_is_named_with_its_option(ended):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = cli("serve", ended[1], "--port", port)
    assert result.returncode == 1
    assert f"port {port}" in result.stderr
    assert "--port" in result.stderr


@pytest.mark.slow
def test_the_command_prints_its_address_and_closes_on_ctrl_c(ended):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background jobs inherit SIGINT as ignored.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([GRIDLET, "serve", ended[1]], **options) as process:
        try:
            address = process.stdout.readline().split()[-1]
            assert get(address, "/status")["phase"] == "ended"
            assert "Ctrl-C" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
            assert process.stderr.read() == ""
        finally:
            process.kill()
