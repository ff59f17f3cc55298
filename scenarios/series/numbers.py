"""Numbers as they are written around the world. Each word is read both ways, and the file settles the doubt."""

import re
from math import nan

from .. import limits

_DECORATION = re.compile(r"^[$€£]\s?|(?<=^-)[$€£]|\s?[$€£]$")
_LOOK_ALIKES = str.maketrans("−–－．，", "---.,")
_SPACES = r"[ \xa0\u202f\u2009'’]"


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{separator}\d{{3}})+|(?:{_SPACES}\d{{3}})+)"
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?")


_WITH_POINT = _pattern(r"\.", ",")
_WITH_COMMA = _pattern(",", r"\.")
_WITHOUT_SEPARATORS = {
    ".": str.maketrans("", "", ", \xa0\u202f\u2009'’"),
    ",": str.maketrans(",", ".", ". \xa0\u202f\u2009'’"),
}
# Most cells are of this kind, which no thousands separator could explain.
_PLAINLY_POINT = re.compile(r"-?(?:0\.\d+|\d+\.(?:\d{1,2}|\d{4,}))").fullmatch


def read_number(word: str) -> tuple[float, float]:
    """The word's value if the decimal mark is a point, and if it is a comma; NaN where it is no such number."""
    if _PLAINLY_POINT(word):
        return float(word), nan
    if len(word) > 60:
        return nan, nan
    word = _DECORATION.sub("", word if word.isascii() else word.translate(_LOOK_ALIKES))
    return (
        float(word.translate(_WITHOUT_SEPARATORS["."])) if _WITH_POINT.fullmatch(word) else nan,
        float(word.translate(_WITHOUT_SEPARATORS[","])) if _WITH_COMMA.fullmatch(word) else nan,
    )


def why_no_number(word: str, mark: str | None) -> tuple[str, str]:
    """What is wrong with a cell, and its fix if `fill` is not the fix."""
    point, comma = read_number(word)
    shown = repr(word if len(word) < 40 else f"{word[:37]}…")
    if not word:
        return "the cell is empty", ""
    if re.fullmatch(r"[-+]?[\d.,]+\s?[kMG]?Wh?", word):
        return f"{shown} has its unit in the cell", "correct the cell: export bare numbers, with the unit in the header"
    if point != point and comma != comma:
        return f"{shown} is not a number", ""
    if abs(point) > limits.MAGNITUDE or abs(comma) > limits.MAGNITUDE:
        return f"{shown} is too large to be a measurement", ""
    if point == point and comma == comma:
        return (
            f"{shown} may mean {point:g} or {comma:g}",
            f"add decimal: '.' for {point:g}, or decimal: ',' for {comma:g}",
        )
    return f"{shown} is not a number with the decimal mark '{mark}'", "correct the cell, or the series' decimal"
