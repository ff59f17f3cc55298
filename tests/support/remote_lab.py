"""A hub and its nodes as real commands on loopback TCP, as on a lab's computers."""

import json
import re
import socket
import subprocess
from contextlib import contextmanager
from itertools import count

from gridlet.schemes.loading import load
from gridlet.testbed.deploy.provision import provision
from gridlet.testbed.live.control_client import ControlClient
from support.live_run import events, until
from support.run import GRIDLET, ROOT

TRIO = ROOT / "tests" / "conformance" / "interconnected.yaml"
QUICK = ["steps=3", "tuning.max_rounds=12"]


def free_address(host="127.0.0.1"):
    with socket.create_server(
        (host.strip("[]"), 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET
    ) as probe:
        return f"tcp://{host}:{probe.getsockname()[1]}"


class Command:
    def __init__(self, arguments, log):
        self._log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [GRIDLET, *map(str, arguments)], stdout=output, stderr=subprocess.STDOUT, cwd=log.parent
            )

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8")

    @property
    def worker(self):
        return int(re.findall(r"runs as process (\d+)", self.output)[-1])

    def end(self):
        return self.process.wait(90)


class Lab:
    def __init__(self, home, source, sets):
        self.home = home
        self.keys = home / "keys"
        self.folders = provision(load(source, sets=sets), self.keys)
        self.address, self.control = free_address(), free_address()
        self.run = home / "runs" / "latest"
        self.commands = []
        self._numbers = count()

    def start(self, *arguments):
        self.commands.append(Command(arguments, self.home / f"{arguments[0]}-{next(self._numbers)}.log"))
        return self.commands[-1]

    def hub(self, *options):
        own = self.keys / "hub"
        places = ["--listen", self.address, "--control", self.control]
        return self.start("hub", own / "scenario", "--key", own / "key.json", *places, *options)

    def node(self, name, *options, key=None, slice_file=None):
        files = ["--key", key or self.folders[name] / "key.json"]
        files += ["--slice", slice_file or self.folders[name] / "slice.json"]
        return self.start("node", "--hub", self.address, *files, *options)

    def nodes(self, *names):
        return {name: self.node(name) for name in names or self.folders}

    def operator(self):
        until(lambda: (self.run / "control.json").exists())
        return ControlClient.of(self.run)

    def paused(self):
        operator = self.operator()
        until(lambda: operator.status()["phase"] == "paused")
        return operator

    def details(self, kind, node=None):
        return [event["detail"] for event in events(self.run, kind) if node in (None, event["node"])]

    def summary(self):
        return json.loads((self.run / "summary.json").read_text(encoding="utf-8"))


@contextmanager
def open_lab(home, *sets, source=TRIO):
    lab = Lab(home, source, [*QUICK, *sets])
    try:
        yield lab
    finally:
        for command in lab.commands:
            command.process.kill()
            command.process.wait()
            print(f"{command.process.args[1:]}\n{command.output}")
