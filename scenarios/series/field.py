"""The type of a scenario field that changes from step to step."""

from typing import Annotated, Any, Literal

from pydantic import GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from ...models.record import Array


class Series:
    """A number, a list with one value a step, or a column of a file. Loading the scenario fills in `values`."""

    values: Array
    """One value for each of the scenario's `length` steps, in kW or per kWh. Read-only."""

    def __init__(self, raw: object, quantity: Literal["power", "price"]) -> None:
        self.raw = raw
        self.quantity = quantity


class _Holds:
    def __init__(self, quantity: Literal["power", "price"]) -> None:
        self.quantity = quantity

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(lambda raw: Series(raw, self.quantity))


PowerSeries = Annotated[Series, _Holds("power")]
"""In kW. Give a default as `Field(0, validate_default=True)`."""
PriceSeries = Annotated[Series, _Holds("price")]
"""Per kWh."""
