"""The words in which observations state their measure, their period and their direction."""

import re
from functools import cache
from typing import Any

import numpy as np

from evlab.io.demand.trips import hours_in
from evlab.io.tables.cells import MISSING
from evlab.io.tables.columns import key

MEASURES = {
    "count": "vehicles an hour",
    "visits": "visits an hour",
    "energy": "kWh an hour",
    "occupancy": "of plugs busy",
    "load": "busy plugs",
}
LEVELS = ("occupancy", "load")  # these are means over their period, and not sums

DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday", "weekday", "weekend"]
MONTH = 730  # hours
_PERIODS = {  # the hours in each, its names after "per" or a number, and the words that state it alone
    "minute": (1 / 60, "minute|min", "minutely"),
    "hour": (1, "hour|hr|h", "hourly|vph"),
    "day": (24, "day|d", "daily|a?adt|aadf|aawd?t|awd?t|dtvw?|ådt|tmja|vpd"),
    "week": (168, "week", "weekly"),
    "month": (MONTH, "month", "monthly"),
    "year": (8760, "year|yr", "annual|yearly"),
}
_NUMBER = r"(?<![\d.])[1-9]\d{0,2}(?:\.\d+)?"
_PERIOD = re.compile(
    "|".join(
        rf"(?P<{name}>(?:(?<![a-z])(?:veh|vehs|kfz|pcu))?[ _]*"
        rf"(?:(?:/ ?|(?<![a-z])(?:per|an?|peak)[ _]+)(?:{_NUMBER}[ _-]*)?|{_NUMBER}[ _-]*)"
        rf"(?:{after})s?(?![a-z])"
        rf"|(?<![a-z])(?:(?:average|mean|avg)[ _]+)*(?:{alone})(?:[ _]+(?:average|mean|avg))?(?![a-z]))"
        for name, (_, after, alone) in _PERIODS.items()
    ),
    re.IGNORECASE,
)
WEEKDAYS = re.compile(r"(?i)weekday|workday|a?awd?t|dtvw")
YEAR_ROUND = re.compile(r"(?i)annual|yearly|monthly|aad[tf]|aawd?t|dtv|ådt|tmja")  # so of no one date
MEAN_DAY = re.compile(r"(?i)adt|aadf|awd?t|dtv|ådt|tmja|(average|mean).*da(y|ily)")

BOTH, FORWARD, BACKWARD, UNSAID, UNKNOWN = "both", "forward", "backward", "unsaid", "unknown"
COMPASS = ["north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest"]
_WAYS: dict[str, Any] = {
    spelt: 45.0 * eighth
    for eighth, word in enumerate(COMPASS)
    for short in [re.sub("orth|outh|ast|est", "", word)]
    for spelt in (short, f"{short}b", word, f"{word}bound")
} | {
    word: way
    for way, words in (
        (BOTH, "both bothways bothdirections twoway 2way bidirectional combined c total all"),
        (FORWARD, "forward forwards ab"),
        (BACKWARD, "backward backwards reverse ba"),
        (UNSAID, " ".join(MISSING)),
    )
    for word in words.split()
}


def without_period(heading: str) -> str:
    """A heading such as `visits per day` without its period. One that is only a period is a count's."""
    plain = _PERIOD.sub("", heading).strip(" _")
    if plain == heading or re.search(r"[^\W\d_]", plain):
        return plain or heading
    return (
        "vol" if re.search(r"(?i)peak|min", heading) else "count"
    )  # the first serves only if nothing else does


def without_unit(cell: str) -> str:
    """A cell such as `2400 veh/day` without its period."""
    return _PERIOD.sub("", cell).strip()


@cache
def hours_stated(text: str) -> float:
    """The hours in the period that a heading or a cell states, or NaN.

    Of several it is the shortest, since `monthly average daily traffic` is that of a day.
    """
    lengths = [
        float((re.findall(_NUMBER, found[0]) or [1])[0]) * _PERIODS[str(found.lastgroup)][0]
        for found in _PERIOD.finditer(text)
    ]
    return min([*lengths, 24] if WEEKDAYS.search(text) else lengths, default=np.nan)


def hours_of(period: Any) -> float:
    """The hours in a period such as "day", "90 days" or 3, or NaN if there is none."""
    if period in (None, ""):
        return np.nan
    text = f"per {period}"
    return (
        hours_stated(text) if _PERIOD.fullmatch(text) or _PERIOD.fullmatch(str(period)) else hours_in(period)
    )


def way_of(cell: str) -> Any:
    """A direction in degrees from north, or else BOTH, FORWARD, BACKWARD, UNSAID or UNKNOWN."""
    if re.fullmatch(r"(?i)[nsew]\w* ?([/&+]|and) ?[nsew]\w*", cell):
        return BOTH
    return _WAYS.get(key(cell) or cell, UNKNOWN) if cell else UNSAID


def period_named(hours: float) -> str:
    """A length of time, as in "a day's" or "3 hours'"."""
    names = {length: f"a {name}'s" for name, (length, *_) in _PERIODS.items()} | {1: "an hour's"}
    return names.get(hours) or (f"{hours:g} hours'" if hours > 1 else f"{60 * hours:g} minutes'")
