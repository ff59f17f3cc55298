"""mango-agents: a TCP container in each process, with the protobuf codec."""

import asyncio
import time

import harness
import mango
from google.protobuf.wrappers_pb2 import BytesValue
from mango.messages.codecs import PROTOBUF

hub_port, *ports = harness.free_ports(harness.PROCESSES + 1)
HUB = mango.AgentAddress(("127.0.0.1", hub_port), "agent")


def container(port):
    codec = PROTOBUF()
    codec.register_proto_type(BytesValue)
    return mango.create_tcp_container(("127.0.0.1", port), codec=codec, tcp_connection_ttl=3600)


class Echo(mango.Agent):
    def handle_message(self, content, meta):
        self.schedule_instant_message(content, HUB)


class Collector(mango.Agent):
    def expect(self, payload):
        self.payload, self.missing, self.done = payload, harness.PROCESSES, asyncio.Event()

    def handle_message(self, content, meta):
        assert content.value == self.payload
        self.missing -= 1
        if not self.missing:
            self.done.set()


async def reachable(port):
    while True:
        try:
            (await asyncio.open_connection("127.0.0.1", port))[1].close()
            return
        except OSError:
            await asyncio.sleep(0.02)


async def serve(index):
    box = container(ports[index])
    box.register(Echo(), "agent")
    async with mango.activate(box):
        await asyncio.Event().wait()


async def lead():
    box = container(hub_port)
    collector = box.register(Collector(), "agent")
    addresses = [mango.AgentAddress(("127.0.0.1", port), "agent") for port in ports]
    async with mango.activate(box):
        for port in ports:
            await reachable(port)
        ends = []
        for round_ in range(harness.ROUNDS):
            content = BytesValue(value=harness.packed(round_))
            collector.expect(content.value)
            for address in addresses:
                await collector.send_message(content, address)
            await collector.done.wait()
            ends.append(time.perf_counter())
        # mango connects on first use, so all have joined when the first round is over.
        harness.finish(ends[0], ends)


harness.fork(lambda index: asyncio.run(serve(index)))
asyncio.run(lead())
