"""Reads a network that pandapower saved as JSON, as plain data.

pandapower's own reader imports and calls whatever the file names, so it is not used.
"""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, TypeAlias

Row: TypeAlias = dict[str, Any]

_ADVICE = "take them out of service, or write them as devices of the scenario"
_MODELLED = ("bus", "line", "trafo", "switch", "ext_grid", "load", "sgen", "storage")
_NO_ELEMENTS = (
    "res_",
    "std_types",
    "measurement",
    "pwl_cost",
    "poly_cost",
    "group",
    "substation",
    "loadcases",
    "bus_geodata",
    "line_geodata",
    "characteristic",
    "trafo_characteristic",
    "q_capability",
    "shunt_characteristic",
    "output_writer",
)
"""Tables that begin like this have no part in a power flow."""


@dataclass
class ImportedNetwork:
    """Parts of a scenario, not validated yet."""

    feeder: Row = field(default_factory=dict)
    entries: dict[str, list[Row]] = field(default_factory=lambda: {"loads": [], "renewables": [], "batteries": []})
    profiles: dict[str, str] = field(default_factory=dict)
    """The name of each load's or source's profile, where the file has one."""


def read_pandapower(text: bytes) -> ImportedNetwork:
    """Raises `ValueError` that names every element that cannot be modelled."""
    try:
        document = json.loads(text)
        network = document.get("_object", document)
        network = json.loads(network) if isinstance(network, str) else network
        tables = {name: _rows(name, table) for name, table in network.items() if _is_table(name, table)}
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError) as error:
        raise ValueError(f"is not a network saved by pandapower.to_json ({error})") from None
    if not tables.get("bus"):
        raise ValueError("has no buses; save the network with pandapower.to_json")
    try:
        return _Reader(tables).read(network.get("f_hz", 50.0))
    except (KeyError, TypeError, ZeroDivisionError) as error:
        raise ValueError(f"has a table with a missing or wrong value ({error})") from None


def _is_table(name: str, table: object) -> bool:
    return isinstance(table, dict) and table.get("_class") == "DataFrame" and not name.startswith(_NO_ELEMENTS)


def _rows(table_name: str, table: Row) -> list[Row]:
    """Each with its `index`, and with a name that no other row has."""
    split = json.loads(table["_object"])
    rows = [
        {key: value for key, value in zip(split["columns"], values, strict=True) if _is_given(value)} | {"index": index}
        for index, values in zip(split["index"], split["data"], strict=True)
    ]
    uses = Counter(str(row.get("name", "")) for row in rows)
    for row in rows:
        name = str(row.get("name", ""))
        row["name"] = name if name and uses[name] == 1 else f"{name or table_name}_{row['index']}"
    return rows


def _is_given(value: object) -> bool:
    return value is not None and not (isinstance(value, float) and not isfinite(value))


class _Reader:
    """Converts pandapower's tables into a feeder with its loads and devices."""

    def __init__(self, tables: dict[str, list[Row]]) -> None:
        self._tables = tables
        self._refused: list[str] = []
        self._buses = {row["index"]: row for row in tables["bus"]}
        self._open = {(row["et"], row["element"]) for row in tables.get("switch", ()) if not row["closed"]}
        self._merged = {index: index for index in self._buses}
        for switch in tables.get("switch", ()):
            if switch["et"] == "b" and switch["closed"] and self._in_service(switch, "bus", "element"):
                self._merge(switch)

    def read(self, frequency_hz: float) -> ImportedNetwork:
        for table, rows in self._tables.items():
            for row in rows if table not in _MODELLED else ():
                if row.get("in_service", True):
                    self._refuse(table, row, "there is no model of this kind of element")
        network = ImportedNetwork(self._feeder(frequency_hz))
        taken: set[str] = set()
        for table, entries, describe in (
            ("load", "loads", self._load),
            ("sgen", "renewables", self._renewable),
            ("storage", "batteries", self._battery),
        ):
            for row in self._tables.get(table, ()):
                if self._in_service(row, "bus"):
                    # A house's load and its PV often share a name, but each controller needs its own.
                    if row["name"] in taken:
                        row["name"] += f"_{table}"
                    taken.add(row["name"])
                    network.entries[entries].append(self._terminal(table, row) | describe(row))
                    if "profile" in row:
                        network.profiles[row["name"]] = str(row["profile"])
        if self._refused:
            raise ValueError(f"has elements that cannot be modelled: {' | '.join(self._refused)}; {_ADVICE}")
        return network

    def _refuse(self, table: str, row: Row, reason: str) -> None:
        self._refused.append(f"{table} {row['index']} ({row['name']}): {reason}")

    def _in_service(self, row: Row, *bus_keys: str) -> bool:
        return all(each.get("in_service", True) for each in (row, *(self._buses[row[key]] for key in bus_keys)))

    def _merge(self, switch: Row) -> None:
        if switch.get("z_ohm"):
            self._refuse("switch", switch, "it has an impedance")
        kept, gone = sorted((self._merged[switch["bus"]], self._merged[switch["element"]]))
        self._merged = {index: kept if bus == gone else bus for index, bus in self._merged.items()}

    def _bus(self, index: int) -> str:
        name: str = self._buses[self._merged[index]]["name"]
        return name

    def _feeder(self, frequency_hz: float) -> Row:
        sources = [row for row in self._tables.get("ext_grid", ()) if self._in_service(row, "bus")]
        if not sources:
            raise ValueError("has no ext_grid in service, so the feeder has no source")
        for extra in sources[1:]:
            self._refuse("ext_grid", extra, "a feeder has one source")
        lines, transformers = list(self._lines()), list(self._transformers())
        source_bus = self._bus(sources[0]["bus"])
        used = {source_bus, *(bus for branch in (*lines, *transformers) for bus in branch["between"])}
        buses = [row for row in self._buses.values() if row["name"] in used]
        volts = {row["name"]: row["vn_kv"] * 1e3 for row in buses}
        bands = {row["name"]: _band(row) for row in buses}
        usual_v, usual_band = (Counter(values.values()).most_common(1)[0][0] for values in (volts, bands))
        return {
            "voltage_v": usual_v,
            "frequency_hz": frequency_hz,
            "voltage_band_pu": list(usual_band),
            "source": {"bus": source_bus, "voltage_pu": sources[0]["vm_pu"]},
            "bus_voltage_v": {bus: value for bus, value in volts.items() if value != usual_v},
            "bus_band_pu": {bus: list(band) for bus, band in bands.items() if band != usual_band},
            "lines": lines,
            "transformers": transformers,
        }

    def _branch(self, row: Row, switch_type: str, *ends: str) -> Row:
        closed = self._in_service(row, *ends) and (switch_type, row["index"]) not in self._open
        return {"name": row["name"], "between": [self._bus(row[end]) for end in ends], "closed": closed}

    def _lines(self) -> Iterator[Row]:
        for row in self._tables.get("line", ()):
            km, parallel = row["length_km"], row.get("parallel", 1)
            yield self._branch(row, "l", "from_bus", "to_bus") | {
                "r_ohm": row["r_ohm_per_km"] * km / parallel,
                "x_ohm": row["x_ohm_per_km"] * km / parallel,
                "capacitance_nf": row.get("c_nf_per_km", 0.0) * km * parallel,
                "conductance_us": row.get("g_us_per_km", 0.0) * km * parallel,
                "limit_a": row["max_i_ka"] * 1e3 * parallel * _derating(row),
            }

    def _transformers(self) -> Iterator[Row]:
        shifts: dict[tuple[float, float], float] = {}
        for row in self._tables.get("trafo", ()):
            branch = self._branch(row, "t", "hv_bus", "lv_bus")
            # A phase shift that all transformers between two levels share changes no magnitude.
            levels = (self._buses[row["hv_bus"]]["vn_kv"], self._buses[row["lv_bus"]]["vn_kv"])
            shift = row.get("shift_degree", 0.0)
            if branch["closed"] and shifts.setdefault(levels, shift) != shift:
                self._refuse("trafo", row, "its phase shift differs from that of another transformer")
            rated_kva = row["sn_mva"] * 1e3 * row.get("parallel", 1)
            yield branch | {
                "rated_kva": rated_kva,
                "limit_kva": rated_kva * _derating(row),
                "winding_v": [row[f"vn_{side}_kv"] * 1e3 * self._tap_ratio(row, side) for side in ("hv", "lv")],
                "vk_percent": row["vk_percent"],
                "vkr_percent": row["vkr_percent"],
                "iron_loss_kw": row.get("pfe_kw", 0.0) * row.get("parallel", 1),
                "no_load_current_percent": row.get("i0_percent", 0.0),
            }
            if row.get("tap_dependency_table") or row.get("tap_dependent_impedance") or "tap2_pos" in row:
                self._refuse("trafo", row, "it has a tap table or a second tap changer")

    def _tap_ratio(self, row: Row, side: str) -> float:
        taps = row.get("tap_pos", row.get("tap_neutral", 0)) - row.get("tap_neutral", 0)
        # Before version 3 a tap changer had no type. Since then, one without a type has no effect.
        changer = {False: "Ratio", True: "Ideal"}.get(row.get("tap_phase_shifter"), row.get("tap_changer_type"))  # type: ignore[arg-type]
        if not taps or changer is None or row.get("tap_side") != side:
            return 1.0
        if changer != "Ratio" or row.get("tap_step_degree"):
            self._refuse("trafo", row, "its tap changer shifts the phase")
        ratio: float = 1 + taps * row.get("tap_step_percent", 0.0) / 100
        return ratio

    def _terminal(self, table: str, row: Row) -> Row:
        active, reactive = row.get("p_mw", 0.0), row.get("q_mvar", 0.0)
        if reactive and not active:
            self._refuse(table, row, "it has reactive power but no active power, so no fixed tan_phi")
        return {"name": row["name"], "bus": self._bus(row["bus"]), "tan_phi": reactive / active if active else 0.0}

    def _load(self, row: Row) -> Row:
        if any(value for key, value in row.items() if key.startswith("const_")):
            self._refuse("load", row, "its power depends on the voltage")
        return {"load_kw": _power_kw(row)}

    def _renewable(self, row: Row) -> Row:
        is_wind = str(row.get("type", "")).lower().startswith(("wp", "wt", "wind"))
        return {"available_kw": _power_kw(row), "source": "wind" if is_wind else "pv"}

    def _battery(self, row: Row) -> Row:
        if "max_e_mwh" not in row or "soc_percent" not in row:
            self._refuse("storage", row, "it lacks max_e_mwh or soc_percent")
            return {}
        rated_mw = row.get("sn_mva", abs(row["p_mw"]))
        return {
            "capacity_kwh": row["max_e_mwh"] * 1e3,
            "min_kwh": row.get("min_e_mwh", 0.0) * 1e3,
            "initial_kwh": row["max_e_mwh"] * 1e3 * (row["soc_percent"] / 100),
            "charge_kw": (row.get("max_p_mw") or rated_mw) * 1e3,
            "discharge_kw": abs(row.get("min_p_mw") or rated_mw) * 1e3,
        }


def _power_kw(row: Row) -> float:
    return float(row["p_mw"] * row.get("scaling", 1.0) * 1e3)


def _derating(row: Row) -> float:
    return float(row.get("df", 1.0) * (row.get("max_loading_percent") or 100.0) / 100)


def _band(bus: Row) -> tuple[float, float]:
    """pandapower writes 0 and 2 for limits that were never set."""
    low, high = bus.get("min_vm_pu", 0.0), bus.get("max_vm_pu", 2.0)
    return low or 0.9, 1.1 if high == 2.0 else high
