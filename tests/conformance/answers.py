"""Checks each scheme's default method on random scenarios, against `central` and `alone`.

A scheme joins with a module `random_NAME.py` beside this one, which has:

    scenario(draw, sites)       a scenario as a dict, with no fault and a perfect forecast
    grid_faults(draw, scenario) the faults of its grid, as texts, for a rough trial
    loss(summary)               what the scheme minimises, with unserved load aside
    scale(scenario, central)    the size of which a gap in `loss` is a share
"""

import json
import random
import tempfile
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from statistics import median

from support.run import run

from gridlet.analysis.log import read_events
from gridlet.testbed.store.run_folder import RunFolder

WORST_GAP, MEDIAN_GAP = 0.05, 0.005
SAME_GAP = 1e-3
"""Two results that are closer than this share count as equal."""
SAME_KWH = 0.01


@dataclass
class Trial:
    """One random scenario. A `clean` one has no fault and a perfect forecast; the others have outages and errors."""

    scheme: str
    seed: int
    document: dict
    clean: bool
    delay: str
    gap: float | None = None
    delayed_gap: float | None = None
    statuses: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def __str__(self):
        repeat = f"python tests/soak.py --scheme {self.scheme} --scenarios 1 --seed {self.seed} --keep DIR"
        return f"{self.scheme} {self.seed}: {'; '.join(self.failures)}\n  Repeat it with: {repeat}"


def draw_trial(scheme, seed):
    draw, rules = random.Random(f"{scheme}/{seed}"), import_module(f"conformance.random_{scheme}")
    sites = draw.randint(7, 20) if draw.random() < 0.1 else draw.randint(3, 6)
    document, clean = rules.scenario(draw, sites), draw.random() < 0.7
    if not clean:
        document["faults"] = rules.grid_faults(draw, document)
        document["forecast"] = draw.choice(["perfect", "persistence"])
        document["forecast_error"] = draw.choice([0, 0.1, 0.3])
    return Trial(scheme, seed, document, clean, f"delay ms={draw.choice([1500, 3000, 7000, 12_000, 20_000])}")


def attempt(scheme, seed, keep=None):
    """Runs the default method with and without delay, `central` and `alone`, and notes what falls short."""
    trial, rules = draw_trial(scheme, seed), import_module(f"conformance.random_{scheme}")
    if keep is not None:
        (Path(keep) / f"{scheme}-{seed}.yaml").write_text(json.dumps(trial.document, indent=1), encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        central, alone = (run(trial.document, out / name, sets=[f"method={name}"]) for name in ("central", "alone"))
        default = run(trial.document, out / "default")
        delayed = run(trial.document, out / "delayed", faults=[trial.delay])
        for name, summary in {"central": central, "alone": alone, "default": default, "delayed": delayed}.items():
            trial.failures += [f"{name}: {text}" for text in _untrue(summary, RunFolder(out / name))]
    trial.statuses = [default["status"], delayed["status"]]
    if trial.failures or not trial.clean:
        return trial

    def gap(summary, other):
        return (rules.loss(summary) - rules.loss(other)) / rules.scale(trial.document, central)

    def worse(summary, other):
        """Load and limits come before the loss. Keeping them better may cost more."""
        return _less_safe(summary, other) or (gap(summary, other) > SAME_GAP and not _less_safe(other, summary))

    if _less_safe(default, central):
        trial.failures.append("it sheds load or breaks a limit where central does not")
    elif not _less_safe(central, default):
        trial.gap, trial.delayed_gap = gap(default, central), gap(delayed, central)
        if trial.gap > WORST_GAP:
            trial.failures.append(f"it lies {trial.gap:.1%} from central")
    # Optimal plans over a short horizon need not add up to the best run, so `central` itself may lose to `alone`.
    for name, summary in {"no delay": default, trial.delay: delayed}.items():
        if worse(summary, alone) and not worse(central, alone):
            trial.failures.append(f"with {name} it is worse than alone, by {gap(summary, alone):.2%}")
    return trial


def _less_safe(summary, other):
    sheds_more = summary["unserved_kwh"] > other["unserved_kwh"] * (1 + WORST_GAP) + SAME_KWH
    return sheds_more or (summary["violations"] > 0 and other["violations"] == 0)


def _untrue(summary, folder):
    """What must hold of every run, whatever its faults and forecast."""
    if summary["status"] == "failed":
        yield f"it failed: {summary['error']}"
        return
    if summary["messages"]["refused"]:
        yield "it broke the contract"
    if summary["violations"] and summary["status"] == "ok":
        yield "it broke a limit and is called ok"
    for event in read_events(folder):
        of_a_device = event["event"] == "violation" and not event["detail"].startswith(("line ", "bus "))
        if of_a_device or event["event"] == "refusal":
            yield event["detail"]


def median_gap(trials):
    return median([trial.gap for trial in trials if trial.gap is not None] or [0.0])


def table_row(scheme, trials):
    """A row of the table in docs/accuracy.md."""
    gaps = [trial.gap for trial in trials if trial.gap is not None] or [0.0]
    delayed = [trial.delayed_gap for trial in trials if trial.delayed_gap is not None] or [0.0]
    clean = [trial for trial in trials if trial.clean]
    ok = [sum(trial.statuses[run] == "ok" for trial in clean) for run in (0, 1)]
    shares = [f"{max(share, 0):.2%}" for share in (median(gaps), max(gaps), median(delayed), max(delayed))]
    cells = [scheme, len(trials), len(clean), *shares[:2], ok[0], *shares[2:], ok[1]]
    return "| " + " | ".join(map(str, [*cells, sum(bool(trial.failures) for trial in trials)])) + " |"
