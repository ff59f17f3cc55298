"""The household's step, a first plan and the rounds to a proof, each beside the usual way to get it."""

import csv
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import cvxpy as cp
import highspy
import numpy as np
from measuring import REPEATS, Row, command, note, run
from scipy import sparse

from gridlet.agents.islanding.storage import HomeStorage
from gridlet.analysis.log import Selection, read_messages
from gridlet.schemes.loading import load
from gridlet.testbed.store.run_folder import RunFolder

FIRST_PLAN = {"steps": 1, "disconnect_step": 24}
SLACK_KW = 1e-4


def household_problem(battery, hours: float, steps: int):
    charge, discharge, stored = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True), cp.Variable(steps)
    wish = cp.Parameter(steps)
    gain = battery.charge_efficiency * charge - discharge / battery.discharge_efficiency
    limits = [
        stored == battery.retention(hours) * cp.hstack([battery.initial_kwh, stored[:-1]]) + hours * gain,
        stored >= battery.min_kwh,
        stored <= battery.capacity_kwh,
        charge / battery.charge_kw + discharge / battery.discharge_kw <= 1,
    ]
    return cp.Problem(cp.Minimize(cp.sum_squares(charge - discharge - wish)), limits), wish, charge - discharge


def household(scratch: Path) -> Iterator[Row]:
    """On the very problems that a household meets, one after another, in a real negotiation."""
    run(command("islanding-300", scratch / "signals", "--runtime", "inline", **FIRST_PLAN))
    scenario = load("islanding-300")
    home = scenario.households[0]
    storage = HomeStorage(home.batteries, scenario.step_hours, "kernel")
    net_kw = home.load_kw.values[: scenario.horizon]
    power_kw, wishes = storage.nearest(net_kw.mean() - net_kw)[0], []
    for line in read_messages(RunFolder(scratch / "signals"), Selection(receivers=[home.name], kinds=["signal"])):
        if not line["fields"]["probe"]:
            wishes.append(power_kw - line["fields"]["pi_kw"])
            power_kw = storage.nearest(wishes[-1])[0]
    problem, wish, power = household_problem(home.batteries[0], scenario.step_hours, scenario.horizon)

    def theirs(wish_kw):
        wish.value = wish_kw
        problem.solve(solver="OSQP", warm_start=True)
        return power.value

    for wish_kw in wishes[::5]:
        wish.value = wish_kw
        least = problem.solve(solver="CLARABEL")
        assert abs(np.sum((storage.nearest(wish_kw)[0] - wish_kw) ** 2) - least) <= 1e-6 * (1 + least)

    def microseconds(solve) -> float:
        """The median, because OSQP is very slow on a few of them."""
        times = []
        for wish_kw in wishes * 3:
            began = time.perf_counter()
            solve(wish_kw)
            times.append(time.perf_counter() - began)
        return 1e6 * median(times)

    pairs = [(microseconds(storage.nearest), microseconds(theirs)) for _ in range(REPEATS)]
    ours, beside = map(median, zip(*pairs, strict=True))
    beside_text = f"cvxpy with OSQP, parametrised and warm, {beside:,.0f} µs"
    yield Row("A household's step, 48 ahead", f"{ours:.1f} µs", beside_text, f"{beside / ours:.0f}× faster")


def central_lp(scenario, solver: str) -> tuple[int, float]:
    """Braun et al.'s LP, the weighted shortfall in the window, given to HiGHS directly. Only the solve is timed."""
    homes, steps, hours, first = len(scenario.households), scenario.horizon, scenario.step_hours, 24
    battery = scenario.households[0].batteries[0]
    one, window = sparse.eye(steps), sparse.eye(steps).tocsr()[first:]
    carried = one - battery.retention(hours) * sparse.eye(steps, k=-1)
    dynamics = [-hours * battery.charge_efficiency * one, hours / battery.discharge_efficiency * one, carried]
    own = sparse.bmat([dynamics, [one / battery.charge_kw, one / battery.discharge_kw, None]])
    demand = sparse.hstack([sparse.hstack([window, -window, 0 * window])] * homes)
    matrix = sparse.bmat([[sparse.block_diag([own] * homes), None], [demand, -sparse.eye(steps - first)]]).tocsc()
    matrix.eliminate_zeros()
    start = np.r_[battery.retention(hours) * battery.initial_kwh, np.zeros(steps - 1)]
    load_kw = sum(home.load_kw.values[first:steps] for home in scenario.households)
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.r_[np.zeros(3 * steps * homes), np.arange(steps - first, 0, -1.0) ** 3]
    lp.col_lower_ = np.zeros(matrix.shape[1])
    most = np.repeat([battery.charge_kw, battery.discharge_kw, battery.capacity_kwh], steps)
    lp.col_upper_ = np.r_[np.tile(most, homes), np.full(steps - first, np.inf)]
    lp.row_lower_ = np.r_[np.tile(np.r_[start, np.full(steps, -np.inf)], homes), np.full(steps - first, -np.inf)]
    lp.row_upper_ = np.r_[np.tile(np.r_[start, np.ones(steps)], homes), -load_kw]
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", solver)
    highs.passModel(lp)
    began = time.perf_counter()
    highs.run()
    seconds = time.perf_counter() - began
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return covered(np.array(highs.getSolution().col_value[first - steps :]) / homes), seconds


def covered(mean_kw) -> int:
    return int(np.argmax(np.r_[mean_kw, np.inf] > SLACK_KW))


def first_plan(scratch: Path) -> Iterator[Row]:
    """The LP gives a longest window, and so does Gridlet at its proof; only Gridlet then flattens the other steps."""
    scenario = load("islanding-300")
    times: dict[str, list[float]] = {name: [] for name in ("whole", "proof", "simplex", "ipm")}
    for repeat in range(REPEATS):
        whole = run(command("islanding-300", scratch / f"whole{repeat}", "--runtime", "inline", **FIRST_PLAN))[0]
        changes = FIRST_PLAN | {"tuning.max_rounds": rounds_to_proof(scratch / f"whole{repeat}")}
        arguments = command("islanding-300", scratch / f"proof{repeat}", "--runtime", "inline", **changes)
        cut = run(arguments, degraded_too=True)[0]
        assert cut["islanding_proved"] and cut["islanding_steps"] == whole["islanding_steps"]
        times["whole"].append(whole["seconds"]["control"])
        times["proof"].append(cut["seconds"]["control"])
        for solver in ("simplex", "ipm"):
            length, seconds = central_lp(scenario, solver)
            assert length == whole["islanding_steps"], (length, whole["islanding_steps"])
            times[solver].append(seconds)
    took = {name: median(found) for name, found in times.items()}
    best = min(took["simplex"], took["ipm"])
    beside = f"the central LP on HiGHS: simplex {took['simplex']:.2f} s, interior point {took['ipm']:.2f} s"
    for label, name, summary, other in (("proved", "proof", cut, beside), ("also flattened", "whole", whole, "")):
        ours = f"{took[name]:.2f} s, {summary['rounds']} rounds"
        yield Row(f"A first plan for 300 homes, inline: {label}", ours, other, f"{best / took[name]:.1f}× as fast")


def rounds_to_proof(folder: Path) -> int:
    with (folder / "rounds.csv").open(encoding="utf-8-sig") as file:
        return next(int(row["round"]) for row in csv.DictReader(file) if "steps proved" in row["stopped"])


def rounds_to_stable(folder: Path, first: int) -> int:
    """The last round in which the length that the households' plans cover changed."""
    totals: dict[int, np.ndarray] = {}
    for line in read_messages(RunFolder(folder), Selection(kinds=["plan"])):
        totals[line["round"]] = totals.get(line["round"], 0) + line["fields"]["demand_kw"]
    lengths = {round_: covered(total[first:] / 300) for round_, total in totals.items()}
    return max((round_ for round_ in lengths if lengths[round_] != lengths.get(round_ - 1)), default=1)


def proof(scratch: Path) -> Iterator[Row]:
    """A first plan, for a disconnection at every sixth step of the horizon."""
    ours = theirs = short = 0
    for first in (cases := range(0, 48, 6)):
        folders = {method: scratch / f"{method}{first}" for method in ("certified", "weighted")}
        lengths = {}
        for method, folder in folders.items():
            arguments = command(
                "islanding-300", folder, "--runtime", "inline", steps=1, disconnect_step=first, method=method
            )
            lengths[method] = run(arguments, degraded_too=True)[0]["islanding_steps"]
        pair = rounds_to_proof(folders["certified"]), rounds_to_stable(folders["weighted"], first)
        note(f"disconnection at {first}: lengths {lengths}, rounds {pair}")
        ours, theirs, short = ours + pair[0], theirs + pair[1], short + (lengths["weighted"] < lengths["certified"])
    beside = f"`weighted` to a stable answer, {theirs / len(cases):.0f}; too short in {short} of {len(cases)}"
    yield Row("Rounds to a proved length", f"{ours / len(cases):.0f}", beside, f"{theirs / ours:.1f}× fewer")
