"""What a column's numbers measure: the unit, and who says so."""

import re
from collections.abc import Iterator
from math import isclose

from ..reading.encoding import UnreadableError
from .channels import Channel, Sheet
from .field import AssumedUnit, Quantity
from .spec import SeriesFile
from .timestamps import HOUR
from .units import MEASURES, Measure, is_currency, is_unit, measure_in, words_of

ASSUMED = "assumed"
_ENERGY = re.compile(r"\b(?:energy|energie|energia)\b")
_NO_WATT = re.compile(
    r"ori[eë]nt|azimut|direct|richt|facing|aspect|expos|wing|side|block|lon|hemisph|\d$", re.IGNORECASE
)
# The name of a site, such as MW-12 or GW Smith, is none of these.
_MAY_STATE_A_UNIT = re.compile(r"[(\[/]|\b(?:in|per) |wh(?![^\W_])|(?:w|watts?|hours?|cents?|ct|j)$", re.IGNORECASE)
_UNIT_LABEL = (
    r"(?:(?:value|data|energy|power|price|measurement) )?units?(?: of measure(?:ment)?)?|uom|(?:ma(?:ß|ss))?einheit"
    r"|unit[ée](?: de mesure)?|unidad(?:es|e)?|unit[àa](?: di misura)?|eenheid|enhe[td]|yksikkö|jednost?ka|currency"
)


def find_measure(
    spec: SeriesFile, sheet: Sheet, channel: Channel, quantity: Quantity, *, hourly: bool
) -> tuple[Measure, str]:
    """The unit and who says so. With `hourly` intervals, kW and kWh are the same number."""
    units = "per_kWh, per_MWh or cents_per_kWh" if quantity == "price" else "kW, W, MW, kWh, Wh or MWh"
    if spec.cumulative and quantity == "price":
        raise UnreadableError("a price is no counter", "remove cumulative", option="cumulative")
    if spec.unit:
        if (MEASURES[spec.unit].kind == "price") != (quantity == "price"):
            raise UnreadableError(f"{spec.unit} is no unit of {quantity}", f"use {units}", option="unit")
        return MEASURES[spec.unit], "as stated"
    measure, source = measure_in(channel.header, quantity), "from the header"
    if measure and measure.kind == "energy" and quantity == "price" and any(map(is_currency, channel.hints)):
        measure = measure_in(f"price {channel.header}", quantity)
    if measure is None:
        nearby = _stated_nearby(sheet, channel, quantity)
        measure, source = next((one for one in nearby if not (spec.cumulative and one[0].kind == "power")), (None, ""))
    if measure is None:
        in_title = {measure_in(line, quantity, prose=True) for line in sheet.notes.title}
        fitting = [one for one in in_title if one and (one.kind == "price") == (quantity == "price")]
        if len(fitting) == 1 and fitting[0].kind != "other":
            measure, source = fitting[0], "from the title"
        elif fitting:
            raise UnreadableError("the file's title names several units", f"add unit: {units}", option="file")
    if measure is None and quantity == "power" and not spec.cumulative and _has_lone_watt(sheet):
        measure, source = MEASURES["W"], "from the title"
    if measure is not None and _is_converted_by_scale(spec, measure, source):
        return MEASURES[{"price": "per_kWh", "energy": "kWh", "power": "kW"}[measure.kind]], ASSUMED
    if measure is not None:
        wanted = ("price",) if quantity == "price" else ("energy",) if spec.cumulative else ("power", "energy")
        if measure.kind not in wanted:
            message = f"the header of {channel.name!r} says {measure.name}, and this series is {' or '.join(wanted)}"
            raise UnreadableError(message, f"choose another column, or add unit: {units}", option="file")
        return measure, source
    if quantity == "price":
        return MEASURES["per_kWh"], ASSUMED
    if spec.cumulative:
        return MEASURES["kWh"], ASSUMED
    if not hourly and (sheet.needs_unit or _ENERGY.search(words_of(channel.header))):
        message = "the file does not say whether it holds power or energy per interval"
        raise UnreadableError(message, f"add unit: {units}", option="file")
    return MEASURES["kW"], ASSUMED


def _stated_nearby(sheet: Sheet, channel: Channel, quantity: Quantity) -> Iterator[tuple[Measure, str]]:
    """The units that other cells give this column, the most particular first."""
    name = re.escape(re.sub(r"\s*\[.*", "", channel.name))
    for source, texts in (
        ("from beside the header", (hint for hint in channel.hints if _MAY_STATE_A_UNIT.search(hint))),
        ("from the legend", sheet.notes.said_of(rf"{name}(?: units?)?")),
        ("from the title", sheet.notes.said_of(_UNIT_LABEL)),
    ):
        for text in texts:
            is_bare = is_unit(text) and text.strip("()[]").upper() not in ("A", "V")
            measure = measure_in(f"{channel.header} [{text}]" if is_bare else text, quantity, prose=not is_bare)
            if measure and (measure.kind == "price") == (quantity == "price") and (is_bare or measure.kind != "other"):
                yield measure, source


def _has_lone_watt(sheet: Sheet) -> bool:
    """Whether the title has a cell `W` under a label in any language, other than as a direction or a rating."""
    return any(cell == "W" and not _NO_WATT.search(label) for cell, label in sheet.notes.cells_with_labels())


def _is_converted_by_scale(spec: SeriesFile, measure: Measure, source: str) -> bool:
    """`scale: 0.001` for watts that a title mentions, or 0.01 for cents, is the conversion, and must not come twice."""
    is_easily_missed = source != "from the header" or measure.name.startswith("cents") or measure.name.endswith("J")
    return is_easily_missed and measure.per_kilo > 1 and isclose(abs(spec.scale) * measure.per_kilo, 1, rel_tol=0.01)


def other_units(measure: Measure, resolution_ms: float, *, cumulative: bool) -> AssumedUnit:
    """The units that a file with no unit most often has instead of the assumed one."""
    if measure.kind == "price":
        return AssumedUnit(measure.name, (("per_MWh", 1e-3), ("cents_per_kWh", 1e-2)))
    if cumulative or measure.kind == "energy":
        return AssumedUnit(measure.name, (("Wh", 1e-3),))
    energy = () if resolution_ms == HOUR else (("kWh", HOUR / resolution_ms),)
    return AssumedUnit(measure.name, (*energy, ("W", 1e-3)))
