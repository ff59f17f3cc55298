"""Runs the conformance checks on random fault schedules, and prints each failure as a command that repeats it."""

import argparse
import secrets
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from conformance.checks import check, trials
from hypothesis import HealthCheck, Phase, given, seed, settings

from gridlet.schemes.registry import scheme_names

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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schedules", type=int, default=1000)
    parser.add_argument("--minutes", type=float, help="in place of a number of schedules")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--scheme", action="append", choices=scheme_names())
    options = parser.parse_args()
    print(f"seed {options.seed}", flush=True)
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
