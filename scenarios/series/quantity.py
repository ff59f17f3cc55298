"""What a column's numbers measure: the unit, and who says so."""

import re
from collections.abc import Iterator
from math import isclose, log10

from ..reading.encoding import UnreadableError
from .channels import Channel, Sheet
from .field import AssumedUnit, Quantity
from .spec import SeriesFile
from .timestamps import HOUR
from .units import MEASURES, Measure, is_currency, is_unit, measure_in, words_of

ASSUMED = "assumed"
_ENERGY = re.compile(r"\b(?:energy|energie|energia)\b")
_NO_WATT = re.compile(
    r"ori[eë]nt|azimut|direct|richt|facing|aspect|expos|wing|side|block|lon|hemisph|\d$"
    r"|phase|name|initial|street|addr|zone|region|class|categor|type|code|status",
    re.IGNORECASE,
)
# Such as `Rated power (W): 5000` or `MW Farms`, whose unit need not be that of the rows.
_FIGURE = re.compile(r"(?:wh?|watts?)[)\]]?[ :=]+-?\d[\d., ]*$|(?-i:(?<!in )\b[MG]W [A-Z][a-z])", re.IGNORECASE)
# The name of a site, such as MW-12 or GW Smith, is none of these.
_MAY_STATE_A_UNIT = re.compile(r"[(\[/]|\b(?:in|per) |wh(?![^\W_])|(?:w|watts?|hours?|cents?|ct|j)$", re.IGNORECASE)
_UNIT_LABEL = (
    r"(?:(?:value|data|energy|power|price|measurement) )?units?(?: of measure(?:ment)?)?|uom|(?:ma(?:ß|ss))?einheit"
    r"|unit[ée](?: de mesure)?|unidad(?:es|e)?|unit[àa](?: di misura)?|eenheid|enhe[td]|yksikkö|jednost?ka|currency"
    r"|(?:all |alle )?(?:values|werte|valeurs|valores)"
)


def find_measure(
    spec: SeriesFile, sheet: Sheet, channel: Channel, quantity: Quantity, resolution_ms: float
) -> tuple[Measure, str]:
    """The unit and who says so."""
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
    is_easily_missed = not measure or source != "from the header" or bool(re.search("^cents|J$", measure.name))
    in_title = _in_title(sheet, quantity) if is_easily_missed else {}
    if measure is None:
        fitting = list(in_title)
        if len(fitting) == 1 and fitting[0].kind != "other":
            measure, source = fitting[0], in_title[fitting[0]]
        elif fitting:
            raise UnreadableError("the file's title names several units", f"add unit: {units}", option="file")
    if measure is None and quantity == "power" and not spec.cumulative and _has_lone_watt(sheet):
        measure, source = MEASURES["W"], ASSUMED
    if measure is not None:
        wanted = ("price",) if quantity == "price" else ("energy",) if spec.cumulative else ("power", "energy")
        if measure.kind not in wanted:
            message = f"the header of {channel.name!r} says {measure.name}, and this series is {' or '.join(wanted)}"
            raise UnreadableError(message, f"choose another column, or add unit: {units}", option="file")
        if is_easily_missed and (rest := _unit_after_scale(spec, measure, resolution_ms, is_plain=measure in in_title)):
            return rest, ASSUMED
        return measure, source
    if quantity == "price":
        return MEASURES["per_kWh"], ASSUMED
    if spec.cumulative:
        return MEASURES["kWh"], ASSUMED
    if resolution_ms != HOUR and (sheet.needs_unit or _ENERGY.search(words_of(channel.header))):
        message = "the file does not say whether it holds power or energy per interval"
        raise UnreadableError(message, f"add unit: {units}", option="file")
    return MEASURES["kW"], ASSUMED


def _in_title(sheet: Sheet, quantity: Quantity) -> dict[Measure, str]:
    """The units that the title names. One that it gives only in a figure or a name counts as assumed."""
    found: dict[Measure, str] = {}
    for line in sheet.notes.title:
        measure = measure_in(line, quantity, prose=True)
        if measure and (measure.kind == "price") == (quantity == "price") and found.get(measure, ASSUMED) == ASSUMED:
            found[measure] = ASSUMED if _FIGURE.search(line[-200:]) else "from the title"
    return found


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


def _unit_after_scale(spec: SeriesFile, measure: Measure, resolution_ms: float, *, is_plain: bool) -> Measure | None:
    """The unit to take if `scale` is itself the conversion, such as 0.001 for watts, which must not come twice.

    A scale near a conversion of 100 or more includes it, as 0.0119 does for cents with a tax. Where the title
    `is_plain` about the unit, a scale above 1 is a number of sites.
    """
    scale = abs(spec.scale) * measure.per_kilo
    if is_plain and measure.per_kilo <= 1:
        return None
    is_power = measure.kind == "energy" and not spec.cumulative and resolution_ms != HOUR
    if is_power and isclose(scale * resolution_ms, HOUR, rel_tol=0.01) and not isclose(abs(spec.scale), 1):
        return MEASURES["kW"]
    is_near = isclose(scale, 1, rel_tol=0.01) or (abs(log10(measure.per_kilo)) >= 2 and 0.2 < scale < 5)
    if is_near and measure.per_kilo != 1:
        return MEASURES[{"price": "per_kWh", "energy": "kWh", "power": "kW"}[measure.kind]]
    return None


def other_units(measure: Measure, resolution_ms: float, *, cumulative: bool) -> AssumedUnit:
    """The units that a file most often has instead of the assumed one."""

    def factor(unit: Measure) -> float:
        return (HOUR / resolution_ms if unit.kind == "energy" and resolution_ms else 1) / unit.per_kilo

    if measure.kind == "price":
        names = ["per_kWh", "per_MWh", "cents_per_kWh"]
    else:
        names = ["kWh", "Wh"] if cumulative else ["kW", "kWh", "Wh" if measure.kind == "energy" else "W"]
    others: dict[float, str] = {1.0: measure.name}
    for name in names:
        others.setdefault(factor(MEASURES[name]) / factor(measure), name)
    return AssumedUnit(measure.name, tuple((name, ratio) for ratio, name in others.items() if ratio != 1))
