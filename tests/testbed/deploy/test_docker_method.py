"""A user's method from a module, with one controller that is a program, in containers."""

import os

import pytest
from support.docker_project import open_project
from support.own_methods import CODE, STREET
from support.run import cli, run, write_scenario

pytestmark = pytest.mark.docker

PROGRAM = """#!/bin/sh
while read -r line; do case "$line" in
    *'"measurement"'*) echo '{"action": "apply", "values": {"charge_kw": [2]}}';;
    *) echo '[]';;
esac; done
"""


def test_a_method_and_a_program_give_the_same_digest_in_containers(tmp_path):
    (tmp_path / "counting.py").write_text(CODE)
    (tmp_path / "steady").write_text(PROGRAM)
    (tmp_path / "steady").chmod(0o755)
    document = STREET | {"households": STREET["households"][:3], "method": "counting.py:Count", "tuning": {"gain": 1}}
    document |= {"network": {"graph": "line"}, "controllers": [{"nodes": "c", "use": {"command": ["./steady"]}}]}
    path = write_scenario(tmp_path, document)
    expected = run(path, tmp_path / "inline")
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}
    done = cli("compose", path, "--set", "method=counting:Count", "--unpaced", "--out", tmp_path / "out", env=env)
    assert done.returncode == 0, done.stderr
    with open_project(tmp_path / "out") as project:
        project.compose("up", "--detach")
        assert set(project.exit_statuses().values()) == {0}
        summary = project.summary()
    assert (summary["method"], summary["digest"]) == ("counting:Count", expected["digest"])
