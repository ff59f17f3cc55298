"""Runs side by side, and what their faults cost, in words and figures."""

from collections.abc import Mapping
from typing import Any

from ..base.text import counted, figure
from ..schemes.base import Summary
from ..schemes.registry import find_scheme, scheme_names

TWIN_LABELS = {"fault_free": "fault-free", "central": "central", "alone": "alone"}


def figures_of(summary: Summary) -> dict[str, Any]:
    """The scheme's own figures and those that every run has, by label."""
    if summary["status"] == "failed":
        return {"status": "failed", "steps": summary["steps"]}
    own = find_scheme(summary["scheme"]).table(summary) if summary["scheme"] in scheme_names() else {}
    common = {
        "unserved (kWh)": summary["unserved_kwh"],
        "imbalance (kWh)": summary["imbalance_kwh"],
        "violations": summary["violations"],
        "rounds": summary["rounds"],
        "messages sent": summary["messages"]["sent"],
        "messages lost": summary["messages"]["dropped"],
        "degraded steps": summary["degraded_steps"],
    }
    # A scheme may have put one of these in its own table already, in its own words.
    told = {label.lower().split()[0].rstrip(",") for label in own}
    common = {label: value for label, value in common.items() if label.split()[0] not in told}
    return {"status": summary["status"], **own, **common}


def side_by_side(runs: Mapping[str, Summary]) -> dict[str, list[Any]]:
    """For each label, a value for each run; None where a run has none."""
    columns = [figures_of(summary) for summary in runs.values()]
    labels = dict.fromkeys(label for column in sorted(columns, key=len, reverse=True) for label in column)
    return {label: [column.get(label) for column in columns] for label in labels}


def with_twins(summary: Summary) -> dict[str, Summary]:
    return {"this run": summary} | {TWIN_LABELS[name]: twin for name, twin in summary.get("baselines", {}).items()}


def cost_of_faults(summary: Summary) -> str | None:
    """A sentence, if the run has a fault-free twin."""
    twin = summary.get("baselines", {}).get("fault_free")
    if twin is None or "failed" in (twin["status"], summary["status"]):
        return None
    keys = {"cost": "cost", "unserved_kwh": "unserved energy (kWh)", "imbalance_kwh": "imbalance (kWh)"}
    if summary["scheme"] in scheme_names():
        headline = find_scheme(summary["scheme"]).headline
        keys = {headline: headline.replace("_", " ")} | keys
    changes, unchanged = [], []
    for key, label in (keys | {"violations": "violations", "rounds": "rounds"}).items():
        before, after = twin.get(key), summary.get(key)
        if before is None or after is None:
            continue
        if abs(after - before) <= 1e-6 * max(abs(before), 1):
            unchanged.append(label)
        else:
            share = f" ({(after - before) / abs(before):+.2%})" if key == "cost" and before else ""
            changes.append(f"the {label} from {figure(before)} to {figure(after)}{share}")
    if not changes:
        return "The faults cost nothing: every figure equals the fault-free twin's."
    kept = (
        f" They did not change the {unchanged[0]}." if unchanged and unchanged[0] == next(iter(keys.values())) else ""
    )
    return f"The faults took {_listed(changes)}.{kept}"


def warnings_of(summary: Summary) -> list[str]:
    """Returns a sentence for each thing that went wrong in a run or in its twins."""
    runs = with_twins(summary).items()
    found = [f"The {name} twin failed: {run['error']}" for name, run in runs if run["status"] == "failed"]
    found += [f"Lost in {loss}" for loss in summary["lost"][:5]]
    if summary["status"] == "degraded":
        found.append(f"Degraded in {counted(summary['degraded_steps'], 'step')}, first in {summary['reasons'][0]}")
    if refused := summary["messages"]["refused"]:
        found.append(f"The hub refused {counted(refused, 'message')} that broke the contract: see gridlet audit.")
    return found


def _listed(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def traffic(summary: Summary) -> str:
    messages = summary["messages"]
    where = counted(summary["processes"], "process", "processes") if summary["processes"] else "inline"
    fates = [f"{messages[fate]:,} {fate}" for fate in ("dropped", "refused") if messages[fate]]
    return (
        f"{counted(summary['steps'], 'step')}, {counted(summary['rounds'], 'round')},"
        f" {counted(messages['sent'], 'message')}{f' ({_listed(fates)})' if fates else ''};"
        f" {where}, {sum(summary['seconds'].values()):.1f} s"
    )
