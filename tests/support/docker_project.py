"""A Compose project of the tests' own, which is removed with all that it made."""

import json
import os
import re
import secrets
import shlex
import subprocess
import time
from contextlib import contextmanager
from functools import cache

from support.live_run import events
from support.remote_lab import free_address


def call(*command, check=True, **options):
    options = {"stdin": subprocess.DEVNULL, "timeout": 1200, **options}
    result = subprocess.run([*map(str, command)], capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0 or not check, f"{command}\n{result.stdout}{result.stderr}"
    return result


def docker(*arguments, **options):
    return call("docker", *arguments, **options)


@cache
def compose_command():
    if "GRIDLET_COMPOSE" in os.environ:
        return shlex.split(os.environ["GRIDLET_COMPOSE"])
    return ["docker", "compose"] if docker("compose", "version", check=False).returncode == 0 else ["docker-compose"]


def eventually(condition, seconds=240):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.3)
    return value


class Project:
    def __init__(self, folder):
        assert "BASE_IMAGE" in os.environ, "start these tests with make test-docker"
        self.folder = folder
        self.name = f"gridlet-test-{secrets.token_hex(3)}"
        self.image = f"{self.name}:latest"
        self.run = folder / "runs" / "latest"
        port = free_address().rpartition(":")[2]
        self._environment = {**os.environ, "GRIDLET_IMAGE": self.image, "GRIDLET_PORT": port}
        self._environment["COMPOSE_HTTP_TIMEOUT"] = "600"

    def compose(self, *arguments, **options):
        return call(*compose_command(), "-p", self.name, *arguments, cwd=self.folder, env=self._environment, **options)

    def edit(self, old, new):
        file = self.folder / "docker-compose.yml"
        text = file.read_text(encoding="utf-8")
        assert old in text
        file.write_text(text.replace(old, new), encoding="utf-8")

    def containers(self):
        """What `docker inspect` says of each, by service."""
        ids = docker("ps", "-aq", "--filter", f"label=com.docker.compose.project={self.name}").stdout.split()
        found = json.loads(docker("inspect", *ids).stdout)
        return {one["Config"]["Labels"]["com.docker.compose.service"]: one for one in found}

    def id(self, service):
        return self.containers()[service]["Id"]

    def inside(self, service, *command, **options):
        return docker("exec", self.id(service), *command, **options)

    def operate(self, command, *arguments):
        return self.compose("exec", "-T", "hub", "gridlet", command, "runs/latest", *arguments).stdout

    def up_until_paused(self):
        """Returns the new run's folder."""
        before = self.run.resolve()
        self.compose("up", "--detach")
        eventually(lambda: self.run.resolve() != before and (self.run / "control.json").exists())
        eventually(lambda: self.details("join"))
        return self.run.resolve()

    def exit_statuses(self):
        """Waits until every container has exited."""
        eventually(lambda: not any(one["State"]["Running"] for one in self.containers().values()))
        return {service: one["State"]["ExitCode"] for service, one in self.containers().items()}

    def logs(self, service):
        result = docker("logs", self.id(service))
        return result.stdout + result.stderr

    def dashboard(self):
        return re.findall(r"Dashboard: (\S+)", self.logs("hub"))[-1]

    def details(self, kind, node=None):
        return [event["detail"] for event in events(self.run, kind) if node in (None, event["node"])]

    def summary(self):
        return json.loads((self.run / "summary.json").read_text(encoding="utf-8"))


@contextmanager
def open_project(folder):
    project = Project(folder)
    try:
        yield project
    finally:
        print(project.compose("logs", "--no-color", check=False).stdout)
        project.compose("down", "--volumes", "--timeout", "2")
        # The layers stay, so that the next project's image is quick to build.
        docker("rmi", "--no-prune", project.image, check=False)
