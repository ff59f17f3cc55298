"""What the peers' scripts share. In a round, each sends 48 floats to each of N processes and takes 48 back."""

import json
import os
import signal
import socket
import struct
import sys
import time

PROCESSES, ROUNDS = map(int, sys.argv[1:3])
WARM_ROUNDS = 3
_children = []
_began = time.perf_counter()


def vector(round_):
    return [round_ + index / 64 for index in range(48)]


def packed(round_):
    return struct.pack("<48d", *vector(round_))


def free_ports(count):
    """Below the range that outgoing connections take theirs from."""
    ports = []
    for port in range(21000 + os.getpid() % 50 * 100, 32000):
        with socket.socket() as probe:
            if len(ports) < count:
                try:
                    probe.bind(("127.0.0.1", port))
                except OSError:
                    continue
                ports.append(port)
    return ports


def fork(work):
    """Forking after the imports is every framework's quickest and leanest start."""
    for index in range(PROCESSES):
        if pid := os.fork():
            _children.append(pid)
        else:
            try:
                work(index)
            finally:
                os._exit(0)


def finish(joined_at, round_ends):
    """`round_ends` are the times at which the rounds ended. The start counts from this module's import."""
    timed = round_ends[WARM_ROUNDS - 1 :]
    print(json.dumps({"start_s": joined_at - _began, "round_s": (timed[-1] - timed[0]) / (len(timed) - 1)}), flush=True)
    for pid in _children:
        os.kill(pid, signal.SIGKILL)
    for pid in _children:
        os.waitpid(pid, 0)
    os._exit(0)
