"""Finds a scheme by name, and imports only that one."""

from functools import cache
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from .base import Scheme

BUILT_IN = {
    "islanding": "gridlet.schemes.islanding.scheme:Islanding",
    "interconnected": "gridlet.schemes.interconnected.scheme:Interconnected",
    "dispatch": "gridlet.schemes.dispatch.scheme:Dispatch",
    "trading": "gridlet.schemes.trading.scheme:Trading",
    "cooperative": "gridlet.schemes.cooperative.scheme:Cooperative",
}


@cache
def _installed() -> dict[str, str]:
    return {point.name: point.value for point in entry_points(group="gridlet.schemes")}


def scheme_names() -> list[str]:
    return list({**BUILT_IN, **_installed()})


@cache
def find_scheme(name: str) -> Scheme[Any]:
    """Raises `KeyError` if there is none of this name."""
    scheme: Scheme[Any] = resolve_name(BUILT_IN.get(name) or _installed()[name])()
    return scheme
