"""The text of a compose file and of a swarm's stack file.

Each controller has a network and a volume, or secrets, of its own. The hub alone joins every network.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Network
from textwrap import indent
from typing import Any

from ...scenarios.writing.yaml_writer import to_yaml
from .image import USER
from .provision import HUB, KEY, MODULES, SCENARIO_FOLDER, SLICE

PORT, DASHBOARD_PORT = 7400, 8050
SECRETS = "secrets"
SUBNET_BITS = 29

_COMPOSE_HEAD = """\
# Written by `gridlet compose`.
#
#   docker compose up
#   docker compose exec hub gridlet inject runs/latest "drop probability=0.3"
#   docker compose exec hub gridlet log runs/latest --follow
"""
_STACK_HEAD = """\
# Written by `gridlet compose --swarm`. GRIDLET_IMAGE names the image, which every machine must be able to get.
#
#   docker stack deploy --compose-file stack.yml NAME
"""
_CONFINED = {"user": f"{USER}:{USER}", "read_only": True, "cap_drop": ["ALL"]}
_SCRATCH = {"type": "tmpfs", "target": "/tmp"}


@dataclass(frozen=True)
class Deployment:
    """The services, image and options of a compose or stack file."""

    services: Mapping[str, str]
    """Each controller's service."""
    folders: Mapping[str, str]
    """The folder that `provision` makes for each controller."""
    image: str
    bundled: str | None
    """The scenario's name if it is in the image. Otherwise it lies beside the file."""
    hub_options: Sequence[str]
    subnets: IPv4Network | None
    """Where the controllers' networks lie. Docker's own choice is enough for about thirty networks in all."""
    hub_imports: bool = False
    """Whether the method is a module, of which the hub finds a copy beside its scenario."""
    programs: Collection[str] = ()
    """The controllers that are programs. Their files are unpacked in /tmp, from where Docker would not run them."""


def compose_text(plan: Deployment) -> str:
    image = {"image": f"${{GRIDLET_IMAGE:-{plan.image}}}"}
    names = list(plan.services.values())
    common = {
        **image,
        "pull_policy": "never",
        **_CONFINED,
        "security_opt": ["no-new-privileges:true"],
        "tmpfs": ["/tmp"],
        "depends_on": {"prepare": {"condition": "service_completed_successfully"}},
    }
    port = f"${{GRIDLET_PORT:-{DASHBOARD_PORT}}}"
    # The alias exists on one network alone, so the dashboard listens where no controller is.
    serve = f"--serve --serve-host dashboard --port {DASHBOARD_PORT} --public-port {port}"
    hub = {
        "command": _hub_command(plan, f"/private/{SCENARIO_FOLDER}", f"/private/{KEY}") + f" {serve}",
        **_hub_environment(plan, f"/private/{SCENARIO_FOLDER}"),
        "volumes": [f"{HUB}:/private:ro", "./runs:/project/runs"],
        "networks": {"dashboard": {"aliases": ["dashboard"]}, **{name: {} for name in names}},
        "ports": [f"127.0.0.1:{port}:{DASHBOARD_PORT}"],
    }
    text = [_COMPOSE_HEAD, "\nx-confined: &confined\n", _block(common, 1), "\nservices:\n"]
    text += ["  # Makes the keys and slices, lets the hub write to ./runs, and exits. It alone runs as root.\n"]
    text += [_service("prepare", image | _prepare(plan), shared=False), _service(HUB, hub)]
    for name, service in plan.services.items():
        own = {"volumes": [f"{_volume(service)}:/private:ro"]}
        own |= {"tmpfs": ["/tmp:exec"]} if name in plan.programs else {}
        text.append(_service(service, _node(name, service, f"/private/{KEY}", f"/private/{SLICE}") | own))
    # With no address on the bridge, the host is out of a controller's reach too.
    closed = {"internal": True, "driver_opts": {"com.docker.network.bridge.inhibit_ipv4": "true"}}
    text += ["networks:\n", _block({"dashboard": {}, **_networks(plan, closed)}, 1)]
    text += ["\nvolumes:\n", _block({_volume(name): {} for name in (HUB, *names)}, 1)]
    return "".join(text)


def _volume(service: str) -> str:
    """Compose v2 reads `a:/private` as a path on a Windows drive, on any system. No service has an underscore."""
    return service if len(service) > 1 else f"{service}_private"


def _hub_environment(plan: Deployment, scenario: str) -> dict[str, Any]:
    return {"environment": {"PYTHONPATH": f"{scenario}/{MODULES}"}} if plan.hub_imports else {}


def _prepare(plan: Deployment) -> dict[str, Any]:
    scenario = plan.bundled or f"/host/{SCENARIO_FOLDER}"
    return {
        "build": {"context": ".", "args": ["BASE_IMAGE"]},
        "pull_policy": "build",
        "command": f"gridlet prepare {scenario} --out /private --owner {USER} --runs /runs --for-owner-of /host",
        **({} if plan.bundled else {"environment": {"PYTHONPATH": f"/host/{MODULES}"}}),
        "user": "0:0",
        "read_only": True,
        "tmpfs": ["/tmp"],
        "cap_drop": ["ALL"],
        "cap_add": ["CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID"],
        "network_mode": "none",
        "volumes": [
            ".:/host:ro",
            "./runs:/runs",
            f"{HUB}:/private/{HUB}",
            *(f"{_volume(service)}:/private/{plan.folders[name]}" for name, service in plan.services.items()),
        ],
    }


def stack_text(plan: Deployment, hub_user: str) -> str:
    """The hub runs on a manager, as the user who owns the scenario and the runs there."""
    # A name resolves to the container itself: with one replica, a load balancer is only a thing that can fail.
    direct = {"endpoint_mode": "dnsrr"}
    once = {**direct, "restart_policy": {"condition": "none"}}
    common = {"image": f"${{GRIDLET_IMAGE:-{plan.image}}}", **_CONFINED, "volumes": [_SCRATCH]}
    common["deploy"] = {**direct, "restart_policy": {"condition": "on-failure", "delay": "2s", "max_attempts": 20}}
    names = list(plan.services.values())
    hub = {
        "command": _hub_command(plan, "/scenario", f"/run/secrets/{KEY}"),
        **_hub_environment(plan, "/scenario"),
        "user": hub_user,
        "volumes": [_SCRATCH, f"./{SECRETS}/{HUB}/{SCENARIO_FOLDER}:/scenario:ro", "./runs:/project/runs"],
        "networks": names,
        "secrets": [_secret(HUB, KEY, hub_user.partition(":")[0])],
        "deploy": {**once, "placement": {"constraints": ["node.role == manager"]}},
    }
    text = [_STACK_HEAD, "\nversion: '3.8'\n\nx-confined: &confined\n", _block(common, 1), "\nservices:\n"]
    text.append(_service(HUB, hub))
    files = [(HUB, HUB, KEY)]
    for name, service in plan.services.items():
        own = {"secrets": [_secret(service, file, str(USER)) for file in (KEY, SLICE)]}
        text.append(_service(service, _node(name, service, f"/run/secrets/{KEY}", f"/run/secrets/{SLICE}") | own))
        files += [(service, plan.folders[name], file) for file in (KEY, SLICE)]
    secrets = {f"{service}.{file}": {"file": f"./{SECRETS}/{folder}/{file}"} for service, folder, file in files}
    text += ["networks:\n", _block(_networks(plan, {"driver": "overlay", "internal": True}), 1)]
    return "".join([*text, "\nsecrets:\n", _block(secrets, 1)])


def _secret(service: str, file: str, user: str) -> dict[str, Any]:
    return {"source": f"{service}.{file}", "target": file, "uid": user, "mode": 0o400}


def _hub_command(plan: Deployment, scenario: str, key: str) -> str:
    return " ".join([f"gridlet hub {scenario} --key {key} --listen tcp://0.0.0.0:{PORT}", *plan.hub_options])


def _node(name: str, service: str, key: str, slice_file: str) -> dict[str, Any]:
    return {
        "command": f"gridlet node --hub tcp://{HUB}:{PORT} --key {key} --slice {slice_file}",
        # Compose would read $x as a variable.
        **({} if name == service else {"labels": {"gridlet.controller": name.replace("$", "$$")}}),
        "networks": [service],
    }


def _networks(plan: Deployment, settings: Mapping[str, Any]) -> dict[str, Any]:
    networks = {service: dict(settings) for service in plan.services.values()}
    if plan.subnets is not None:
        for network, subnet in zip(networks.values(), plan.subnets.subnets(new_prefix=SUBNET_BITS), strict=False):
            network["ipam"] = {"config": [{"subnet": str(subnet)}]}
    return networks


def _service(name: str, settings: dict[str, Any], *, shared: bool = True) -> str:
    head = _block({name: None}, 1).removesuffix(" null\n")
    return f"{head}\n" + "    <<: *confined\n" * shared + _block(settings, 2) + "\n"


def _block(settings: dict[str, Any], depth: int) -> str:
    return indent(to_yaml(settings), "  " * depth)
