"""What OpenStreetMap's tags say of a road: who may drive it, which way, how fast and in how many lanes."""

import re
from collections.abc import Mapping
from functools import lru_cache
from statistics import fmean
from typing import Any

from evlab.core.errors import InputError, choice, number
from evlab.io.options import Options
from evlab.io.tables.units import MILE

Tags = Mapping[str, str]
# Each class of road, the greatest first, has a usual km/h and a capacity in vehicles an hour a lane.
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
TRUCK_KMH = 90.0  # heavy trucks in Europe have a limiter. Maps seldom tag a limit that the law sets
FERRY_KMH = 20.0
CROSSINGS = ("ferry", "shuttle_train")  # the routes on which a vehicle is carried

_CAR = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific access tag comes first
_TRUCK = ("hgv", *_CAR)
_LIGHT_TRUCK_TONNES = 7.5  # a weight limit up to this is meant to keep heavy trucks out
_WEIGHTS = [name + mode for name in ("maxweight", "maxweightrating") for mode in ("", ":hgv", ":goods")]
_TONNES = {"": 1.0, "t": 1.0, "kg": 0.001, "st": 0.907, "lt": 1.016, "lb": 0.000454}
_WEIGHT = re.compile(r"(?i)(\d+(?:[.,]\d+)?) ?(t|kg|st|lt|lb|)(?:s|on\w*)?")
_CLOSED = {"no", "private", "permit", "agricultural", "forestry", "delivery", "emergency", "military"}
_CLOSED |= {"psv", "bus", "taxi", "foot", "bicycle", "restricted"}
_BLOCKS = {"bollard", "block", "jersey_barrier", "bus_trap", "cycle_barrier", "stile", "turnstile", "debris"}
_BLOCKS |= {"fence", "wall", "hedge", "guard_rail", "ditch", "log", "planter", "chain", "kissing_gate"}
_UNUSABLE = {("area", "yes"), ("service", "emergency_access"), ("smoothness", "impassable")}
_UNUSABLE |= {("impassable", "yes"), ("status", "impassable"), ("disused", "yes"), ("abandoned", "yes")}
_TURN = re.compile(r"((slight_|sharp_)?(left|right);?|reverse;?)+")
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


def wanted_classes(options: Options) -> list[str]:
    """The classes of road down to the option `least_class`."""
    classes, least = list(USUAL_KMH), "service" if options.least_class is None else options.least_class
    choice("least_class", least, classes)
    return classes[: classes.index(least) + 1]


def lane_capacities(options: Options) -> dict[str, float]:
    """Vehicles an hour a lane by class of road, or nothing unless the option `capacities` asks for them."""
    if isinstance(given := options.capacities, bool | None):
        return LANE_CAPACITY if given else {}
    if not isinstance(given, Mapping):
        raise InputError(f"capacities must be true, or like {{'motorway': 1900}} a lane, not {given!r}.")
    for road, flow in given.items():
        choice("A class of capacities", road, list(LANE_CAPACITY))
        number(f"capacities, {road}", flow, positive=True)
    return LANE_CAPACITY | dict(given)


def _is_open(tags: Tags, trucks: bool | None, side: str = "") -> bool | None:
    """Whether the most specific access tag lets the public pass; None if there is no such tag."""
    for name in _WEIGHTS if trucks else ():
        limit = _WEIGHT.fullmatch(tags.get(f"{name}:{side}") or tags.get(name, ""))
        if limit and float(limit[1].replace(",", ".")) * _TONNES[limit[2].lower()] <= _LIGHT_TRUCK_TONNES:
            return False
    for mode in _TRUCK if trucks else _CAR:
        if value := tags.get(f"{mode}:{side}") or tags.get(mode):
            return not _CLOSED.issuperset(value.replace(" ", "").split(";"))
    return None


def directions(tags: Tags, trucks: bool | None = False) -> list[str]:
    """The ways in which cars, or trucks, may drive a road: forward, backward, both or neither."""
    implied = tags.get("highway") == "motorway" or tags.get("junction") in ("roundabout", "circular")
    stated = (tags.get(f"oneway:{mode}") for mode in (_TRUCK if trucks else _CAR))
    oneway = next(filter(None, stated), tags.get("oneway") or ("yes" if implied else "no"))
    if oneway == "reversible" or not _UNUSABLE.isdisjoint(tags.items()):
        return []
    # Most ferries carry only passengers, so one must say that it takes vehicles, or name its class of road.
    default = tags.get("route") != "ferry" or tags.get("ferry") in USUAL_KMH
    sides = _ONEWAY.get(oneway, _FORWARD + _BACKWARD)
    return [side for side in sides if (default if (told := _is_open(tags, trucks, side)) is None else told)]


def is_ferry(tags: Tags) -> bool:
    """Whether a way is the route of a ferry, or of a train that carries cars."""
    return tags.get("route") in CROSSINGS


def crossing_minutes(tags: Tags) -> float | None:
    """A ferry's `duration`, which is written as 20, 00:20, 00:20:00 or PT20M."""
    duration = tags.get("duration", "") if is_ferry(tags) else ""
    found = re.fullmatch(r"(?:(\d+):)?(\d+)(?::\d\d| ?min\w*)?|PT(?:(\d+)H)?(?:(\d+)M)?", duration)
    return found and 60.0 * int(found[1] or found[3] or 0) + int(found[2] or found[4] or 0) or None


def blocks(tags: Tags, trucks: bool | None) -> bool:
    """Whether a barrier, such as a bollard or a private gate, stops cars or trucks."""
    if tags.get("locked") == "yes" or trucks and tags.get("barrier") == "height_restrictor":
        return True
    is_open = _is_open(tags, trucks)
    return tags.get("barrier") in _BLOCKS if is_open is None else not is_open


def speed_limit(tags: Tags, side: str, trucks: bool | None) -> float | None:
    """The limit in km/h, posted or coded. Trucks keep to the lower of their own and the general one.

    Where they have none of their own it is `TRUCK_KMH`, except beside a limit in mph.
    """
    posted = [tags[key] for key in (f"maxspeed:{side}", "maxspeed") if key in tags]
    notes = (tags.get(key, "") for key in ("maxspeed:type", "zone:maxspeed", "source:maxspeed"))
    general = next(filter(None, map(tagged_kmh, [*posted, *filter(_CODE.fullmatch, notes)])), None)
    own = trucks and tagged_kmh(tags.get(f"maxspeed:hgv:{side}") or tags.get("maxspeed:hgv", ""))
    if trucks and general and not own and "mph" not in "".join(posted):
        own = TRUCK_KMH
    return min(own, general or own) if own else general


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
    """The lanes for through traffic in one direction: by default two on a motorway, and one elsewhere."""

    def count(key: str) -> int:
        return int(found[0]) if (found := re.match(r"\d\d?", tags.get(key, ""))) else 0

    def each_lane(*keys: str) -> list[tuple[int, str]]:
        listed = (tags.get(f"{key}:lanes:{side}") or not two_way and tags.get(f"{key}:lanes") for key in keys)
        return [lane for values in listed if values for lane in enumerate(values.split("|"))]

    own, total = count(f"lanes:{side}"), count("lanes") - count("lanes:both_ways")
    if not own and total <= 0:
        return 2.0 if tags.get("highway") == "motorway" else 1.0
    against = count("lanes:backward" if side == "forward" else "lanes:forward")
    own = own or (total - against if against or not two_way else total // 2)
    reserved = {lane for lane, use in each_lane("bus", "psv") if use == "designated"}
    # A cycle lane is listed among the others, but is not counted in `lanes`.
    cycling = {lane for lane, use in each_lane("bicycle") if use == "designated"}
    reserved |= {lane for lane, use in each_lane(*_CAR) if use in _CLOSED} - cycling
    buses = max(count(f"lanes:{m}:{side}") or count(f"lanes:{m}") // (1 + two_way) for m in ("bus", "psv"))
    own -= max(buses, len(reserved))
    turning = {lane for lane, turn in each_lane("turn") if _TURN.fullmatch(turn)} - reserved - cycling
    return float(max(1, own - len(turning) if len(turning) < own else own))  # at a T, every lane turns
