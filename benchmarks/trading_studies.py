"""Silva-Rodriguez and Li's studies on the bundled networks: each method's gap to `central`, and its rounds.

    python benchmarks/trading_studies.py [--all] [NETWORK ...]

Prints a Markdown table with a column a network. The paper's studies run with `tuning.as_published`, beside a few
rows with the safeguards on. CPU time is given as a ratio to that of the default `two_phase`. The first network gets
every setting and the others a few, unless `--all` is given.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

from gridlet.schemes.loading import load
from gridlet.testbed.launcher import run_scenario

MAX_ROUNDS = 300
SETTINGS: list[tuple[str, dict[str, float]]] = [
    ("two_phase", {}),
    *(("admm", {"rho": rho, "tolerance": 0.1}) for rho in (1e-4, 1e-3, 1e-2, 1)),
    *(("ob_admm", {"rho": 1e-3, "beta": beta, "k_s": k_s}) for k_s in (25, 50) for beta in (1e-2, 1e-3)),
]
EVERYWHERE = [("two_phase", {}), ("admm", {"rho": 1e-3, "tolerance": 0.1})]
ROWS = [
    *((method, tuning, False) for method, tuning in EVERYWHERE),
    *((method, tuning, True) for method, tuning in SETTINGS),
    ("alone", {}, False),
]
SYMBOLS = {"rho": "ρ", "beta": "β", "k_s": "k_s"}


def measure(network: str, method: str, tuning: dict[str, float], as_published: bool = False) -> dict[str, Any]:
    sets = [
        f"method={method}",
        f"tuning.as_published={as_published}",
        *(f"tuning.{key}={value}" for key, value in tuning.items()),
    ]
    scenario = load(network, sets=[*sets, *([f"tuning.max_rounds={MAX_ROUNDS}"] if tuning else [])])
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        summary = run_scenario(scenario, Path(folder) / "run", runtime="inline")
    if summary["status"] == "failed":
        raise SystemExit(f"{network} with {method} failed: {summary['error']}")
    return {**summary, "cpu_s": time.process_time() - began}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("networks", nargs="*", default=["trading-1", "trading-2", "trading-3"])
    parser.add_argument("--all", action="store_true", help="run every setting on every network")
    arguments = parser.parse_args()
    networks = arguments.networks
    optimum = {network: measure(network, "central", {})["cost"] for network in networks}
    print(f"| Method | {' | '.join(f'{network}: gap, rounds, CPU' for network in networks)} |")
    print("|---" * (len(networks) + 1) + "|")
    print(f"| `central` (cost) | {' | '.join(f'{cost:,.2f}' for cost in optimum.values())} |")
    reference_s: dict[str, float] = {}
    for method, tuning, as_published in ROWS:
        cells = []
        for network in networks:
            if not (arguments.all or network == networks[0] or (method, tuning) in EVERYWHERE):
                cells.append("")
                continue
            result = measure(network, method, tuning, as_published)
            gap = (result["cost"] - optimum[network]) / abs(optimum[network])
            ratio = result["cpu_s"] / reference_s.setdefault(network, result["cpu_s"])
            cut_short = " (stopped short)" * (result["status"] != "ok")
            cells.append(f"{round(gap, 5) + 0.0:.3%}, {result['rounds']}{cut_short}, {ratio:.1f}×")
        label = ", ".join([f"`{method}`", *(f"{SYMBOLS[k]} = {v:g}" for k, v in tuning.items() if k in SYMBOLS)])
        label += ", as published" * as_published
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
