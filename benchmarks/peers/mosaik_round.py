"""mosaik: a time-based simulator in each process, and the coordinator in the scheduler's own."""

import socket
import sys
import time

import harness
import mosaik
import mosaik_api_v3

ports = harness.free_ports(harness.PROCESSES + 1)
META = {"type": "time-based", "models": {"Party": {"public": True, "params": [], "attrs": ["heard", "said"]}}}
ends = []


class Echo(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__(META)

    def create(self, num, model):
        return [{"eid": "party", "type": model}]

    def step(self, round_, inputs, max_advance):
        (self.said,) = inputs["party"]["heard"].values()
        return round_ + 1

    def get_data(self, outputs):
        return {"party": {"said": self.said}}


class Coordinator(Echo):
    def step(self, round_, inputs, max_advance):
        if round_:
            heard = list(inputs["party"]["heard"].values())
            assert heard == [self.said] * harness.PROCESSES
            ends.append(time.perf_counter())
        self.said = harness.vector(round_)
        return round_ + 1


def echo(index):
    sys.argv = ["echo", "--remote", "--timeout=600", f"127.0.0.1:{ports[index]}"]
    mosaik_api_v3.start_simulation(Echo(), configure_logging=False)


def listening(port):
    """Seen without connecting, since a simulator serves only its first connection."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return True
    return False


harness.fork(echo)
config = {f"home{index}": {"connect": f"127.0.0.1:{ports[index]}"} for index in range(harness.PROCESSES)}
world = mosaik.World(
    config | {"coordinator": {"python": "__main__:Coordinator"}},
    {"addr": ("127.0.0.1", ports[-1])},
    cache=False,
    skip_greetings=True,
    configure_logging=False,
)
coordinator = world.start("coordinator").Party()
for name, port in zip(config, ports, strict=False):
    while not listening(port):
        time.sleep(0.01)
    home = world.start(name).Party()
    world.connect(coordinator, home, ("said", "heard"))
    world.connect(home, coordinator, ("said", "heard"), time_shifted=True, initial_data={"said": None})
joined_at = time.perf_counter()
world.run(until=harness.ROUNDS + 1, print_progress=False, lazy_stepping=False, shutdown=False)
harness.finish(joined_at, ends)
