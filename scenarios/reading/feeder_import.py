"""Writes `feeder: {file: …}` out in full, so that the rest of Gridlet, and the saved scenario, never need the file."""

import re
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from .. import limits
from .encoding import UnreadableError, locate, read_bytes
from .feeder_pandapower import read_pandapower
from .feeder_tables import Row

_LISTS = ("loads", "flexible_loads", "generators", "renewables", "batteries")
_BRANCHES = ("lines", "transformers")
_SERIES = {"loads": "load_kw", "renewables": "available_kw"}


def with_imported_feeder(raw: Any, folder: Path) -> Any:
    """The scenario's own keys win over the file's, and its own entries over imported ones of the same name."""
    feeder = raw.get("feeder") if isinstance(raw, dict) else None
    if not isinstance(feeder, dict) or "file" not in feeder:
        return raw
    own = {key: value for key, value in feeder.items() if key not in ("file", "profiles")}
    text = _contents("file", feeder["file"], folder, limits.SCENARIO_BYTES)
    devices = {name for key in _LISTS for name in _names(raw.get(key))}
    branches = {name for key in _BRANCHES for name in _names(own.get(key))}
    try:
        network = read_pandapower(text, devices, branches)
    except ValueError as error:
        raise _refusal("file", f"{feeder['file']} {error}") from None
    for key, value in own.items():
        imported = network.feeder.get(key)
        # The scenario's entries come first, so that they keep their place in error messages.
        if isinstance(value, list) and isinstance(imported, list) and key in (*_BRANCHES, "isolated_buses"):
            own[key] = [*(_on_merged_buses(entry, network.merged_into) for entry in value), *imported]
        elif isinstance(value, dict) and key == "source":
            own[key] = network.feeder[key] | _on_merged_buses(value, network.merged_into)
        elif isinstance(value, dict) and isinstance(imported, dict):
            own[key] = imported | {network.merged_into.get(str(bus), bus): each for bus, each in value.items()}
    scenario = {**raw, "feeder": network.feeder | own}
    if "profiles" in feeder:
        _attach_profiles(network.entries, network.profiles, feeder["profiles"], folder)
    for key in _LISTS:
        if isinstance(entries := raw.get(key, []), list) and (entries or key in network.entries):
            moved = (_on_merged_buses(entry, network.merged_into) for entry in entries)
            scenario[key] = [*moved, *network.entries.get(key, ())]
    return scenario


def _names(entries: object) -> set[str]:
    listed = entries if isinstance(entries, list) else []
    return {str(entry.get("name")) for entry in listed if isinstance(entry, dict)}


def _on_merged_buses(entry: Any, merged_into: dict[str, str]) -> Any:
    """Lets an entry of the scenario name any of the buses that closed switches have made one."""
    if not isinstance(entry, dict):
        return entry
    moved: Row = {key: merged_into.get(str(entry[key]), entry[key]) for key in ("bus", "open_at") if key in entry}
    if isinstance(entry.get("between"), list):
        moved["between"] = [merged_into.get(str(bus), bus) for bus in entry["between"]]
    # Error messages find an entry's line by its identity, so it is copied only if it must be.
    return entry if entry | moved == entry else entry | moved


def _attach_profiles(entries: dict[str, list[Row]], profiles: dict[str, str], source: object, folder: Path) -> None:
    """Makes the power of each element that names a profile that column of `source`, times its power in the file."""
    series = source if isinstance(source, dict) else {"file": source}
    if not profiles:
        raise _refusal("profiles", "no load or sgen of the network has a value in a column named profile")
    # SimBench names a load's column after its profile, with `_pload` added. Others use the name as it is.
    head = _contents("profiles", series.get("file"), folder, limits.FILE_BYTES)[:65_536].decode(errors="replace")
    words = set(re.split(r"""[,;\t\r\n"]""", head))
    for key, field in _SERIES.items():
        for entry in entries[key]:
            if (profile := profiles.get(entry["name"])) is not None:
                column = f"{profile}_pload" if f"{profile}_pload" in words else profile
                scale = series.get("scale", 1.0)
                scale = scale * entry[field] if isinstance(scale, int | float) else scale
                entry[field] = {"unit": "kW", **series, "column": column, "scale": scale}


def _contents(key: str, written: object, folder: Path, limit: int) -> bytes:
    try:
        return read_bytes(locate(str(written), folder), limit)
    except UnreadableError as error:
        raise _refusal(key, f"{error.message}; {error.fix}") from None


def _refusal(key: str, message: str) -> ValidationError:
    """A plain `ValueError` would blame the whole scenario, and not the key's own line."""
    return ValidationError.from_exception_data(
        "feeder", [{"type": "value_error", "loc": ("feeder", key), "input": key, "ctx": {"error": ValueError(message)}}]
    )
