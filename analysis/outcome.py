"""Runs side by side, and what their faults cost, in words and figures."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..base.text import counted, figure
from ..schemes.base import Summary
from ..schemes.registry import find_scheme, scheme_names

TWIN_LABELS = {"fault_free": "fault-free", "central": "central", "alone": "alone"}
_UNSERVED = "unserved (kWh)"
_EFFORT = ("status", "rounds", "messages sent", "messages lost", "degraded steps")
_NO_RESULTS = ("status", "answer", "digest", "seconds", "processes", "messages", "degraded_steps", "baselines")
_MOST_CHANGES = 4
_POOR_GAP, _NEGLIGIBLE_GAP = 0.05, 1e-4


def figures_of(summary: Summary) -> dict[str, Any]:
    """The scheme's own figures and those that every run has, by label."""
    if summary["status"] == "failed":
        return {"status": "failed", "steps": summary["steps"]}
    own = find_scheme(summary["scheme"]).table(summary) if summary["scheme"] in scheme_names() else {}
    common = {
        _UNSERVED: summary["unserved_kwh"],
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
    """For each label, a value for each run; None where a run has none. Unserved load leads if it differs."""
    columns = [figures_of(summary) for summary in runs.values()]
    labels = dict.fromkeys(label for column in sorted(columns, key=len, reverse=True) for label in column)
    if unserved_first(runs):
        labels = dict.fromkeys(["status", *(label for label in labels if label.startswith("unserved")), *labels])
    return {label: [column.get(label) for column in columns] for label in labels}


def with_twins(summary: Summary) -> dict[str, Summary]:
    """A run that stands beside its scheme's default method is labelled with the name of its own."""
    twins = {TWIN_LABELS.get(name, name): twin for name, twin in summary.get("baselines", {}).items()}
    named = not set(summary.get("baselines", ())) <= set(TWIN_LABELS) and summary["method"] not in twins
    return {summary["method"] if named else "this run": summary} | twins


def unserved_first(runs: Mapping[str, Summary]) -> str | None:
    """Returns a warning if the runs differ in unserved load, which makes their other figures hard to compare."""
    unserved = {name: run["unserved_kwh"] for name, run in runs.items() if run["status"] != "failed"}
    if not unserved or not _differ(min(unserved.values()), max(unserved.values())):
        return None
    amounts = _listed([f"{figure(kwh)} kWh ({name})" for name, kwh in unserved.items()])
    return f"The runs differ in unserved load: {amounts}. A lower cost may only mean that less load was served."


def cost_of_faults(summary: Summary) -> str | None:
    """Says how the run differs from its fault-free twin, if it has one. Unserved load comes first."""
    twin = summary.get("baselines", {}).get("fault_free")
    if twin is None or "failed" in (twin["status"], summary["status"]):
        return None
    own = figures_of(summary)
    pairs = {_UNSERVED: (twin["unserved_kwh"], summary["unserved_kwh"])}
    pairs |= {label: (value, own.get(label)) for label, value in figures_of(twin).items() if label not in _EFFORT}
    changed = {label: pair for label, pair in pairs.items() if _differ(*pair)}
    # The table leaves some keys of the summary out. They matter if it shows no difference.
    keys = dict(_leaves(summary))
    changed = changed or {key: (old, keys.get(key)) for key, old in _leaves(twin) if _differ(old, keys.get(key))}
    if changed:
        more = len(changed) - _MOST_CHANGES
        changes = [_change(label, *pair) for label, pair in changed.items()][:_MOST_CHANGES]
        rest = f" They also changed {counted(more, 'other figure')}." if more > 0 else ""
        return f"The faults took {_listed(changes)}.{rest}{_headline_kept(summary, twin)}"
    effort = {"rounds": "rounds", "degraded steps": "degraded_steps"}
    changes = [_change(label, twin[key], summary[key]) for label, key in effort.items() if twin[key] != summary[key]]
    return "The faults changed no result" + (f", but took {_listed(changes)}." if changes else ".")


def _headline_kept(summary: Summary, twin: Summary) -> str:
    key = find_scheme(summary["scheme"]).headline if summary["scheme"] in scheme_names() else ""
    kept = summary.get(key) is not None and not _differ(summary[key], twin.get(key))
    return f" They did not change the {key.replace('_', ' ')}." if kept else ""


def _differ(first: object, second: object) -> bool:
    if isinstance(first, int | float) and isinstance(second, int | float):
        return abs(first - second) > 1e-6 * max(abs(first), abs(second), 1)
    return first != second


def _change(label: str, before: Any, after: Any) -> str:
    shown = figure(before), figure(after)
    shown = (f"{before:,.7g}", f"{after:,.7g}") if shown[0] == shown[1] and isinstance(before, float) else shown
    share = f" ({(after - before) / abs(before):+.2%})" if label.endswith("cost") and before and after else ""
    return f"{label} from {shown[0]} to {shown[1]}{share}"


def _leaves(summary: Summary, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yields the summary's results by dotted key."""
    for key, value in summary.items():
        if prefix or not (key in _NO_RESULTS or key.endswith("rounds")):
            if isinstance(value, Mapping):
                yield from _leaves(value, f"{prefix}{key}.")
            elif not isinstance(value, list):
                yield prefix + key, value


def warnings_of(summary: Summary) -> list[str]:
    """Returns a sentence for each thing that went wrong in a run or in its twins, or was assumed of its files."""
    runs = with_twins(summary).items()
    found = [f"The {name} twin failed: {run['error']}" for name, run in runs if run["status"] == "failed"]
    if "baselines" in summary and summary["scheme"] in scheme_names():
        missing = [name for name in ("central", "alone") if name not in find_scheme(summary["scheme"]).methods]
        found += [f"The scheme has no method {name}, so there is no such twin." for name in missing]
        found += _behind_central(summary)
    found += [f"Lost in {loss}" for loss in summary["lost"][:5]]
    if summary["status"] == "degraded":
        found.append(f"Degraded in {counted(summary['degraded_steps'], 'step')}, first in {summary['reasons'][0]}")
    if refused := summary["messages"]["refused"]:
        found.append(f"The hub refused {counted(refused, 'message')} that broke the contract: see gridlet audit.")
    return [*found, *summary.get("assumptions", ())]


def _behind_central(summary: Summary) -> Iterator[str]:
    """A user's method decides for itself when it has converged, so its `ok` says nothing about how good its plan is."""
    scheme, central = find_scheme(summary["scheme"]), summary["baselines"].get("central", {})
    own = summary.get("objective")
    if summary["method"] in scheme.methods or own is None or central.get("objective") is None:
        return
    best = scheme.reference_objective(own, central)
    if caveat := scheme.objective_caveat(summary, central):
        yield f"The objective of {summary['method']} cannot be compared with central's: {caveat}."
    elif own - best > _POOR_GAP * abs(best) + _NEGLIGIBLE_GAP:
        yield f"The first plan of {summary['method']} has an objective of {figure(own)}; central's has {figure(best)}."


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
