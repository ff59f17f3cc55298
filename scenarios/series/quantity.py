"""What a column's numbers measure: the unit, and whether they count up."""

import re

import numpy as np

from ...base.record import Array
from ..reading.encoding import UnreadableError
from .channels import Channel, Sheet
from .field import Quantity
from .spec import SeriesFile
from .units import MEASURES, Measure, measure_in, words_of

_ENERGY = re.compile(r"\b(?:energy|energie|energia)\b")
_COUNTER = re.compile(r"today|daily|total|cumul|counter|reading|register|stand\b|state|index")


def find_measure(
    spec: SeriesFile, sheet: Sheet, channel: Channel, quantity: Quantity, *, hourly: bool
) -> tuple[Measure, str]:
    """The unit and who says so. With `hourly` intervals, kW and kWh are the same number."""
    units = "per_kWh or per_MWh" if quantity == "price" else "kW, W, MW, kWh, Wh or MWh"
    if spec.cumulative and quantity == "price":
        raise UnreadableError("a price is no counter", "remove cumulative", option="cumulative")
    if spec.unit:
        if (MEASURES[spec.unit].kind == "price") != (quantity == "price"):
            raise UnreadableError(f"{spec.unit} is no unit of {quantity}", f"use {units}", option="unit")
        return MEASURES[spec.unit], "as stated"
    measure, source = measure_in(channel.header, quantity), "from the header"
    if measure is None:
        in_title = {measure_in(line, quantity, prose=True) for line in sheet.title[-20:]}
        fitting = [one for one in in_title if one and (one.kind == "price") == (quantity == "price")]
        if len(fitting) == 1 and fitting[0].kind != "other":
            measure, source = fitting[0], "from the title"
        elif fitting:
            raise UnreadableError("the file's title names several units", f"add unit: {units}", option="file")
    if measure is not None:
        wanted = ("price",) if quantity == "price" else ("energy",) if spec.cumulative else ("power", "energy")
        if measure.kind not in wanted:
            message = f"the header of {channel.name!r} says {measure.name}, and this series is {' or '.join(wanted)}"
            raise UnreadableError(message, f"choose another column, or add unit: {units}", option="file")
        return measure, source
    if quantity == "price":
        return MEASURES["per_kWh"], "assumed"
    if spec.cumulative:
        return MEASURES["kWh"], "assumed"
    if not hourly and (sheet.needs_unit or _ENERGY.search(words_of(channel.header))):
        message = "the file does not say whether it holds power or energy per interval"
        raise UnreadableError(message, f"add unit: {units}", option="file")
    return MEASURES["kW"], "assumed"


def refuse_unstated_counter(readings: Array, channel: Channel, measure: Measure, source: str) -> None:
    """A meter reading taken for a load is wrong by orders of magnitude, and nothing later would notice."""
    if measure.kind == "price" or (measure.kind == "power" and source != "assumed"):
        return
    known = readings[np.isfinite(readings)]
    gains = np.diff(known)
    rises, falls = np.count_nonzero(gains > 0), np.count_nonzero(gains < 0)
    if rises < 3 or rises < 6 * falls:
        return
    is_far_up = np.median(known) > 50 * np.median(gains[gains > 0]) and rises >= 20 * falls
    only_resets = (known[1:][gains < 0] <= known[:-1][gains < 0] / 2).all()
    is_named = _COUNTER.search(words_of(channel.header)) or (measure.kind == "energy" and rises >= 48 * (falls + 1))
    if is_far_up or (only_resets and is_named):
        raise UnreadableError(
            f"{channel.name!r} keeps rising, as a meter's counter does",
            "add cumulative: true if it is one, or cumulative: false if not",
            option="file",
        )
