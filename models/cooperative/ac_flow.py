"""AC power flow of a feeder's live part, in batches, by power-grid-model's Newton-Raphson."""

from collections.abc import Collection
from dataclasses import dataclass
from math import pi, radians, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from power_grid_model import ComponentType, DatasetType, LoadGenType, PowerGridModel, initialize_array

from ...base.record import Array
from .network import Feeder, FeederLine, Transformer

_IDEAL_SOURCE_VA = 1e20
_OUTPUT: Any = {ComponentType.node: ["u_pu"], ComponentType.generic_branch: ["p_from", "p_to", "i_from", "i_to"]}


@dataclass(frozen=True)
class Flows:
    """Power flow results: a row a case, a column a live bus or branch. A case that diverged is flat and lossless."""

    converged: NDArray[np.bool_]
    voltage_pu: Array
    flow_kw: Array
    """Into each branch at its first bus."""
    loss_kw: Array
    loading: Array
    """Current of a line, or apparent power of a transformer, as a share of its limit."""
    slack_kw: Array


class AcFlow:
    """The part of a feeder that an ideal source at `slack_bus` reaches while `open_lines` are open."""

    def __init__(self, feeder: Feeder, slack_bus: str, open_lines: Collection[str] = ()) -> None:
        self.buses = feeder.live_buses(slack_bus, open_lines)
        self.index = {bus: number for number, bus in enumerate(self.buses)}
        self.branches = [
            branch
            for branch in feeder.branches
            if branch.name not in open_lines and any(bus in self.index for bus in branch.connected_ends)
        ]
        self.low_pu, self.high_pu = np.array([feeder.band_pu(bus) for bus in self.buses]).T
        # An open end carries no current, so the branch's other bus can stand in for it.
        ends = [[self.index[each.connected_ends[end]] for end in (0, -1)] for each in self.branches]
        self._ends = np.array(ends, np.intp).reshape(-1, 2)
        self._limit_a = np.array([_limits_a(feeder, branch) for branch in self.branches]).reshape(-1, 2)
        first_v = np.array([feeder.nominal_v(branch.between[0]) for branch in self.branches])
        highest_pu = np.maximum(self.high_pu[self._ends[:, 0]], 1.0)
        self.most_flow_kw = sqrt(3) * first_v * highest_pu * self._limit_a[:, 0] / 1e3
        """No feasible point sends more active power through a branch."""
        self._transformers = [at for at, branch in enumerate(self.branches) if isinstance(branch, Transformer)]
        self._voltage_pu = feeder.source.voltage_pu
        self._model = PowerGridModel(self._input(feeder), system_frequency=feeder.frequency_hz)

    def solve(self, draw_kw: Array, draw_kvar: Array) -> Flows:
        """Solves for the power drawn at each live bus: a row a case."""
        cases = len(draw_kw)
        converged = np.ones(cases, np.bool_)
        if not self.branches:
            none = np.zeros((cases, 0))
            return Flows(converged, np.full((cases, 1), self._voltage_pu), none, none, none, draw_kw.sum(axis=1))
        update: Any = {ComponentType.sym_load: {"p_specified": draw_kw * 1e3, "q_specified": draw_kvar * 1e3}}
        result: Any = self._model.calculate_power_flow(
            update_data=update, output_component_types=_OUTPUT, continue_on_batch_error=True
        )
        voltage_pu = result[ComponentType.node]["u_pu"][:, : len(self.buses)]
        branch = result[ComponentType.generic_branch]
        if (error := self._model.batch_error) is not None:
            converged[error.failed_scenarios] = False
            voltage_pu[~converged] = self._voltage_pu
            for values in branch.values():
                values[~converged] = 0.0
        first, second = branch["i_from"] / self._limit_a[:, 0], branch["i_to"] / self._limit_a[:, 1]
        for at in self._transformers:
            first[:, at] *= voltage_pu[:, self._ends[at, 0]]
            second[:, at] *= voltage_pu[:, self._ends[at, 1]]
        loss_kw = (branch["p_from"] + branch["p_to"]) / 1e3
        slack_kw = draw_kw.sum(axis=1) + loss_kw.sum(axis=1)
        return Flows(converged, voltage_pu, branch["p_from"] / 1e3, loss_kw, np.maximum(first, second), slack_kw)

    def _input(self, feeder: Feeder) -> Any:
        buses = len(self.buses)
        # Each open end gets a node of its own, after those of the buses.
        is_open = np.array([[bus == each.open_at for bus in each.between] for each in self.branches], np.bool_)
        is_open = is_open.reshape(-1, 2)
        names = [*self.buses, *(each.open_at for each in self.branches if each.open_at is not None)]
        ends = self._ends.copy()
        ends[is_open] = np.arange(buses, len(names))
        nodes = _table(ComponentType.node, 0, len(names), u_rated=[feeder.nominal_v(bus) for bus in names])
        loads = _table(
            ComponentType.sym_load,
            len(names),
            buses,
            node=nodes["id"][:buses],
            status=1,
            type=LoadGenType.const_power,
            p_specified=0.0,
            q_specified=0.0,
        )
        source = _table(
            ComponentType.source, 2 * len(names), 1, node=0, status=1, u_ref=self._voltage_pu, sk=_IDEAL_SOURCE_VA
        )
        sections = np.array([_pi_section(feeder, branch) for branch in self.branches], complex).reshape(-1, 3)
        series_ohm, shunt_s, ratio = sections.T
        branches = _table(
            ComponentType.generic_branch,
            2 * len(names) + 1,
            len(self.branches),
            from_node=ends[:, 0],
            to_node=ends[:, 1],
            from_status=~is_open[:, 0],
            to_status=~is_open[:, 1],
            r1=series_ohm.real,
            x1=series_ohm.imag,
            g1=shunt_s.real,
            b1=shunt_s.imag,
            k=ratio.real,
            theta=[radians(each.shift_degree) if isinstance(each, Transformer) else 0.0 for each in self.branches],
        )
        return {
            ComponentType.node: nodes,
            ComponentType.sym_load: loads,
            ComponentType.source: source,
            ComponentType.generic_branch: branches,
        }


def _table(component: ComponentType, first_id: int, count: int, **columns: Any) -> Any:
    table: Any = initialize_array(DatasetType.input, component, count)
    table["id"] = first_id + np.arange(count)
    for name, values in columns.items():
        table[name] = values
    return table


def _pi_section(feeder: Feeder, branch: FeederLine | Transformer) -> tuple[complex, complex, float]:
    """Series impedance and total shunt admittance, seen from the second bus, and the off-nominal ratio."""
    if isinstance(branch, FeederLine):
        susceptance_s = 2 * pi * feeder.frequency_hz * branch.capacitance_nf * 1e-9
        return complex(branch.r_ohm, branch.x_ohm), complex(branch.conductance_us * 1e-6, susceptance_s), 1.0
    base_ohm = branch.winding_v[1] ** 2 / (branch.rated_kva * 1e3)
    series = complex(branch.vkr_percent, sqrt(branch.vk_percent**2 - branch.vkr_percent**2)) / 100
    iron = branch.iron_loss_kw / branch.rated_kva
    shunt = complex(iron, -sqrt(max((branch.no_load_current_percent / 100) ** 2 - iron**2, 0.0)))
    star_to_delta = 1 + series * shunt / 4
    first_pu, second_pu = (v / feeder.nominal_v(bus) for v, bus in zip(branch.winding_v, branch.between, strict=True))
    return series * star_to_delta * base_ohm, shunt / star_to_delta / base_ohm, first_pu / second_pu


def _limits_a(feeder: Feeder, branch: FeederLine | Transformer) -> list[float]:
    """At each end; a transformer's hold at the nominal voltage."""
    if isinstance(branch, FeederLine):
        return [branch.limit_a] * 2
    return [(branch.limit_kva or branch.rated_kva) * 1e3 / (sqrt(3) * feeder.nominal_v(bus)) for bus in branch.between]
