"""A pandapower network's lines and two-winding transformers, as `runpp` sees them."""

from cmath import phase, rect
from collections.abc import Collection
from contextlib import suppress
from math import asin, degrees, radians

from ...models.cooperative.network import WINDING_RANGE_PU
from .feeder_buses import Buses
from .feeder_tables import Element, Network, Refusals, Row, UnfitError

_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}
_UNLIMITED_KA = 99_999.0
"""What pandapower's own networks give a line that has no rating."""
_BYPASSED_OHM = 1e-6


class Branches:
    """Converts the lines and transformers, except those that the scenario replaces."""

    def __init__(self, network: Network, buses: Buses, refusals: Refusals, replaced: Collection[str]) -> None:
        self.lines: list[Row] = []
        self.transformers: list[Row] = []
        self.links: list[tuple[str, str]] = []
        """The ends of every branch, replaced or not."""
        self.loose_ends_v: dict[str, float] = {}
        """The nominal voltage of each bus that was made up for a bypassed line."""
        self._network = network
        self._buses = buses
        self._bus_names = {bus.name for bus in network["bus"]}
        self._level_degree: dict[float, float] = {}
        self._open_at: dict[tuple[str, float], set[float]] = {}
        for switch in network["switch"]:
            if switch.get("et") in ("l", "t") and not switch.get("closed", True):
                with refusals.checking(switch):
                    branch = "line" if switch.get("et") == "l" else "trafo", switch.number("element")
                    self._open_at.setdefault(branch, set()).add(switch.number("bus"))
        taken: set[str] = set()
        for element in (*network["line"], *network["trafo"]):
            element.take_name(taken)
        # Transformers in service come first in setting the voltage levels' angles.
        for element in sorted(network["trafo"], key=lambda each: not each.in_service):
            with suppress(UnfitError):
                self._shift_degree(element)
        for element in (*network["line"], *network["trafo"]):
            # One that is out of service is kept as an open branch if it is sound, and left out if not.
            with refusals.checking(element) if element.in_service else suppress(UnfitError):
                self._add(element, is_replaced=element.name in replaced)

    def _add(self, element: Element, *, is_replaced: bool) -> None:
        ends = [self._buses.at(element, key) for key in _ENDS[element.table]]
        between = [self._buses.name(bus) for bus in ends]
        if not is_replaced:
            connected = self._connected(element, ends)
            branch: Row = {"name": element.name, "between": between, "closed": all(connected)}
            if element.table == "trafo":
                branch |= self._transformer(element, between)
            else:
                branch |= self._line(element, between)
            if between[0] == between[1]:
                between[1] = self._loose_end(element, between[0])
                if all(connected):
                    # With both ends at one bus, no current passes the impedance, and only the charging current is left.
                    # One end then stands for both, and so has both their ratings.
                    branch |= {"closed": False, "r_ohm": 0.0, "x_ohm": _BYPASSED_OHM, "limit_a": 2 * branch["limit_a"]}
                connected = [any(connected), False]
            if sum(connected) == 1:
                branch["open_at"] = between[connected.index(False)]
            (self.lines if element.table == "line" else self.transformers).append(branch)
        self.links.append((between[0], between[1]))

    def _connected(self, element: Element, ends: list[Element]) -> list[bool]:
        """A bus that is out of service opens that end of a line, but takes a transformer with it."""
        open_at = self._open_at.get((element.table, element.index), set())
        if not open_at <= {bus.index for bus in ends}:
            raise UnfitError("it has an open switch at a bus at which it does not end")
        in_use = element.in_service
        if element.table == "trafo":
            in_use &= all(bus.in_service or bus.index in open_at for bus in ends)
        return [in_use and bus.in_service and bus.index not in open_at for bus in ends]

    def _loose_end(self, element: Element, bus: str) -> str:
        if element.table == "trafo":
            raise UnfitError("both its ends are at one bus")
        end = Element("end", element.index, f"{element.name}_end", {})
        end.take_name(self._bus_names)
        self.loose_ends_v[end.name] = self._buses.nominal_v(bus)
        return end.name

    def _line(self, line: Element, between: list[str]) -> Row:
        km, parallel = line.number("length_km", sign="> 0"), line.number("parallel", 1, "> 0")
        r_ohm, x_ohm = (line.number(key, sign=">= 0") * km / parallel for key in ("r_ohm_per_km", "x_ohm_per_km"))
        if not (r_ohm or x_ohm):
            raise UnfitError("it has no impedance, as only a switch may")
        if self._buses.nominal_v(between[0]) != self._buses.nominal_v(between[1]):
            raise UnfitError("it joins buses of different vn_kv")
        return {
            "r_ohm": r_ohm,
            "x_ohm": x_ohm,
            "capacitance_nf": line.number("c_nf_per_km", 0.0, ">= 0") * km * parallel,
            "conductance_us": line.number("g_us_per_km", 0.0, ">= 0") * km * parallel,
            "limit_a": line.number("max_i_ka", _UNLIMITED_KA, "> 0") * 1e3 * parallel * _derating(line),
        }

    def _transformer(self, trafo: Element, between: list[str]) -> Row:
        if trafo.get("tap_dependency_table") or trafo.get("tap_dependent_impedance"):
            raise UnfitError("it takes its values from a tap table")
        if any(trafo.number(f"leakage_{part}_ratio_hv", 0.5) != 0.5 for part in ("resistance", "reactance")):
            raise UnfitError("its leakage is not split evenly between its sides")
        vk_percent, vkr_percent = trafo.number("vk_percent", sign="> 0"), trafo.number("vkr_percent", sign=">= 0")
        if vkr_percent > vk_percent:
            raise UnfitError("its vkr_percent is more than its vk_percent")
        taps = {side: _tap(trafo, "tap", side) * _tap(trafo, "tap2", side) for side in ("hv", "lv")}
        winding_v = [trafo.number(f"vn_{side}_kv", sign="> 0") * 1e3 * abs(tap) for side, tap in taps.items()]
        least_pu, most_pu = WINDING_RANGE_PU
        if not all(
            least_pu < v / self._buses.nominal_v(bus) < most_pu for v, bus in zip(winding_v, between, strict=True)
        ):
            raise UnfitError("the voltage of a winding, at its tap, is far from its bus's vn_kv")
        parallel = trafo.number("parallel", 1, "> 0")
        rated_kva = trafo.number("sn_mva", sign="> 0") * 1e3 * parallel
        keys = {
            "rated_kva": rated_kva,
            "limit_kva": rated_kva * _derating(trafo),
            "winding_v": winding_v,
            "vk_percent": vk_percent,
            "vkr_percent": vkr_percent,
            "iron_loss_kw": trafo.number("pfe_kw", 0.0, ">= 0") * parallel,
            "no_load_current_percent": abs(trafo.number("i0_percent", 0.0)),
        }
        shift = (self._shift_degree(trafo) + degrees(phase(taps["hv"] / taps["lv"])) + 180) % 360 - 180
        if shift and self._network.options.get("calculate_voltage_angles", True):
            keys["shift_degree"] = shift
        return keys

    def _shift_degree(self, trafo: Element) -> float:
        """Its vector group's shift, less that of the first transformer between the same two voltage levels.

        Turning all angles of one level changes no flow. A transformer that the scenario adds then needs no shift.
        """
        high_kv, low_kv = (self._buses.at(trafo, key).number("vn_kv") for key in _ENDS["trafo"])
        shift, level_degree = trafo.number("shift_degree", 0.0), self._level_degree
        level_degree.setdefault(high_kv, level_degree.get(low_kv, shift) - shift)
        level_degree.setdefault(low_kv, level_degree[high_kv] + shift)
        return shift - (level_degree[low_kv] - level_degree[high_kv])


def _tap(trafo: Element, changer: str, side: str) -> complex:
    """The factor by which one tap changer multiplies the voltage of the winding on `side`."""
    # Before version 3 a tap changer had no type. Since then, one without a type has no effect.
    kind = trafo.get(f"{changer}_changer_type", "")
    if f"{changer}_changer_type" not in trafo.values and f"{changer}_phase_shifter" in trafo.values:
        kind = "Ideal" if trafo.get(f"{changer}_phase_shifter") else "Ratio"
    # Nor has one that lacks its position or its neutral position.
    is_placed = all(trafo.get(f"{changer}_{key}") is not None for key in ("pos", "neutral"))
    if not (kind and is_placed) or trafo.get(f"{changer}_side") != side:
        return 1.0
    steps = trafo.number(f"{changer}_pos") - trafo.number(f"{changer}_neutral")
    share = steps * trafo.number(f"{changer}_step_percent", 0.0) / 100
    step_angle = radians(trafo.number(f"{changer}_step_degree", 0.0))
    if kind in ("Ratio", "Symmetrical") or not steps:
        return 1 + rect(share, step_angle)
    if kind != "Ideal":
        raise UnfitError(f"its {changer}_changer_type is none of Ratio, Symmetrical and Ideal")
    if (share and step_angle) or abs(share) > 2:
        raise UnfitError("its ideal phase shifter has no single angle")
    return rect(1.0, steps * step_angle + 2 * asin(share / 2))


def _derating(branch: Element) -> float:
    return branch.number("df", 1.0, "> 0") * (branch.number("max_loading_percent", 0.0, ">= 0") or 100.0) / 100
