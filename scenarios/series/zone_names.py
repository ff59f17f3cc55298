"""Finds the time zone that a header, a title or a cell names."""

import re

_SUMMER_PAIRS = {
    r"cet\W+cest|cest\W+cet|mez\W+mesz": "Europe/Brussels",
    r"eet\W+eest": "Europe/Athens",
    r"wet\W+west": "Europe/Lisbon",
    r"gmt\W+bst": "Europe/London",
    r"est\W+edt": "America/New_York",
    r"cst\W+cdt": "America/Chicago",
    r"mst\W+mdt": "America/Denver",
    r"pst\W+pdt": "America/Los_Angeles",
    r"aest\W+aedt": "Australia/Sydney",
    r"acst\W+acdt": "Australia/Adelaide",
    r"nzst\W+nzdt": "Pacific/Auckland",
}
_WITHOUT_SUMMER = {
    "utc": "UTC",
    "gmt": "UTC",
    "aest": "Australia/Brisbane",
    "awst": "Australia/Perth",
    "jst": "Asia/Tokyo",
}
_REGIONS = "Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Canada|Etc"
_CITY = re.compile(rf"\b(?:{_REGIONS})(?:/[A-Z][A-Za-z_-]+)+(?:(?<=GMT)\+\d+|(?<=GMT-)\d+)?")
_AFTER_A_TIME = re.compile(r"\s*[ (\[]([A-Z][a-z]+/[\w/+-]+|[A-Z]{3,4} ?/ ?[A-Z]{3,4})[)\]]?$")
# People write these for local time too. So does Windows its "(UTC+01:00) Amsterdam, Berlin".
_VAGUE = re.compile(
    r"\b(?:CES?T|MES?Z|EES?T|BST|[ECMP][SD]T|AEDT|NZ[SD]T)\b|\((?:UTC|GMT)[-+\d: ]*\) ?[A-Z][a-z]+"
    r"|\b(?:Eastern|Central|Mountain|Pacific)(?: European)?(?: Standard| Daylight| Prevailing| Summer)? [Tt]ime\b"
)
_DENIED = re.compile(r"\b(?:not|nicht|pas|non|rather than|instead of)(?: in| en)? (?:utc|gmt)\b")


def zone_in(text: str) -> str | None:
    """The zone as `timezone` would state it, if the text leaves no doubt about summer time."""
    if city := _CITY.search(text):
        return city[0]
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", text).lower().replace("−", "-")
    for pair, zone in _SUMMER_PAIRS.items():
        if re.search(rf"\b(?:{pair})\b", words):
            return zone
    words = _DENIED.sub("", re.sub(r"(?:coordinated )?universal time", "utc", words))
    offsets = re.findall(r"\b(?:utc|gmt) ?([+-]) ?([01]?\d(?:\.5|:?[0-5]\d)?)(?!\d)", words)
    if offsets:
        # Two offsets are those of winter and summer.
        return "".join(offsets[0]).replace(".5", ":30") if len(set(offsets)) == 1 else None
    return next((zone for name, zone in _WITHOUT_SUMMER.items() if re.search(rf"\b{name}\b", words)), None)


def is_local(zone: str | None) -> bool:
    """Whether a zone is that of a place, which a neighbouring file without a zone is likely to share."""
    return "/" in (zone or "")


def stated_zone(value: str) -> str | None:
    """As `zone_in`, for a value that is labelled as a zone and may be bare hours, such as -7 or 5.5."""
    if hours := re.fullmatch(r"([+-]?)(1[0-4]|0?\d)(?:[.,](\d+)|:?([0-5]\d))?", value.strip()):
        minutes = int(hours[4] or 60 * float(f"0.{hours[3] or 0}"))
        return f"{hours[1] or '+'}{int(hours[2]):02}:{minutes:02}"
    return None if is_windows_name(value) else zone_in(value)


def is_windows_name(text: str) -> bool:
    return any(match[0].startswith("(") for match in _VAGUE.finditer(text))


def vague_zone_in(text: str) -> str | None:
    """A name such as CET, which may or may not include summer time."""
    match = _VAGUE.search(text)
    return match[0] if match else None


def without_zone(words: list[str], example: str) -> tuple[list[str], str | None]:
    """Takes a name such as `Europe/Berlin` or `(CET/CEST)` off the end of times, if `example` ends with one."""
    named = _AFTER_A_TIME.search(example)
    if not named or not (zone := zone_in(named[1]) or (None if named[1].isupper() else named[1])):
        return words, None
    return [word.removesuffix(named[0]) for word in words], zone
