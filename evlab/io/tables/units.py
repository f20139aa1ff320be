"""Units as people write them, and their size in minutes, km, kWh, kW and vehicles per hour."""

import re
import unicodedata

from evlab.core.errors import InputError, did_you_mean, number
from evlab.core.model.geometry import KM_A_MILE

MILE, FOOT = KM_A_MILE, 0.0003048


def _spelt(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


_TIME = _spelt({"min mins minute minutes": 1, "s sec secs second seconds": 1 / 60, "h hr hrs hour hours": 60})
_LENGTH = _spelt(
    {
        "km kms kilometer kilometers kilometre kilometres": 1,
        "m meter meters metre metres": 0.001,
        "mi mile miles": MILE,
        "ft foot feet": FOOT,
    }
)
_SPANS = _TIME | _spelt({"day d": 24 * 60, "week": 7 * 24 * 60, "year yr": 365 * 24 * 60})
_PERCENT = _spelt({"% percent pct": 0.01, "fraction": 1})
_VEHICLES = ("veh", "vehs", "vehicles", "cars", "trucks", "trips", "pcu", "pce")
UNITS: dict[str, dict[str, float]] = {
    "time": _TIME,
    "length": _LENGTH,
    "height": {name: km * 1000 for name, km in _LENGTH.items()},
    "speed": _spelt({"km/h km/hr kph kmh kmph": 1, "mph mi/h": MILE, "m/s mps": 3.6, "fps": FOOT * 3600})
    | {f"{far}/{span}": 60 * km / minutes for far, km in _LENGTH.items() for span, minutes in _TIME.items()},
    "energy": {"kwh": 1, "wh": 0.001, "mwh": 1000, "mj": 1 / 3.6},
    "power": _spelt({"kw kilowatt kilowatts": 1, "w watt watts": 0.001, "mw megawatts": 1000}),
    "flow": _spelt({"veh/h vph /h 1/h": 1})
    | {f"{what}/{span}": 60 / minutes for what in _VEHICLES for span, minutes in _SPANS.items()},
    "consumption": _spelt(
        {
            "kwh/km": 1,
            "wh/km": 0.001,
            "kwh/100km": 0.01,
            "kwh/mi kwh/mile": 1 / MILE,
            "wh/mi wh/mile": 0.001 / MILE,
            "kwh/100mi kwh/100miles": 0.01 / MILE,
            "km/kwh": 1,
            "mi/kwh mile/kwh miles/kwh": 1 / MILE,
        }
    ),
    "mass": _spelt({"kg kgs kilograms": 1, "t tonne tonnes": 1000, "lb lbs pounds": 0.45359237}),
    "share": _PERCENT,
}
OWN_UNITS = {
    **{"time": "minutes", "length": "km", "height": "m", "speed": "km/h", "flow": "vehicles an hour"},
    **{"energy": "kWh", "power": "kW", "consumption": "kWh/km", "mass": "kg"},
}


def spelling(unit: str) -> str:
    """A unit in the form that `UNITS` lists: `kWh per 100 km` is `kwh/100km`."""
    words = re.split(r"[\s_]+", unicodedata.normalize("NFKC", unit).lower().strip(" ."))
    return "".join("/" if word == "per" else word for word in words if word != "in")


def is_inverse(unit: object) -> bool:
    """Whether a consumption is given as the distance that a kWh lasts."""
    return spelling(str(unit)).endswith("/kwh")


def size(kind: str, unit: str | float | None) -> float:
    """What one `unit` is worth in evlab's own unit. It may be a multiple, such as `0.01 h`."""
    if unit is None:
        return 1.0
    if not isinstance(unit, str):
        return number(f"A {kind} unit", unit, positive=True)
    known, name = UNITS[kind], spelling(unit)
    if name in known:
        return known[name]
    if (multiple := re.fullmatch(r"(\d*\.?\d+)(\D.*)", name)) and multiple[2] in known and float(multiple[1]):
        return float(multiple[1]) * known[multiple[2]]
    usual = {worth: spelt for spelt, worth in reversed(known.items())}
    raise InputError(
        f"{unit!r} is not a unit of {kind}. Use {', '.join(reversed(usual.values()))}."
        f"{did_you_mean(name, known, cutoff=0.75)}"
    )
