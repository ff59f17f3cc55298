"""Runs the conformance checks on random scenarios or random fault schedules, and says how to repeat each failure."""

import argparse
import secrets
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from conformance import answers
from conformance.checks import check, trials
from hypothesis import HealthCheck, Phase, given, seed, settings

from gridlet.schemes.registry import BUILT_IN, scheme_names

BATCH = 20
EVERY_NTH_AS_PROCESSES = 25


def draw(scheme, batch_seed):
    drawn = []

    @seed(batch_seed)
    @settings(max_examples=3 * BATCH, database=None, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(trials(scheme))
    def collect(trial):
        drawn.append(trial)

    collect()
    # Hypothesis begins with its simplest examples, which are the same for every seed.
    return list(dict.fromkeys(drawn))[-BATCH:]


def attempt(trial, as_processes):
    with tempfile.TemporaryDirectory() as out:
        summary = check(trial, Path(out) / "inline")
        if as_processes and trial.run(Path(out) / "processes", runtime="processes")["digest"] != summary["digest"]:
            raise AssertionError(f"The runtimes differ. Repeat it, also without --runtime inline:\n  {trial}")


def soak_scenarios(options):
    """Prints a row of the table in docs/accuracy.md for each scheme."""
    failed = False
    for scheme in options.scheme or BUILT_IN:
        began, done = time.monotonic(), []
        for number in range(options.seed, options.seed + options.scenarios):
            done.append(answers.attempt(scheme, number, options.keep))
            if done[-1].failures:
                print(done[-1], flush=True)
        print(f"{answers.table_row(scheme, done)} {time.monotonic() - began:.0f} s", flush=True)
        failed |= any(trial.failures for trial in done) or answers.median_gap(done) > answers.MEDIAN_GAP
    return failed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, help="random scenarios a scheme, in place of fault schedules")
    parser.add_argument("--keep", metavar="DIR", help="a folder that gets each random scenario as a file")
    parser.add_argument("--schedules", type=int, default=1000)
    parser.add_argument("--minutes", type=float, help="in place of a number of schedules")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--scheme", action="append", choices=scheme_names())
    options = parser.parse_args()
    print(f"seed {options.seed}", flush=True)
    if options.scenarios:
        return soak_scenarios(options)
    began, tried, failed = time.monotonic(), Counter(), Counter()
    schemes = options.scheme or scheme_names()
    pending = {scheme: [] for scheme in schemes}

    def over():
        return (
            time.monotonic() - began > 60 * options.minutes if options.minutes else tried.total() >= options.schedules
        )

    while not over():
        scheme = schemes[tried.total() % len(schemes)]
        pending[scheme] = pending[scheme] or draw(scheme, options.seed * 10**6 + tried.total())
        tried[scheme] += 1
        try:
            attempt(pending[scheme].pop(), tried[scheme] % EVERY_NTH_AS_PROCESSES == 0)
        except AssertionError as error:
            failed[scheme] += 1
            print(f"{error}\n", flush=True)
    for scheme in schemes:
        print(f"{scheme}: {failed[scheme]} of {tried[scheme]} schedules failed")
    print(f"{time.monotonic() - began:.0f} s")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
