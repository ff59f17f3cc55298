"""What every scheme must keep to under any faults. The conformance suite and `make soak` share it."""

import shlex
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from hypothesis import strategies as st
from support.run import ROOT, run

from gridlet.analysis.log import read_events
from gridlet.schemes.loading import load
from gridlet.schemes.registry import find_scheme
from gridlet.testbed.store.run_folder import RunFolder

LAST_FAULTY_STEP = 2
"""In a trial that heals. The scenarios have six steps, so three are left to recover in."""


def scenario_of(scheme):
    return ROOT / "tests" / "conformance" / f"{scheme}.yaml"


@dataclass(frozen=True)
class Trial:
    scheme: str
    sets: tuple[str, ...]
    faults: tuple[str, ...]
    heals: bool

    def run(self, out, **options):
        return run(scenario_of(self.scheme), out, sets=self.sets, faults=self.faults, **options)

    def __str__(self):
        words = ["gridlet", "run", str(scenario_of(self.scheme).relative_to(ROOT)), "--runtime", "inline"]
        words += [word for change in self.sets for word in ("--set", change)]
        return shlex.join(words + [word for fault in self.faults for word in ("--fault", fault)])


@cache
def _vocabulary(name, method=None):
    scenario = load(scenario_of(name), sets=[f"method={method}"] if method else [])
    scheme = find_scheme(name)
    cast = scheme.cast(scenario)
    links = sorted(
        {
            (route.message.kind, sender.name, receiver.name)
            for route in scheme.contract(scenario).routes
            for sender in cast
            for receiver in cast
            if (sender.role, receiver.role) == (route.sender, route.receiver) and sender is not receiver
        }
    )
    return scenario, [part.name for part in cast], links


@st.composite
def _span(draw, first, last, may_be_open):
    start = draw(st.integers(first, last))
    end = draw(st.integers(start, last + may_be_open))
    return f"{start}-{end if end <= last else ''}"


@st.composite
def _link_fault(draw, links):
    chance = draw(st.sampled_from([0.1, 0.3, 0.6, 0.9, 1]))
    text = draw(
        st.sampled_from(
            [
                f"drop probability={chance}",
                f"drop probability={min(chance, 0.6)} burst={draw(st.sampled_from([2, 5, 50]))}",
                f"delay ms={draw(st.sampled_from([5, 495, 980, 2500, 4_000_000]))}",
                f"delay ms=400 jitter_ms={draw(st.sampled_from([400, 3000]))}",
                f"duplicate probability={chance}",
                f"corrupt probability={chance}",
                f"bandwidth kbit_s={draw(st.sampled_from([0.3, 2, 64]))}",
            ]
        )
    )
    keys = zip(("message", "from", "to"), draw(st.sampled_from(links)), strict=True)
    return " ".join([text, *(f"{key}={shlex.quote(value)}" for key, value in keys if draw(st.integers(0, 2)) == 2)])


@st.composite
def _grid_fault(draw, scenario):
    kind = draw(st.sampled_from(sorted(find_scheme(scenario.scheme).grid_faults)))
    if kind in ("line_outage", "short_circuit"):
        return f"{kind} line={shlex.quote(draw(st.sampled_from(scenario.line_names())))}"
    if kind == "grid_outage":
        return f"{kind} announced={draw(st.sampled_from(['false', 'true']))}"
    return f"{kind} nodes={shlex.quote(draw(st.sampled_from(scenario.site_names())))}"


@st.composite
def trials(draw, scheme, method=None):
    methods = [name for name in find_scheme(scheme).methods if name not in ("central", "alone")]
    method = method or draw(st.sampled_from([methods[0], *methods]))
    scenario, names, links = _vocabulary(scheme, method)
    heals = draw(st.booleans())
    some_nodes = st.lists(st.sampled_from(names), min_size=1, max_size=2, unique=True).map(",".join).map(shlex.quote)
    kinds = [_link_fault(links), _link_fault(links), some_nodes.map("crash nodes={}".format)]
    kinds += [some_nodes.map("partition nodes={}".format), _grid_fault(scenario)]
    faults = []
    for text in draw(st.lists(st.one_of(kinds), min_size=1, max_size=4)):
        text += f" steps={draw(_span(0, LAST_FAULTY_STEP if heals else scenario.steps - 1, not heals))}"
        faults.append(text + (f" rounds={draw(_span(1, 6, True))}" if draw(st.integers(0, 2)) == 2 else ""))
    sets = [f"seed={draw(st.integers(0, 999))}", f"method={method}"]
    if scheme != "dispatch" and scheme != "cooperative":
        sets.append(f"tuning.on_missing={draw(st.sampled_from(['scaled', 'hold', 'wait']))}")
    return Trial(scheme, tuple(sets), tuple(faults), heals)


def check(trial, out: Path):
    """Runs a trial, and raises AssertionError with the command that repeats it."""
    try:
        summary = trial.run(out)
        _check(trial, summary, RunFolder(out))
    except Exception as error:
        raise AssertionError(f"{type(error).__name__}: {error}\nRepeat it with:\n  {trial}") from error
    return summary


def _check(trial, summary, folder):
    assert summary["status"] != "failed", summary.get("error")
    assert summary["steps"] == _vocabulary(trial.scheme)[0].steps
    messages = summary["messages"]
    assert messages["refused"] == 0, "the contract was broken"
    assert messages["sent"] == messages["delivered"] + messages["dropped"]
    events = list(read_events(folder))
    assert not [event for event in events if event["event"] == "refusal"], "set points were refused"
    # Half-made agreements may overload the network, which is reported. No device may pass its own limits.
    broken = [event["detail"] for event in events if event["event"] == "violation"]
    assert len(broken) == summary["violations"]
    assert not [text for text in broken if not text.startswith(("line ", "bus "))], broken
    if trial.heals and not any("ms=4000000" in fault for fault in trial.faults):
        last = [e["detail"] for e in events if e["event"] == "degraded" and e["step"] == summary["steps"] - 1]
        assert not last, f"it did not recover after healing: {last}"
