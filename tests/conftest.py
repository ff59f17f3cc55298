"""Makes the tests behave the same however they are started."""

import signal

from hypothesis.internal.conjecture import providers

# Hypothesis mixes in the constants of every local module that happens to be loaded, which differ from worker to worker.
providers._get_local_constants = lambda: providers._local_constants

# A shell's background job ignores SIGINT, and so would the commands that tests send a Ctrl-C to.
signal.signal(signal.SIGINT, signal.default_int_handler)
