"""Finds the unit in a header."""

import re
from dataclasses import dataclass

from .field import Quantity


@dataclass(frozen=True)
class Measure:
    """A unit of power, energy or price."""

    name: str
    kind: str
    """`power`, `energy`, `price`, or `other` for what no series can be."""
    per_kilo: float = 1.0
    """How many of the unit make a kW, a kWh or a price per kWh."""


MEASURES = {
    measure.name: measure
    for measure in (
        *(
            Measure(f"{prefix}W{hours}", "energy" if hours else "power", per_kilo)
            for prefix, per_kilo in (("", 1e3), ("k", 1.0), ("M", 1e-3), ("G", 1e-6))
            for hours in ("", "h")
        ),
        Measure("per_kWh", "price"),
        Measure("per_MWh", "price", 1e3),
        Measure("cents per kWh", "price", 100.0),
    )
}
_PREFIXES = {"": "", "k": "k", "kilo": "k", "m": "M", "mega": "M", "g": "G", "giga": "G"}
_WATTS = re.compile(
    r"(?<![^\W\d_])(?:(k|m|g|kilo|mega|giga)[ -]?)?(?:watts?|w)([ ·*.-]?h(?:ours?|rs?)?|stunden?)?(?![^\W_])"
)
_MONEY = r"[€$£¢]|\b(?:eur|euros?|usd|gbp|aud|chf|[dns][oke]k|pln|ct|cents?|pence|price|preis|prix|prezzo|tariff?)\b"
_CENTS = re.compile(r"(?:¢|\b(?:c|p|ct|cts|(?:euro)?cents?|pence|rp|[öø]re))(?: ?/ ?| per | )kwh")
_OTHER = re.compile(r"[(\[] ?(k?var?h?|mvar?h?|k?v|a|[kmg]j|hz|m3|m³|°c|btu|therms?) ?[)\]]|\b(k?varh?|kvah?|mvarh?)\b")


def words_of(header: str) -> str:
    """`intervalEnd_UTC` as `interval end utc`."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", re.sub(r"(?<=[a-z])(?=[kM]Wh?\b)", " ", header)).lower()


def measure_in(header: str, quantity: Quantity, *, prose: bool = False) -> Measure | None:
    """The unit that a header states. In `prose`, such as a title, the 5 kW of a rating is none."""
    text = words_of(header)
    found = [match for match in _WATTS.finditer(text) if _is_meant_as_unit(match, prose)]
    found = [match for match in found if _in_brackets(match)] or found
    names = sorted({_name(match) for match in found})
    if len(names) > 1:
        return Measure(" and ".join(names), "other")
    if not names:
        if other := None if prose else _OTHER.search(text):
            return Measure(other[1] or other[2], "other")
        in_cents = not prose and quantity == "price" and re.search(r"\b(?:ct|cents?|pence)\b|¢", text)
        return MEASURES["cents per kWh"] if in_cents else None
    if re.search(r"\bmWh?\b", header):
        return Measure("mW, which may be milli or mega", "other")
    if _CENTS.search(text):
        return MEASURES["cents per kWh"]
    is_rate = re.search(r"(?:/|\bper|\bpro|\bje) ?$", text[: found[-1].start()])
    signs_of_price = [is_rate, re.search(_MONEY, text), quantity == "price"]
    if names[0].endswith("h") and sum(map(bool, signs_of_price)) >= 2:
        return MEASURES.get(f"per_{names[0]}", Measure(f"per {names[0]}", "other"))
    return MEASURES[names[0]]


def _name(match: re.Match[str]) -> str:
    per_hour = re.match(r" ?/ ?h(?:our|r)?\b", match.string[match.end() :])
    return f"{_PREFIXES[match[1] or '']}W{'h' if match[2] and not per_hour else ''}"


def _in_brackets(match: re.Match[str]) -> bool:
    return re.search(r"[(\[][^)\]]*$", match.string[: match.start()]) is not None


def _is_meant_as_unit(match: re.Match[str], prose: bool) -> bool:
    before, after = match.string[: match.start()], match.string[match.end() :]
    is_rating = re.search(r"(?<![\w.])\d[\d.,]* ?$", before) and (prose or not before.endswith(" "))
    if is_rating or re.match(r" ?/ ?(?:m[²2^]|kwp)", after):
        return False
    # A lone W may be a wing, a week or the west, but not at the end of a header.
    return (
        match[0] != "w" or _in_brackets(match) or (not after and not prose) or bool(re.search(r"\bin $|power", before))
    )


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    text = cell.strip("()[] ").lower()
    return bool(re.fullmatch(r"(?:in )?(?:\S{1,5} ?/ ?)?[kmg]?wh?|[kvm]?varh?|[va%]|hz", text))
