"""The default rule for missing replies, on networks that lose most messages, and what cooperation is worth."""

import pytest
from support.islanding import FULL, column, one_home, scenario, street
from support.run import run

from gridlet.protocol.failure_detector import FailureDetector


@pytest.mark.parametrize(("loss", "seed"), [(0.7, 0), (0.7, 1), (0.8, 2)])
def test_heavy_loss_leaves_the_proved_length_the_central_one(tmp_path, loss, seed):
    document = street(seed, seed=seed, tuning={"max_rounds": 40})
    lossy = run(document, tmp_path / "a", faults=[f"drop probability={loss}"])
    assert lossy["islanding_proved"]
    assert lossy["islanding_steps"] == run(document | {"method": "central"}, tmp_path / "b")["islanding_steps"]


def test_a_household_on_a_worse_link_than_the_others_is_not_given_up(tmp_path):
    summary = run(street(0), tmp_path / "a", faults=["drop probability=0.9 from=home1"])
    assert summary["islanding_proved"]
    assert summary["islanding_steps"] == run(street(0), tmp_path / "b")["islanding_steps"]


@pytest.mark.parametrize("rounds", ["1-", "2-"])
def test_a_dead_household_does_not_use_up_the_others_time(tmp_path, rounds):
    # Room for 300 time-outs, of which a round that waited for home3 would take 50.
    document = street(0, tuning={"deadline_ms": 300_000})
    summary = run(document, tmp_path, faults=[f"partition nodes=home3 rounds={rounds}"])
    assert summary["islanding_steps"] > 0
    assert "converged" in (tmp_path / "rounds.csv").read_text(encoding="utf-8").splitlines()[-1]


@pytest.mark.parametrize(
    ("on_missing", "as_published", "hours"), [("scaled", False, 5), ("hold", False, 5), ("hold", True, 0)]
)
def test_a_search_that_silence_cuts_short_does_not_close_the_switch(tmp_path, on_missing, as_published, hours):
    # The home restarts with no plan, answers the roll call with a resting battery, and is then cut off.
    tuning = {"on_missing": on_missing, "deadline_ms": 200_000, "as_published": as_published}
    document = one_home(steps=8, disconnect_step=2, tuning=tuning)
    faults = ["crash nodes=home1 steps=1", "partition nodes=home1 steps=2 rounds=2-"]
    assert run(document, tmp_path, faults=faults)["islanded_steps"] == hours


def test_silence_is_judged_by_how_many_requests_an_answer_usually_takes():
    silence = FailureDetector(40, adaptive=True)
    silence.note(["prompt"], ["prompt"])
    for answered in [[]] * 8 + [["lossy"]]:
        silence.note(["lossy"], answered)
    unsuspected = []
    for _ in range(100):
        silence.note(["prompt", "lossy"], [])
        unsuspected += silence.unsuspected(["prompt", "lossy"])
    # Ten times the street's average of 5 requests, and ten times the household's own 9.
    assert (unsuspected.count("prompt"), unsuspected.count("lossy")) == (49, 89)


@pytest.mark.parametrize(("method", "peak_kw"), [("certified", 2), ("alone", 5)])
def test_only_cooperation_lets_one_homes_battery_shave_anothers_peak(tmp_path, method, peak_kw):
    # Alone, the second home meets its own target by charging 1 kW on top of the first home's 4.
    homes = {"load_kw": [4, 0] * 6}, {"load_kw": 0, "batteries": [FULL | {"initial_kwh": 5}]}
    summary = run(scenario(*homes, method=method, steps=2, horizon=4, target_kw=1), tmp_path)
    assert summary["peak_import_kw"] == max(column(tmp_path, "demand_kw")) == pytest.approx(peak_kw, abs=0.02)
