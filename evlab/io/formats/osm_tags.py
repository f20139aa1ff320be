"""What OpenStreetMap's tags say of a road: who may drive it, which way, how fast and in how many lanes."""

import re
from collections.abc import Mapping
from functools import lru_cache
from statistics import fmean
from typing import Any

from evlab.io.tables.units import MILE

Tags = Mapping[str, str]
# Each class of road, the greatest first: its usual km/h, and vehicles an hour in each lane.
_CLASSES = {
    "motorway": (100.0, 2000.0),
    "trunk": (80.0, 1800.0),
    "primary": (60.0, 1400.0),
    "secondary": (50.0, 1000.0),
    "tertiary": (40.0, 800.0),
    "unclassified": (40.0, 600.0),
    "road": (30.0, 600.0),
    "residential": (30.0, 600.0),
    "living_street": (10.0, 300.0),
    "service": (20.0, 300.0),
}
USUAL_KMH = {road: kmh for road, (kmh, _) in _CLASSES.items()}
LANE_CAPACITY = {road: flow for road, (_, flow) in _CLASSES.items()}
UNLIMITED_KMH = 130.0  # the speed advised on German motorways that have no limit

_MODES = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific first
_CLOSED = {"no", "private", "permit", "agricultural", "forestry", "delivery", "emergency", "military"}
_CLOSED |= {"psv", "bus", "taxi", "foot", "bicycle", "restricted"}
_BLOCKS = {"bollard", "block", "jersey_barrier", "bus_trap", "cycle_barrier", "stile", "turnstile", "debris"}
_FORWARD, _BACKWARD = ("forward",), ("backward",)
_ONEWAY = dict.fromkeys(["yes", "true", "1"], _FORWARD) | dict.fromkeys(["-1", "reverse"], _BACKWARD)

# Coded limits, such as DE:rural: the usual limit of each kind, and the countries that differ.
_CODED_KMH: dict[str, tuple[float, dict[float, str]]] = {
    "urban": (50, {60: "by ru za", 40: "ar ph", 30: "be-bru"}),
    "rural": (90, {110: "ar", 100: "at de za", 80: "ca-on ch dk fi fr nl no ph", 70: "be-bru be-vlg se"}),
    "trunk": (110, {100: "at ch nl ro", 90: "es"}),
    "expressway": (110, {120: "pl"}),
    "motorway": (130, {140: "bg pl", 120: "be ch es fi pt", 70 * MILE: "gb uk", 110: "by no ru se"}),
    "living_street": (20, {7: "at de"}),
    "bicycle_road": (30, {}),
    "walk": (7, {}),
    "nsl_restricted": (30 * MILE, {}),
    "nsl_single": (60 * MILE, {}),
    "nsl_dual": (70 * MILE, {}),
    "none": (UNLIMITED_KMH, {}),
}
_CODE = re.compile(r"[A-Z]{2}(-[A-Z]+)?:[\w:]+")
_UNITS = {"": 1.0, "mph": MILE, "knots": 1.852}


def _is_open(tags: Tags, side: str = "") -> bool | None:
    """Whether the most specific access tag lets the public's cars pass; None if there is no such tag."""
    for mode in _MODES:
        if value := tags.get(f"{mode}:{side}") or tags.get(mode):
            return not _CLOSED.issuperset(value.replace(" ", "").split(";"))
    return None


def directions(tags: Tags) -> list[str]:
    """The ways in which cars may drive a road: forward, backward, both or neither."""
    implied = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    stated = (tags.get(key) for key in ("oneway:motorcar", "oneway:motor_vehicle", "oneway"))
    oneway = next(filter(None, stated), "yes" if implied else "no")
    if oneway == "reversible" or tags.get("area") == "yes" or tags.get("service") == "emergency_access":
        return []
    return [side for side in _ONEWAY.get(oneway, _FORWARD + _BACKWARD) if _is_open(tags, side) is not False]


def blocks_cars(tags: Tags) -> bool:
    """Whether a barrier, such as a bollard or a private gate, stops cars."""
    is_open = _is_open(tags)
    return tags.get("barrier") in _BLOCKS if is_open is None else not is_open


def speed_limit(tags: Tags, side: str) -> float | None:
    """The limit in km/h, posted or coded."""
    posted = [tags[key] for key in (f"maxspeed:{side}", "maxspeed") if key in tags]
    notes = (tags.get(key, "") for key in ("maxspeed:type", "zone:maxspeed", "source:maxspeed"))
    return next(filter(None, map(tagged_kmh, [*posted, *filter(_CODE.fullmatch, notes)])), None)


@lru_cache(maxsize=4096)
def tagged_kmh(tag: str) -> float | None:
    """The km/h of one speed tag, which may be a code such as `DE:rural`."""
    country, _, kind = tag.strip().lower().rpartition(":")
    if kind in _CODED_KMH:
        usual, others = _CODED_KMH[kind]
        return next((kmh for kmh, countries in others.items() if country in countries.split()), usual)
    if re.fullmatch(r"(gb|uk):(zone:?)?\d+", tag.lower()):
        tag += " mph"
    return mean_kmh(tag)


def mean_kmh(tag: Any) -> float | None:
    """The mean of the speeds in a tag such as `50`, `25 mph` or `['30', '50']`; None for `signals`."""
    found = re.findall(r"(\d+(?:\.\d+)?)\s*(mph|knots)?", str(tag))
    return fmean(float(speed) * _UNITS[unit] for speed, unit in found) if found else None


def lanes(tags: Tags, side: str, two_way: bool) -> float:
    """The lanes in one direction. Where none are stated, a motorway has two and any other road one."""
    other = "backward" if side == "forward" else "forward"
    keys = (f"lanes:{side}", f"lanes:{other}", "lanes")
    own, against, total = (float(n[0]) if (n := re.match(r"\d\d?", tags.get(key, ""))) else 0 for key in keys)
    if own or not total:
        return own or (2.0 if tags["highway"] == "motorway" else 1.0)
    return max(1.0, total - against if against or not two_way else total // 2)
