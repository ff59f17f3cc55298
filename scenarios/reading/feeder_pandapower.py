"""Turns a pandapower network into a feeder with its loads and devices, or refuses what it cannot model."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from math import isclose

from ...models.cooperative.network import reach
from ...protocol.cooperative import CONTROLLER_NAMES
from .feeder_branches import Branches
from .feeder_buses import DEFAULT_BAND_PU, Buses
from .feeder_tables import MODELLED, Element, Network, Refusals, Row, UnfitError, read_tables

_DEVICES = ("load", "sgen", "storage")
_NO_MODEL = {
    "gen": "no generator but the source can hold a voltage",
    "asymmetric_load": "the power flow is balanced",
    "asymmetric_sgen": "the power flow is balanced",
    "controller": "pandapower's controllers are not run",
}
_USUAL_OPTIONS = {
    "trafo_model": "t",
    "consider_line_temperature": False,
    "tdpf": False,
    "neglect_open_switch_branches": False,
}
"""Options of `runpp` that would change the model, with the values that the feeder's power flow has."""


@dataclass
class ImportedNetwork:
    """Parts of a scenario, not validated yet."""

    feeder: Row = field(default_factory=dict)
    entries: dict[str, list[Row]] = field(default_factory=lambda: {"loads": [], "renewables": [], "batteries": []})
    profiles: dict[str, str] = field(default_factory=dict)
    """The name of each load's or source's profile, where the file has one."""
    merged_into: dict[str, str] = field(default_factory=dict)
    """For each bus that a closed switch has merged into another, that one's name."""


def read_pandapower(text: bytes, own_devices: Collection[str], own_branches: Collection[str]) -> ImportedNetwork:
    """Leaves out the elements that the scenario replaces by name. Raises `ValueError` if others cannot be modelled."""
    network = read_tables(text)
    for option, usual in _USUAL_OPTIONS.items():
        if network.options.get(option, usual) != usual:
            raise ValueError(f"sets {option} in user_pf_options, which cannot be modelled; save it without that option")
    return _Reader(network).read(own_devices, own_branches)


class _Reader:
    """Converts pandapower's tables into a feeder with its loads and devices."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._refusals = Refusals()
        self._buses = Buses(network, self._refusals)
        self._imported = ImportedNetwork(merged_into=self._buses.merged_into)
        self._occupied: list[str] = []
        """The bus of each load and device."""

    def read(self, own_devices: Collection[str], own_branches: Collection[str]) -> ImportedNetwork:
        taken = set(CONTROLLER_NAMES)
        for table in (*_DEVICES, *(table for table in self._network.tables if table not in MODELLED)):
            for element in self._in_service(table):
                # A house's load and its PV often share a name, but each controller needs its own.
                element.take_name(taken)
                with self._refusals.checking(element):
                    self._add(element, is_replaced=element.name in own_devices)
        sources = self._in_service("ext_grid")
        for extra in sources[1:]:
            self._refusals.add(extra, "a feeder has one source")
        source: Row = {}
        for first in sources[:1]:
            with self._refusals.checking(first):
                source = {"bus": self._bus(first), "voltage_pu": first.number("vm_pu", sign="> 0")}
        branches = Branches(self._network, self._buses, self._refusals, own_branches)
        self._refusals.raise_any()
        if not source:
            raise ValueError("has no ext_grid in service, so the feeder has no source")
        self._imported.feeder = self._feeder(source, branches)
        return self._imported

    def _in_service(self, table: str) -> list[Element]:
        found = []
        for element in self._network[table]:
            with self._refusals.checking(element):
                if element.in_service and ("bus" not in element.values or self._buses.at(element).in_service):
                    found.append(element)
        return found

    def _bus(self, element: Element) -> str:
        return self._buses.name(self._buses.at(element))

    def _add(self, element: Element, *, is_replaced: bool) -> None:
        if element.table in _DEVICES or (is_replaced and "bus" in element.values):
            self._occupied.append(self._bus(element))
            if element.get("profile") is not None:
                self._imported.profiles[element.name] = str(element.get("profile"))
            if not is_replaced:
                key, entry = _device(element, self._network.options)
                self._imported.entries[key].append({"name": element.name, "bus": self._bus(element)} | entry)
        else:
            raise UnfitError(_NO_MODEL.get(element.table, "there is no model of this kind of element"))

    def _feeder(self, source: Row, branches: Branches) -> Row:
        used = dict.fromkeys([source["bus"], *(bus for link in branches.links for bus in link), *self._occupied])
        names = [bus.name for bus in self._network["bus"] if bus.name in used]
        volts = {name: self._buses.nominal_v(name) for name in names}
        stated = {name: self._buses.band_pu(name, of_source=name == source["bus"]) for name in names}
        bands = {name: band for name, band in stated.items() if band}
        usual_v = Counter(volts.values()).most_common(1)[0][0]
        usual_band = Counter(bands.values() or [DEFAULT_BAND_PU]).most_common(1)[0][0]
        if source["bus"] not in bands:
            bands[source["bus"]] = min(usual_band[0], source["voltage_pu"]), max(usual_band[1], source["voltage_pu"])
        feeder = {
            "voltage_v": usual_v,
            "frequency_hz": self._network.frequency_hz,
            "voltage_band_pu": list(usual_band),
            "source": source,
            "bus_voltage_v": {bus: v for bus, v in (volts | branches.loose_ends_v).items() if v != usual_v},
            "bus_band_pu": {bus: list(band) for bus, band in bands.items() if band != usual_band},
            "lines": branches.lines,
            "transformers": branches.transformers,
        }
        joined = set(reach([source["bus"]], branches.links))
        isolated = [name for name in names if name not in joined]
        return feeder | {"isolated_buses": isolated} if isolated else feeder


def _device(element: Element, options: Row) -> tuple[str, Row]:
    """The scenario's list for a load, sgen or storage, and its keys there."""
    scaling = element.number("scaling", 1.0)
    active, reactive = element.number("p_mw"), element.number("q_mvar", 0.0)
    if reactive and scaling and not active:
        raise UnfitError("it has reactive power but no active power, so no fixed tan_phi")
    keys: Row = {"tan_phi": reactive / active if active else 0.0}
    power_kw = active * scaling * 1e3
    if element.table == "storage":
        return "batteries", keys | _battery(element, power_kw)
    if element.table == "load":
        shares = [key for key in element.values if str(key).startswith(("const_z", "const_i"))]
        if options.get("voltage_depend_loads", True) and any(element.get(key) for key in shares):
            raise UnfitError("its power depends on the voltage")
        return "loads", keys | {"load_kw": power_kw}
    for option, key, value in (("enforce_p_lims", "p_mw", active), ("enforce_q_lims", "q_mvar", reactive)):
        if options.get(option) and not element.number(f"min_{key}", value) <= value <= element.number(
            f"max_{key}", value
        ):
            raise UnfitError(f"its {key} lies outside the limits that {option} would hold it to")
    if power_kw < 0:
        return "loads", keys | {"load_kw": -power_kw}
    is_wind = str(element.get("type", "")).lower().startswith(("wp", "wt", "wind"))
    return "renewables", keys | {"available_kw": power_kw, "source": "wind" if is_wind else "pv"}


def _battery(storage: Element, power_kw: float) -> Row:
    """Charging is positive, in pandapower too."""
    capacity_mwh, least_mwh = storage.number("max_e_mwh", sign=">= 0"), storage.number("min_e_mwh", 0.0, ">= 0")
    soc_percent = storage.number("soc_percent", sign=">= 0")
    if soc_percent > 100 or least_mwh > capacity_mwh:
        raise UnfitError("its soc_percent or min_e_mwh is more than it can hold")
    rated_mw = storage.number("sn_mva", 0.0, ">= 0") or max(abs(storage.number("p_mw")), abs(power_kw) / 1e3)
    if not rated_mw and None in (storage.get("min_p_mw"), storage.get("max_p_mw")):
        raise UnfitError("it has no power rating: neither sn_mva, nor min_p_mw and max_p_mw")
    low_kw, high_kw = storage.number("min_p_mw", -rated_mw) * 1e3, storage.number("max_p_mw", rated_mw) * 1e3
    if not low_kw <= 0 <= high_kw:
        raise UnfitError("its min_p_mw and max_p_mw do not let it rest at 0")
    initial_kw = min(max(power_kw, low_kw), high_kw)
    if not isclose(initial_kw, power_kw):
        raise UnfitError("its p_mw lies outside its power rating")
    return {
        "capacity_kwh": capacity_mwh * 1e3,
        "min_kwh": least_mwh * 1e3,
        "initial_kwh": capacity_mwh * 1e3 * (soc_percent / 100),
        "charge_kw": high_kw,
        "discharge_kw": abs(low_kw),
        "initial_kw": initial_kw,
    }
