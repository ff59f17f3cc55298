"""`gridlet compose`, and the commands that its containers run. They work as well on a lab's own computers."""

import os
import shlex
import stat
from contextlib import ExitStack
from ipaddress import IPv4Network
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from .live import tcp_address
from .options import Baselines, Faults, Pace, Paused, ScenarioArgument, Seed, Sets
from .screen import say

_DASHBOARD, _IN_CONTAINERS = "Dashboard", "In a container"


def _subnet(text: str) -> IPv4Network:
    try:
        return IPv4Network(text)
    except ValueError as error:
        raise typer.BadParameter(f"{error}; write it as 10.200.0.0/16") from None


def compose(
    source: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    seed: Seed = None,
    sets: Sets = None,
    faults: Faults = None,
    pace: Pace = None,
    unpaced: Annotated[bool, typer.Option("--unpaced", help="Run at full speed, not in five minutes.")] = False,
    paused: Paused = False,
    baselines: Baselines = False,
    installs: Annotated[
        list[str] | None,
        typer.Option("--install", metavar="PACKAGE", help="A requirement or wheel file for the image. Repeatable."),
    ] = None,
    subnet: Annotated[
        IPv4Network | None,
        typer.Option(parser=_subnet, metavar="CIDR", help="Addresses for the controllers' networks."),
    ] = None,
    swarm: Annotated[
        bool, typer.Option("--swarm", help="Write a stack file, with slices and keys as secrets.")
    ] = False,
) -> None:
    """Write a folder for docker compose, with one container for each controller."""
    from ..scenarios.bundles import bundled_names
    from ..schemes.loading import load
    from ..testbed.deploy.compose import COMPOSE_FILE, STACK_FILE, watchable_pace, write_deployment

    if unpaced and pace is not None:
        raise typer.BadParameter("give --pace or --unpaced, not both")
    scenario = load(source, sets=sets or (), faults=faults or (), seed=seed, run_code=True)
    options = [] if unpaced else ["--pace", f"{pace or watchable_pace(scenario):.10g}"]
    plan = write_deployment(
        scenario,
        out,
        name=Path(source).resolve().stem,
        bundled=source in bundled_names() and not (Path(source).exists() or sets or faults or seed is not None),
        hub_options=options + ["--paused"] * paused + ["--baselines"] * baselines,
        installs=installs or (),
        subnets=subnet,
        swarm=swarm,
    )
    say(f"Wrote {out / (STACK_FILE if swarm else COMPOSE_FILE)}: the hub and {len(plan.services)} controllers.")
    for name, service in plan.services.items():
        if name != service:
            say(f"  {name} is the service {service}")
    deploy = f"docker build --tag {plan.image} . && docker stack deploy --compose-file {STACK_FILE} gridlet"
    say(f"Start it: cd {shlex.quote(str(out))} && {deploy if swarm else 'docker compose up'}")


def prepare(
    source: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a folder for the hub and one for each controller.")],
    seed: Seed = None,
    sets: Sets = None,
    faults: Faults = None,
    owner: Annotated[
        int | None, typer.Option(metavar="UID", min=0, help="Who gets the files.", rich_help_panel=_IN_CONTAINERS)
    ] = None,
    runs: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder that --owner is to write runs to.", rich_help_panel=_IN_CONTAINERS),
    ] = None,
    for_owner_of: Annotated[
        Path, typer.Option(metavar="DIR", help="Its owner may remove those runs.", rich_help_panel=_IN_CONTAINERS)
    ] = Path(),
) -> None:
    """Make the keys and slices for gridlet hub and gridlet node. Keys that are there and still fit are kept."""
    from ..schemes.loading import load
    from ..testbed.deploy.permissions import share
    from ..testbed.deploy.provision import HUB, provision

    if runs is not None and owner is None:
        raise typer.BadParameter("--runs needs --owner")
    folders = provision(load(source, sets=sets or (), faults=faults or (), seed=seed, run_code=True), out, owner)
    if runs is not None and owner is not None:
        share(runs, for_owner_of, owner)
    say(f"The scenario and the hub's key are in {out / HUB}; beside it, {len(folders)} controllers have a folder each.")
    for name, folder in folders.items():
        if name != folder.name:
            say(f"  {name} has {folder}")


def hub(
    source: ScenarioArgument,
    key: Annotated[Path, typer.Option(metavar="FILE", help="The hub's key.json, from gridlet prepare.")],
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", callback=tcp_address, help="Where the nodes connect.")
    ] = "tcp://127.0.0.1:7400",
    control: Annotated[
        str | None, typer.Option(metavar="ADDRESS", callback=tcp_address, help="Where an operator elsewhere connects.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: runs/NAME-1, -2, …, and runs/latest.")
    ] = None,
    name: Annotated[str | None, typer.Option("--name", metavar="NAME", help="Default: the scenario file's.")] = None,
    pace: Pace = None,
    paused: Paused = False,
    baselines: Baselines = False,
    serve: Annotated[bool, typer.Option("--serve", help="Serve the dashboard.", rich_help_panel=_DASHBOARD)] = False,
    serve_host: Annotated[
        str, typer.Option(metavar="HOST", help="Where it listens.", rich_help_panel=_DASHBOARD)
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="Default: any.", rich_help_panel=_DASHBOARD)] = 0,
    public_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The port that a browser sees.", rich_help_panel=_DASHBOARD)
    ] = None,
) -> None:
    """Run a scenario whose controllers are started elsewhere, each by gridlet node."""
    from ..schemes.loading import load
    from ..testbed.deploy.permissions import point_at
    from ..testbed.runtimes.setup import Remote
    from ..testbed.store.run_folder import fresh_folder
    from ..testbed.wire.keys import read_keyring
    from .run import conclude, play

    scenario, keyring = load(source, run_code=True), read_keyring(key)
    runs = Path("runs")
    # `prepare` shares the folder through its group where the file system has no access lists.
    if out is None and runs.is_dir() and runs.stat().st_mode & stat.S_ISGID:
        os.umask(os.umask(0o077) & ~0o070)
    folder = out or fresh_folder(runs, name or Path(source).stem)
    shown = shlex.quote(str(out or point_at(folder)))
    say(f"Waiting for the controllers at {listen}. The run's folder is {folder}", stderr=True)
    hint = f"resume {shown}" if paused else f'inject {shown} "drop probability=0.3"'
    say(f"Beside this hub: gridlet {hint}, or gridlet log {shown} --follow", stderr=True)
    with ExitStack() as stack:
        if serve:
            from ..analysis.dashboard.server import serving

            url = stack.enter_context(serving(folder, host=serve_host, port=port, public_port=public_port))
            say(f"Dashboard: {url}", stderr=True)
        where = Remote(listen, keyring, control)
        summary = play(scenario, folder, baselines, narrated=True, runtime=where, pace=pace, paused=paused)
    conclude(summary, folder)


def node(
    address: Annotated[str, typer.Option("--hub", metavar="ADDRESS", callback=tcp_address, help="tcp://HOST:PORT")],
    key: Annotated[Path, typer.Option(metavar="FILE", help="This controller's key.json, from gridlet prepare.")],
    slice_file: Annotated[Path, typer.Option("--slice", metavar="FILE", help="This controller's slice.json.")],
    patience: Annotated[
        float, typer.Option(metavar="SECONDS", min=1, help="How long the hub may be out of reach.")
    ] = 300,
) -> None:
    """Run one controller for a hub that is elsewhere."""
    from ..testbed.controller.slice_file import read_slice
    from ..testbed.supervise.node import NodeDaemon
    from ..testbed.wire.keys import read_credentials

    credentials = read_credentials(key)
    with TemporaryDirectory(prefix="gridlet-") as scratch:
        name, assignment = read_slice(slice_file, Path(scratch))
        NodeDaemon(name, address, credentials, assignment, patience_s=patience, say=say).run()
    say("The run has ended.")
