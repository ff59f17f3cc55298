"""The scenario of the `trading` scheme."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from ...base.record import Array
from ..base import Tuning
from ..series.field import PriceSeries
from .dispatch import NOT_IN_THE_MILP
from .microgrid import GridPrices, MicrogridScenario


class TradingPrices(GridPrices):
    """The main grid's prices, and the price between microgrids."""

    peer_price: PriceSeries | None = None

    def between_peers(self) -> Array:
        """Midway between the main grid's prices, unless the scenario says otherwise."""
        if self.peer_price is not None:
            return self.peer_price.values
        return (self.import_price.values + self.export_price.values) / 2


class TradingTuning(Tuning):
    """The settings of ADMM, with the paper's β and k_s."""

    beta: PositiveFloat | None = None
    k_s: PositiveInt | None = None


class TradingScenario(MicrogridScenario):
    """A scenario of the `trading` scheme."""

    scheme: Literal["trading"]
    method: Literal["two_phase", "admm", "ob_admm", "central", "alone"] = "two_phase"
    grid: TradingPrices
    settlement: Literal["proportional", "no_loser"] = "proportional"
    tuning: TradingTuning = Field(default_factory=TradingTuning)

    unused: ClassVar[Mapping[str, str]] = NOT_IN_THE_MILP

    def model_post_init(self, context: Any, /) -> None:
        """The plan is made once for its whole horizon, unless the scenario says otherwise."""
        super().model_post_init(context)
        if "replan_every" not in self.model_fields_set:
            self.__dict__["replan_every"] = self.horizon
