"""The plans among which the coordinator chooses, as far as it knows them."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from ...models.plan import Tariff
from ...protocol.trading import Proposal


class Choice(NamedTuple):
    """One microgrid's offer or proposal. An offer comes with its tie flow only."""

    round: int
    exchange_kw: Array
    extra_cost: float = 0.0
    extra_shortage_kwh: float = 0.0
    extra_shed_kwh: float = 0.0
    extra_final_shortfall_kwh: float = 0.0
    commitment: int = 0

    @classmethod
    def of(cls, proposal: Proposal) -> "Choice":
        return cls(*(getattr(proposal, field) for field in cls._fields))


Choices: TypeAlias = dict[str, Choice]


def netted_steps(tariff: Tariff) -> NDArray[np.bool_]:
    """Marks the steps in which peers trade. Where the main grid pays more than it charges, they do not."""
    netted: NDArray[np.bool_] = (tariff.import_price >= tariff.export_price) | (tariff.outage > 0)
    return netted
