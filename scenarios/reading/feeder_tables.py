"""The tables of a network that pandapower saved as JSON, read as plain data, and the refusal of some of their rows.

pandapower's own reader imports and calls whatever the file names, so it is not used.
"""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import isfinite
from typing import Any, Literal, TypeAlias

from .. import limits

Row: TypeAlias = dict[str, Any]

MODELLED = ("bus", "line", "trafo", "switch", "ext_grid", "load", "sgen", "storage")
_LONGEST_NAME = 200
_REASONS_SHOWN, _ELEMENTS_SHOWN = 4, 2


class UnfitError(ValueError):
    """Why one element cannot be modelled."""


@dataclass
class Element:
    """One row of a table. A value that is null or not finite counts as not given."""

    table: str
    index: int
    name: str
    values: Row

    def __str__(self) -> str:
        return f"{self.table} {self.index} ({self.name})"

    def get(self, key: str, default: Any = None) -> Any:
        value = self.values.get(key)
        return default if value is None or (isinstance(value, float) and not isfinite(value)) else value

    @property
    def in_service(self) -> bool:
        return bool(self.get("in_service", True))

    def number(self, key: str, default: float | None = None, sign: Literal["", ">= 0", "> 0"] = "") -> float:
        value = self.get(key, default)
        if value is None:
            raise UnfitError(f"its {key} is missing")
        if not isinstance(value, int | float):
            raise UnfitError(f"its {key} is no number")
        if abs(value) > limits.MAGNITUDE:
            raise UnfitError(f"its {key} is too large")
        if (sign and value < 0) or (sign == "> 0" and value < 1 / limits.MAGNITUDE):
            raise UnfitError(f"its {key} is {'negative' if value < 0 else '0'}")
        return float(value)

    def take_name(self, taken: set[str]) -> None:
        """Adds its table to its name until the name is not taken, and then takes it."""
        base, tries = self.name[: _LONGEST_NAME - 30], 0
        while self.name in taken or len(self.name) > _LONGEST_NAME:
            tries += 1
            self.name = f"{base}_{self.table[:20]}{tries if tries > 1 else ''}"
        taken.add(self.name)


@dataclass(frozen=True)
class Network:
    """The tables of elements, and the two settings of the whole network."""

    tables: dict[str, list[Element]]
    frequency_hz: float
    options: Row
    """What `set_user_pf_options` stored."""

    def __getitem__(self, table: str) -> list[Element]:
        return self.tables.get(table, [])


def read_tables(text: bytes) -> Network:
    try:
        document = json.loads(text)
        content = document.get("_object", document)
        content = json.loads(content) if isinstance(content, str) else content
        tables = {name: _elements(name, table) for name, table in content.items() if _holds_elements(name, table)}
        frequency_hz = content.get("f_hz", 50.0)
        # A NumPy number is saved as an object.
        frequency_hz = float(frequency_hz["_object"] if isinstance(frequency_hz, dict) else frequency_hz)
        network = Network(tables, frequency_hz, dict(content.get("user_pf_options") or {}))
    except (ValueError, AttributeError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"is not a network saved by pandapower.to_json ({error})") from None
    if not network["bus"]:
        raise ValueError("has no buses; save the network with pandapower.to_json")
    return network


def _holds_elements(name: str, table: object) -> bool:
    """Every kind of element but the switch has a column `in_service`. Results, costs and users' tables have none."""
    if not isinstance(table, dict) or table.get("_class") != "DataFrame" or name in ("protection", "output_writer"):
        return False
    return name in MODELLED or ('"in_service"' in table["_object"] and not name.startswith("res_"))


def _elements(table_name: str, table: Row) -> list[Element]:
    """Each with a name that no other row of the table has."""
    split = json.loads(table["_object"])
    if len({index for index in split["index"] if isinstance(index, int | float)}) < len(split["index"]):
        raise ValueError(f"the table {table_name} has no distinct number for each row")
    elements = [
        Element(table_name, index, "", dict(zip(split["columns"], values, strict=True)))
        for index, values in zip(split["index"], split["data"], strict=True)
    ]
    names = [str(element.get("name", "")) for element in elements]
    uses = Counter(names)
    taken = {name for name in names if uses[name] == 1}
    for element, name in zip(elements, names, strict=True):
        element.name = name if name and uses[name] == 1 else f"{name or table_name}_{element.index}"
        if element.name != name or len(name) > _LONGEST_NAME:
            element.take_name(taken)
    return elements


class Refusals:
    """The elements that cannot be modelled, by reason."""

    def __init__(self) -> None:
        self._elements: dict[tuple[str, str], list[Element]] = {}

    def add(self, element: Element, reason: str) -> None:
        self._elements.setdefault((element.table, reason), []).append(element)

    @contextmanager
    def checking(self, element: Element) -> Iterator[None]:
        """Notes why the element is unfit, if it is, so that reading can go on with the next one."""
        try:
            yield
        except UnfitError as error:
            self.add(element, str(error))

    def raise_any(self) -> None:
        """Raises a `ValueError` of a few lines, however many elements there are."""
        if not self._elements:
            return
        groups, lines = list(self._elements.items()), ["has elements that cannot be modelled:"]
        for (_, reason), elements in groups[:_REASONS_SHOWN]:
            more = f" and {len(elements) - _ELEMENTS_SHOWN:,} more" if len(elements) > _ELEMENTS_SHOWN else ""
            lines.append(f"{', '.join(map(str, elements[:_ELEMENTS_SHOWN]))}{more}: {reason}")
        if rest := Counter(each.table for _, elements in groups[_REASONS_SHOWN:] for each in elements):
            lines.append("and others: " + ", ".join(f"{count:,} in {table}" for table, count in rest.most_common(8)))
        fix = "correct them in pandapower, or take them out of service"
        if any(_is_replaceable(elements[0]) for _, elements in groups):
            fix += ", or replace each by an entry of the scenario with the name in brackets"
        raise ValueError("\n    ".join(lines) + f"; {fix}")


def _is_replaceable(element: Element) -> bool:
    return element.table in ("line", "trafo") or (
        "bus" in element.values and element.table not in ("switch", "ext_grid")
    )
