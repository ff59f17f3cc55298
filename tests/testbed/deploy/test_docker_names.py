"""Compose and Docker read what `gridlet compose` writes as it was meant, whatever the sites are called."""

import pytest
from ruamel.yaml import YAML
from support.docker_project import call, compose_command, docker

from gridlet.schemes.loading import load
from gridlet.testbed.deploy.compose import write_deployment

pytestmark = pytest.mark.docker

DRIVES = ["A", "c", "C:", "y", "n"]
EXTENSIONS = ["x", "X", "X 1", "x-ray", "x-confined", "site-x-ray"]
YAML_WORDS = ["no", "on", "null", "true", "~", "1e3", "0x1f", "1:30", "<<", "2026-01-01"]
DOCKER_WORDS = ["host", "none", "bridge", "default", "hub", "prepare", "name", "external", "services", "${HOME}", "$$"]
NAMES = [*DRIVES, *EXTENSIONS, *YAML_WORDS, *DOCKER_WORDS, "Zürich", "東京", "long " * 20 + "name"]


def deploy(out, **options):
    homes = [{"name": name, "load_kw": 1} for name in NAMES]
    scenario = load({"scheme": "islanding", "step_minutes": 30, "steps": 2, "horizon": 2, "households": homes})
    return write_deployment(scenario, out, name="names", bundled=False, **options)


def read(printed):
    """Every value as text, because Docker prints a label such as `<<` without quotes."""
    return YAML(typ="base").load(printed.stdout)


def mount(volume):
    """Source and target, from the long form that v2 prints or the short one that 1.29 does."""
    if isinstance(volume, str):
        return tuple(volume.split(":")[:2])
    return volume["source"], volume["target"]


def test_compose_gives_every_site_a_service_a_network_and_the_volume_that_was_filled_for_it(tmp_path):
    plan = deploy(tmp_path)
    document = read(call(*compose_command(), "-p", "names", "config", cwd=tmp_path))
    services = document["services"]
    assert set(services) == {"prepare", "hub", *plan.services.values()}
    filled = dict(map(mount, services["prepare"]["volumes"]))
    for name, service in plan.services.items():
        ((source, target),) = map(mount, services[service]["volumes"])
        assert source in document["volumes"]
        assert (target, filled[source]) == ("/private", f"/private/{plan.folders[name]}")
        assert list(services[service]["networks"]) == [service]
        assert document["networks"][service]["internal"] == "true"


def test_docker_reads_every_site_of_a_stack_with_its_own_secrets(tmp_path):
    if "config" not in docker("stack", "--help").stdout:
        pytest.skip("docker stack config needs version 23 of the client")
    plan = deploy(tmp_path, swarm=True)
    document = read(docker("stack", "config", "--compose-file", "stack.yml", cwd=tmp_path))
    assert set(document["services"]) == {"hub", *plan.services.values()}
    for name, service in plan.services.items():
        files = [document["secrets"][secret["source"]]["file"] for secret in document["services"][service]["secrets"]]
        assert files == [f"{tmp_path}/secrets/{plan.folders[name]}/{file}" for file in ("key.json", "slice.json")]
