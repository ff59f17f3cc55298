"""Makes a seeded property test draw the same examples, whatever else has been imported or edited."""

from hypothesis.internal.conjecture import providers

# Hypothesis mixes in the constants of every local module that happens to be loaded, which differ from worker to worker.
providers._get_local_constants = lambda: providers._local_constants
