"""Finds the unit in a header."""

import re
from dataclasses import dataclass

from .field import Quantity


@dataclass(frozen=True)
class Measure:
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
    r"(?<![^\W\d_])(k|m|g|kilo|mega|giga|)(?:watts?|w)(?:([ ·*.-]?h(?:ours?|rs?)?|stunden?))?(?![^\W_])"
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
    found = []
    for match in _WATTS.finditer(text):
        before, after = text[: match.start()], text[match.end() :]
        bracketed = bool(re.search(r"[(\[][^)\]]*$", before))
        is_rating = re.search(r"(?<![\w.])\d[\d.,]* ?$", before) and (prose or not before.endswith(" "))
        # A lone W may be a wing, a week or the west.
        is_letter = match[0] == "w" and not (bracketed or re.search(r"(?:^|/ ?|\bin )w$|_w$", header.lower()))
        is_letter = is_letter and not re.search(r"power|load|leistung", before)
        if not (is_rating or is_letter or re.match(r" ?/ ?(?:m[²2^]|kwp)", after)):
            name = f"{_PREFIXES[match[1]]}W{'h' if match[2] and not re.match(r' ?/ ?h(?:our|r)?$', after) else ''}"
            found.append((bracketed, name, before))
    names = {name for bracketed, name, _ in found if bracketed} or {name for _, name, _ in found}
    if not names:
        other = None if prose else _OTHER.search(text)
        if other is None and not prose and quantity == "price" and re.search(r"\b(?:ct|cents?|pence)\b|¢", text):
            return MEASURES["cents per kWh"]
        return Measure(other[1] or other[2], "other") if other else None
    if len(names) > 1:
        return Measure(" and ".join(sorted(names)), "other")
    (name,) = names
    if re.search(r"\bmWh?\b", header):
        return Measure("mW, which may be milli or mega", "other")
    before = found[-1][2]
    is_rate = re.search(r"(?:/|\bper|\bpro|\bje) ?$", before)
    if (
        name.endswith("h")
        and (quantity == "price" or is_rate)
        and (re.search(_MONEY, text) or _CENTS.search(text) or (is_rate and quantity == "price"))
    ):
        return MEASURES["cents per kWh"] if _CENTS.search(text) else MEASURES.get(f"per_{name}", Measure(name, "other"))
    return MEASURES[name]


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    text = cell.strip("()[] ").lower()
    return bool(re.fullmatch(r"(?:in )?(?:\S{1,5} ?/ ?)?[kmg]?wh?|[kvm]?varh?|[va%]|hz", text))
