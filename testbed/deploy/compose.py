"""Writes a folder from which Docker runs a scenario with one container for each controller."""

import os
import re
import sys
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from ipaddress import IPv4Network
from pathlib import Path

from ...base.own_code import file_of
from ...base.text import some_of
from ...protocol.version import __version__
from ...scenarios.base import Scenario
from ...scenarios.errors import InputError, Problem
from ...scenarios.own_methods import is_path
from ...scenarios.writing.saving import save
from ...schemes.registry import BUILT_IN
from ..controller.assignment import Assignment
from ..controller.casting import assignments
from ..controller.slice_file import own_code, slice_bytes
from .compose_file import SECRETS, SUBNET_BITS, Deployment, compose_text, stack_text
from .image import USER, is_wheel, write_context
from .provision import (
    HUB,
    MODULES,
    SCENARIO_FOLDER,
    copy_package,
    folder_names,
    hand_over,
    provision,
    service_names,
    write_error,
)

COMPOSE_FILE, STACK_FILE = "docker-compose.yml", "stack.yml"
_ELSEWHERE = "choose another --out"
_WATCHABLE_S = 300
_FEW_NETWORKS = 8
_SECRET_LIMIT_BYTES = 500 * 1024
"""A swarm refuses a secret of this size or more."""


def watchable_pace(scenario: Scenario) -> float:
    """The pace at which the run lasts five minutes."""
    return scenario.steps * scenario.step_ms / 1000 / _WATCHABLE_S


def write_deployment(
    scenario: Scenario,
    out: Path,
    *,
    name: str,
    bundled: bool,
    hub_options: Sequence[str] = (),
    installs: Sequence[str] = (),
    subnets: IPv4Network | None = None,
    swarm: bool = False,
) -> Deployment:
    """The run folders are called after `name`. A `bundled` scenario is the image's own of that name, unchanged."""
    cast = assignments(scenario)
    try:
        large = [part for part in cast.values() if swarm and slice_bytes(part) >= _SECRET_LIMIT_BYTES]
    except OSError as error:
        raise write_error(error, out, _ELSEWHERE) from None
    if problems := [*_problems(scenario, cast, out, installs, subnets), *_oversized(large, installs)]:
        raise InputError(problems)
    place = zlib.crc32(os.fsencode(out.resolve()))
    if subnets is None and len(cast) > _FEW_NETWORKS and not swarm:
        # By the folder, so that two large scenarios can be up at once.
        subnets = IPv4Network(f"10.{128 + place % 120}.0.0/16")
    plan = Deployment(
        services=service_names(cast),
        folders=folder_names(cast),
        image=f"gridlet:{__version__}" + (f"-{place:08x}" if installs else ""),
        bundled=name if bundled else None,
        hub_options=["--name", re.sub(r"[^\w.-]+", "-", name, flags=re.ASCII).strip("-.") or "run", *hub_options],
        subnets=subnets,
        programs=[name for name, assignment in cast.items() if assignment.program],
        hub_imports=is_path(scenario.method) and not file_of(scenario.method),
    )
    try:
        write_context(out, installs)
        if swarm:
            _write_stack(scenario, out, plan, installed=[assignment.name for assignment in large])
        else:
            _write_compose(scenario, cast, out, plan)
    except OSError as error:
        raise write_error(error, out, _ELSEWHERE) from None
    return plan


def _write_compose(scenario: Scenario, cast: Mapping[str, Assignment], out: Path, plan: Deployment) -> None:
    if plan.bundled is None:
        save(scenario, out / SCENARIO_FOLDER)
    for controller in _imported(scenario, cast):
        copy_package(controller, out / MODULES)
    (out / COMPOSE_FILE).write_text(compose_text(plan), encoding="utf-8")


def _write_stack(scenario: Scenario, out: Path, plan: Deployment, installed: Collection[str]) -> None:
    provision(scenario, out / SECRETS, without_code=installed)
    (out / SECRETS / ".gitignore").write_text("*\n", encoding="utf-8")
    (out / "runs").mkdir()
    user = f"{USER}:{USER}"
    if sys.platform != "win32" and os.getuid() != 0:
        user = f"{os.getuid()}:{os.getgid()}"
    elif sys.platform != "win32":
        hand_over(out / "runs", USER)
        hand_over(out / SECRETS / HUB / SCENARIO_FOLDER, USER)
    (out / STACK_FILE).write_text(stack_text(plan, user), encoding="utf-8")


def _imported(scenario: Scenario, cast: Mapping[str, Assignment]) -> list[str]:
    """The user's method and controllers that are named by import path, and are not Gridlet's."""
    controllers = (assignment.controller for assignment in cast.values() if assignment.own and not assignment.program)
    own = dict.fromkeys([*filter(is_path, [scenario.method]), *controllers])
    return [path for path in own if not file_of(path) and not path.startswith("gridlet.")]


def _oversized(large: Sequence[Assignment], installs: Sequence[str]) -> Iterator[Problem]:
    """A slice that is too large for a secret can do without its code only if that is a package in the image."""
    names: dict[str, list[str]] = {}
    for assignment in large:
        if slice_bytes(assignment, with_code=False) >= _SECRET_LIMIT_BYTES:
            fix = "move large data from its options into a package and add that with --install, or leave --swarm out"
        elif assignment.program:
            fix = "put the program into the image and name it by its absolute path, or leave --swarm out"
        elif any(map(file_of, assignment.class_paths())):
            fix = "make its file a package, name it as package.module:Class, and add that with --install"
        elif not installs:
            fix = f"add --install with the requirement or wheel file of {assignment.controller}"
        else:
            continue
        names.setdefault(fix, []).append(assignment.name)
    for fix, sites in names.items():
        message = f"the slice of {some_of(sites)} is too large: a secret must be under {_SECRET_LIMIT_BYTES:,} bytes"
        yield Problem("--swarm", message, fix=fix)


def _problems(
    scenario: Scenario, cast: Mapping[str, Assignment], out: Path, installs: Sequence[str], subnets: IPv4Network | None
) -> Iterator[Problem]:
    if out.is_file() or (out.is_dir() and any(out.iterdir())):
        yield Problem(str(out), "is not empty, and nothing is overwritten", fix="choose another --out, or remove it")
    for install in installs:
        if is_wheel(install) and not Path(install).is_file():
            yield Problem("--install", f"there is no file {install}")
        elif not is_wheel(install) and not re.fullmatch(r"[A-Za-z0-9][\w.-]*([\[<>=!~@; ].*)?", install):
            fix = "give a requirement such as 'name==1.2', or a file that `pip wheel` made"
            yield Problem("--install", f"{install!r} is neither a requirement nor a wheel", fix=fix)
    if not installs:
        fix = "add --install with its requirement or wheel file"
        if scenario.scheme not in BUILT_IN:
            yield Problem("scheme", f"{scenario.scheme} comes from a package that the image lacks", fix=fix)
        if scenario.has_own_method and not is_path(scenario.method):
            yield Problem("method", f"{scenario.method} comes from a package that the image lacks", fix=fix)
        for controller in _imported(scenario, cast):
            if not own_code(controller):
                message = f"the package of {controller} cannot be copied: it is not installed, or is large or compiled"
                yield Problem("controllers", message, fix=fix)
    if subnets is not None and subnets.num_addresses < len(cast) << (32 - SUBNET_BITS):
        bits = SUBNET_BITS - (len(cast) - 1).bit_length()
        yield Problem("--subnet", f"{subnets} is too small for {len(cast)} controllers", fix=f"use a /{bits} or larger")
