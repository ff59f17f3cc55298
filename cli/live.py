"""The commands that talk to a running simulation."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .screen import say

if TYPE_CHECKING:
    from ..testbed.live.control_client import ControlClient

LiveRun = Annotated[
    str, typer.Argument(metavar="RUN", help="A run's folder, or tcp://HOST:PORT of a hub's --control, with --key.")
]
Key = Annotated[Path | None, typer.Option(metavar="FILE", help="The operator's key, for a hub on another machine.")]


def tcp_address(address: str | None) -> str | None:
    """Checks an address that the user gave, and adds `tcp://` if it is left out."""
    if address is None:
        return None
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    if not (re.fullmatch(r"[^/:\[\]]+|\[[^/\[\]]*:[^/\[\]]*\]", host) and port.isdecimal() and 0 < int(port) < 2**16):
        raise typer.BadParameter("write tcp://HOST:PORT, with an IPv6 address in brackets: tcp://[::1]:7400")
    return f"tcp://{host}:{port}"


def _operator(run: str, key: Path | None) -> "ControlClient":
    from ..scenarios.errors import InputError, Problem
    from ..testbed.live.control_client import ControlClient
    from ..testbed.runtime import RunError
    from ..testbed.wire.keys import read_credentials
    from ..testbed.wire.sockets import numeric_address

    if not run.startswith("tcp://"):
        return ControlClient.of(run)
    if key is None:
        raise InputError([Problem(run, "refused: a command needs the operator's key", fix="add --key FILE")])
    tcp_address(run)
    credentials = read_credentials(key)
    try:
        return ControlClient(numeric_address(run), credentials)
    except (OSError, ValueError):
        raise RunError(f"the host of {run} was not found") from None


def inject(
    run: LiveRun,
    fault: Annotated[list[str], typer.Argument(metavar="FAULT", help='Such as "drop probability=0.2 to=coordinator".')],
    key: Key = None,
) -> None:
    """Start a fault in a running simulation."""

    injected = _operator(run, key).inject(" ".join(fault))
    say(f"Fault {injected['id']} injected: {injected['text']}")


def heal(
    run: LiveRun,
    number: Annotated[int | None, typer.Argument(metavar="ID", min=0, max=10**9, help="Default: all in force.")] = None,
    key: Key = None,
) -> None:
    """End a fault. With no ID, end all in force and restart the controllers that were lost."""

    operator = _operator(run, key)
    down = operator.status()["down"]
    healed = operator.heal(number)
    for fault in healed:
        say(f"Fault {fault['id']} healed: {fault['text']}")
    if number is None and down:
        say(f"Starting again: {', '.join(down)}")
    elif not healed:
        say("No fault is in force.")


def pause(run: LiveRun, key: Key = None) -> None:
    """Hold a running simulation before its next round."""
    _advance(_operator(run, key), 0)


def step(
    run: LiveRun, rounds: Annotated[int, typer.Option(metavar="N", min=1, max=10**9)] = 1, key: Key = None
) -> None:
    """Advance a simulation by rounds, and hold it again."""
    _advance(_operator(run, key), rounds)


def resume(run: LiveRun, key: Key = None) -> None:
    """Let a paused simulation go on."""
    _operator(run, key).allow(None)
    print("Resumed.")


def status(run: LiveRun, key: Key = None) -> None:
    """Show where a running simulation stands, who is down, and its faults with their IDs."""

    now = _operator(run, key).status()
    say(_where(now))
    if now["waiting_for"]:
        say(f"Waiting for {', '.join(now['waiting_for'])}")
    for name, cause in now["down"].items():
        say(f"{name} is down: {cause}")
    for fault in now["faults"]:
        say(f"Fault {fault['id']}{'' if fault['active'] else ' (to come)'}: {fault['text']}")


def _advance(operator: "ControlClient", rounds: int) -> None:
    from ..testbed.live.control_client import RunOverError

    operator.allow(rounds)
    try:
        print(_where(operator.wait_until_paused()))
    except RunOverError:
        print("The run has ended.")


def _where(now: dict[str, Any]) -> str:
    steps = f"step {now['step']} (the last is {now['steps'] - 1})"
    if now["phase"] == "paused":
        return f"Paused before round {max(now['round'], 1)} of {steps}."
    return f"{now['phase'].capitalize()}: round {now['round']} of {steps}."
