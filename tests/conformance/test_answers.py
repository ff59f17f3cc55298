"""Each scheme's default method on a few random scenarios. `make soak` runs 200 of each."""

import pytest
from conformance.answers import attempt

from gridlet.schemes.registry import BUILT_IN


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
@pytest.mark.parametrize("scheme", BUILT_IN)
def test_the_default_method_is_close_to_central_and_no_worse_than_alone(scheme, seed):
    trial = attempt(scheme, seed)
    assert not trial.failures, str(trial)


@pytest.mark.slow
def test_a_window_with_no_energy_to_spare_is_kept_when_flattening_does_not_converge():
    assert attempt("islanding", 1180).failures == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1083, 1157, 1166, 2045])
def test_a_short_run_tells_apart_plans_that_run_a_generator_in_different_steps(seed):
    trial = attempt("interconnected", seed)
    assert (trial.failures, trial.gap < 0.01) == ([], True)


@pytest.mark.slow
def test_a_search_that_a_delay_cuts_short_is_no_worse_than_alone():
    assert attempt("interconnected", 5152).failures == []
