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
        *(
            Measure(f"{prefix}J", "energy", 3.6e6 / joules)
            for prefix, joules in (("", 1), ("k", 1e3), ("M", 1e6), ("G", 1e9))
        ),
        Measure("cents_per_kWh", "price", 100.0),
        Measure("cents_per_MWh", "price", 1e5),
    )
}
_PREFIXES = {"": "", "k": "k", "kilo": "k", "m": "M", "mega": "M", "g": "G", "giga": "G"}
_WATTS = re.compile(
    r"(?<![^\W\d_])(?:(k|m|g|kilo|mega|giga)[ -]?)?(?:watts?|w)([ ·*.-]?h(?:ours?|rs?)?|stunden?)?(?![^\W_])"
)
_MONEY = r"[€$£¢]|\b(?:eur|euros?|usd|gbp|aud|chf|[dns][oke]k|pln|ct|cents?|pence|price|preis|prix|prezzo|tariff?)\b"
_CURRENCY = r"(?:[€$£]|eur(?:os?)?|usd|aud|nzd|cad|gbp)"
_CENT_WORD = (
    r"¢|￠|cents?|centi(?:me|mo)s?|céntimos?|cêntimos?|centesimi|centavos?|senti?|senttiä|pence|penny|rappen|[öø]re"
    r"|oere|grosz[ey]?|paise|sen|kuru[sş]|hal(?:éřů?|[eé]ř[eů]?)?|fillér|bani"
)
_CENT_SIGN = r"c|p|cts?|cnt|snt|rp|gr|ore"
_PER = r"[ .)\]]*(?:/|per|pro|je|par|por|al|pr\.?|each|-)?[ (\[]*"
_CENTS_PER = re.compile(
    rf"(?:(?<![^\W\d])|(?=[¢￠]))(?:{_CURRENCY}|us)?[ -]?({_CENT_WORD}|{_CENT_SIGN})\.?"
    rf"(?: ?(?:d.|de )?{_CURRENCY})?{_PER}$"
)
_WHOLE_PER = re.compile(rf"(?:{_CURRENCY}|chf|[dns][oke]k|kr|pln|zł){_PER}$")
_IN_CENTS = re.compile(
    rf"(?<!per )(?<![^\W\d]){_CURRENCY}?(?:{_CENT_WORD})(?!\w)|¢|^(?:ct|p)\.?$|\bin ct\b|[(\[](?:p|cts?|rp)\.?[)\]]"
    r"|[(\[](?:p|cts?|rp)\.?,? (?:in[ck]|ex[ck]|brutto|netto)"
)
_JOULES = re.compile(r"[(\[] ?([kmg]?)j ?[)\]]")
_OTHER = re.compile(r"[(\[] ?(k?var?h?|mvar?h?|k?v|a|hz|m3|m³|°c|btu|therms?) ?[)\]]|\b(k?varh?|kvah?|mvarh?)\b")


def words_of(header: str) -> str:
    """`intervalEnd_UTC` as `interval end utc`."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", re.sub(r"(?<=[a-z])(?=[kM]Wh?\b)", " ", header)).lower()


def bare_name(header: str) -> str:
    """`Delivery_Hour (UTC)` as `delivery hour`."""
    return re.sub(r"[(\[].*", "", words_of(header)).strip(" .:#")


def measure_in(header: str, quantity: Quantity, *, prose: bool = False) -> Measure | None:
    """The unit that a header states. In `prose`, such as a title, the 5 kW of a rating is none."""
    text = words_of(header.replace("GBp", "pence").replace("（", "(").replace("）", ")"))
    text = re.sub(r"(?<=[a-z])per ?(?=[km]wh)", " per ", text)
    found = [match for match in _WATTS.finditer(text) if _is_meant_as_unit(match, prose)]
    found = [match for match in found if _in_brackets(match)] or found
    names = sorted({_name(match) for match in found})
    if len(names) > 1:
        return Measure(" and ".join(names), "other")
    if not names:
        if joules := None if prose else _JOULES.search(text):
            return MEASURES[f"{_PREFIXES[joules[1]]}J"]
        if other := None if prose else _OTHER.search(text):
            return Measure(other[1] or other[2], "other")
        in_cents = quantity == "price" and (_IN_CENTS.search(text) or (not prose and re.search(r"\bct\b", text)))
        return MEASURES["cents_per_kWh"] if in_cents else None
    if re.search(r"\bmWh?\b", header):
        return Measure("mW, which may be milli or mega", "other")
    if names[0] in ("kWh", "MWh") and _is_in_cents(text, text[: found[-1].start()], names[0], quantity):
        return MEASURES[f"cents_per_{names[0]}"]
    is_rate = re.search(r"(?:/|\bper|\bpro|\bje) ?$", text[: found[-1].start()])
    signs_of_price = [is_rate, re.search(_MONEY, text), quantity == "price"]
    if names[0].endswith("h") and sum(map(bool, signs_of_price)) >= 2:
        return MEASURES.get(f"per_{names[0]}", Measure(f"per {names[0]}", "other"))
    return MEASURES[names[0]]


def _is_in_cents(text: str, before_unit: str, unit: str, quantity: Quantity) -> bool:
    """Under a load, `P (kWh)` is no price in pence, and in `Zone C (EUR/MWh)` the currency has the last word."""
    cents = _CENTS_PER.search(before_unit[-40:])
    # Nobody quotes a MWh in p or gr.
    if cents and (unit == "kWh" or cents[1].startswith(("ct", "cent"))):
        is_letter = re.fullmatch(r"\W*\w[ (\[]*", cents[0]) and cents[0].rstrip()[-1] in "(["
        return bool(re.search(r"/|per", cents[0]) or (quantity == "price" and not is_letter))
    return quantity == "price" and bool(_IN_CENTS.search(text)) and not _WHOLE_PER.search(before_unit[-40:])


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


def is_currency(cell: str) -> bool:
    return re.fullmatch(_MONEY, cell.lower()) is not None


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    text = cell.strip("()[] ").lower()
    watts = r"[kmg]?wh?(?:/h)?|(?:kilo|mega)?watts?(?:[ -]?(?:hours?|stunden?))?"
    return bool(
        re.fullmatch(
            rf"(?:in )?(?:(?:\S{{1,5}}|eurocents?|rappen)(?: ?/ ?| per ))?(?:{watts})|[kvm]?varh?|[va%]|hz|[kmg]j", text
        )
    )
