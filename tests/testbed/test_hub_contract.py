"""The hub delivers what the contract permits and nothing else, and the audit says who learned what."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from support.live_run import STREET, events, odd
from support.run import ROOT, cli, run

from gridlet.analysis.log import Selection, read_messages
from gridlet.protocol.codec import MalformedError, pack, unpack
from gridlet.testbed.store.run_folder import RunFolder
from gridlet.testbed.wire import frames

quick = settings(max_examples=200, derandomize=True, database=None, deadline=None)


def refusals(folder):
    return list(read_messages(RunFolder(folder), Selection(fates=["refused"])))


def test_a_forbidden_field_from_a_real_process_is_refused_and_the_audit_fails(tmp_path):
    summary = run(STREET, tmp_path, sets=[odd("home2", "Breaching", how="field")], runtime="processes")
    [refusal] = refusals(tmp_path)
    assert (refusal["from"], refusal["to"], refusal["fields"]["stored_kwh"]) == ("home2", "coordinator", 2.0)
    assert "stored_kwh" in refusal["reason"]
    assert (summary["messages"]["refused"], summary["status"], summary["degraded_steps"]) == (1, "degraded", 1)
    result = cli("audit", tmp_path, "--json")
    assert result.returncode == 1
    found = json.loads(result.stdout)
    assert {row["quantity"] for row in found["disclosures"] if row["learner"] == "coordinator"} == {"demand_kw"}
    assert "stored_kwh" in found["refused"][0]["reason"]


@pytest.mark.parametrize(
    ("how", "says"),
    [
        ("shape", "has shape (7,)"),
        ("nan", "not finite"),
        ("future", "carries step 4"),
        ("route", "lets no household send plan to a household"),
        ("stranger", "no controller named utility"),
        ("kind", "lets no household send signal"),
    ],
)
def test_any_other_shape_number_step_route_or_kind_is_refused_and_changes_nothing(how, says, tmp_path):
    run(STREET, tmp_path / "odd", sets=[odd("home2", "Breaching", how=how)])
    run(STREET, tmp_path / "calm")
    [refusal] = refusals(tmp_path / "odd")
    assert says in refusal["reason"]
    assert (tmp_path / "odd/timeseries.csv").read_bytes() == (tmp_path / "calm/timeseries.csv").read_bytes()


def test_malformed_set_points_are_refused_and_the_run_goes_on(tmp_path):
    summary = run(STREET, tmp_path, sets=[odd("home1", "Garbling")])
    assert (summary["status"], summary["steps"]) == ("degraded", 6)
    assert "charge_kw" in events(tmp_path, "refusal")[0]["detail"]


def test_the_audit_counts_what_the_log_delivered(tmp_path):
    run(STREET, tmp_path, faults=["drop probability=0.3"])
    plans = list(read_messages(RunFolder(tmp_path), Selection(["home1"], kinds=["plan"], fates=["delivered"])))
    result = cli("audit", tmp_path, "--json")
    [row] = [row for row in json.loads(result.stdout)["disclosures"] if row["source"] == "home1"]
    assert result.returncode == 0
    assert (row["learner"], row["times"], row["bytes"]) == ("coordinator", len(plans), 6 * 8 * len(plans))


@quick
@given(arrays(np.float64, array_shapes(max_dims=2, min_side=0)))
def test_arrays_cross_bit_for_bit(array):
    back = unpack(pack({"values": array}))["values"]
    assert (back.shape, back.tobytes()) == (array.shape, array.tobytes())


def test_an_array_travels_as_raw_little_endian_float64():
    assert pack(np.array([1.0, -2.0])).endswith(bytes.fromhex("000000000000f03f00000000000000c0"))


@pytest.mark.slow
@quick
@given(
    st.binary(max_size=30)
    | st.recursive(st.integers(0, 15) | st.text(max_size=2) | st.binary(max_size=2) | st.none(), st.lists).map(pack)
)
def test_any_bytes_are_a_frame_or_a_clean_error(raw):
    try:
        frame = frames.decode(raw, frames.TO_HUB)
    except MalformedError as error:
        assert str(error)
    else:
        assert isinstance(frame, frames.ToHub)


def test_the_protocol_page_is_what_the_contracts_say(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    from protocol_page import page

    assert (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8") == page(), "run make docs"
