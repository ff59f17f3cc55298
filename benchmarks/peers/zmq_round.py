"""The floor: bare pyzmq over ipc://, echoing bytes."""

import tempfile
import time

import harness
import zmq

folder = tempfile.TemporaryDirectory()
address = f"ipc://{folder.name}/hub"


def echo(index):
    socket = zmq.Context().socket(zmq.DEALER)
    socket.connect(address)
    socket.send(b"")
    while True:
        socket.send(socket.recv())


harness.fork(echo)
hub = zmq.Context().socket(zmq.ROUTER)
hub.backlog = 4096
hub.bind(address)
lines = [hub.recv_multipart()[0] for _ in range(harness.PROCESSES)]
joined_at, ends = time.perf_counter(), []
more = int(zmq.SNDMORE)
for round_ in range(harness.ROUNDS):
    payload = harness.packed(round_)
    # Two plain calls are quicker than send_multipart and recv_multipart.
    for line in lines:
        hub.send(line, more)
        hub.send(payload)
    for _ in lines:
        hub.recv()
        assert hub.recv() == payload
    ends.append(time.perf_counter())
folder.cleanup()
harness.finish(joined_at, ends)
