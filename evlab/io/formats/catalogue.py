"""Vehicles by name, from the catalogue of github.com/chargeprice/open-ev-data."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from evlab.core.errors import InputError, did_you_mean, listing
from evlab.core.model import Vehicle
from evlab.core.model.curves import curve_from_points
from evlab.io.files import blaming, warn
from evlab.io.formats.geojson import read_json
from evlab.io.tables.columns import key

_BATTERY_CARS = ("carbev", "carnone")
_MOST_KWH_A_100_KM = 80  # some entries are in Wh/km, ten times as much


def read_catalogue(path: Path, names: Any, encoding: str | None = None) -> list[Vehicle]:
    """The named vehicles, or every battery car. They share the demand equally, unless `names` has shares."""
    document = read_json(path, encoding)
    entries = document.get("data") if isinstance(document, dict) else document
    if not isinstance(entries, list) or not all(isinstance(e, dict) and "model" in e for e in entries):
        raise InputError(f"{path} is JSON, but not the open-ev-data catalogue. Save its vehicles as CSV.")
    by_name = {_name(entry): entry for entry in entries}
    if names is None:  # the maintained catalogue holds only battery vehicles, and seldom states their type
        cars = [n for n, e in by_name.items() if _kind(e, "vehicle_type") + _kind(e, "type") in _BATTERY_CARS]
        if faulty := [name for name in cars if not _is_sound(by_name[name])]:
            warn(f"{path}: entries that are incomplete or faulty are left out: {listing(faulty, 3)}.")
        names = [name for name in cars if name not in faulty]
        if not names:
            raise InputError(f"{path} holds no battery car. Give the names of the vehicles to read.")
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, Mapping | list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"names must be a list of models, or a share for each model, not {names!r}.")
    vehicles, notes = [], {}
    for wanted in names:
        name = wanted if wanted in by_name else _found(path, wanted, list(by_name))
        with blaming(path):
            vehicle, own = _vehicle(name, by_name[name])
            vehicles.append(
                vehicle.replace(share=names[wanted] if isinstance(names, Mapping) else 1 / len(names))
            )
        notes[name] = own
    for note in dict.fromkeys(note for own in notes.values() for note in own):
        warn(f"{path}: {note}: {listing([name for name in notes if note in notes[name]], 3)}.")
    return vehicles


def _is_sound(entry: dict[str, Any]) -> bool:
    with suppress(InputError):
        return bool(_vehicle("", entry))
    return False


def _kind(entry: dict[str, Any], field: str) -> str:
    return key(str(entry.get(field)))


def _name(entry: dict[str, Any]) -> str:
    parts = (entry.get(part) for part in ("brand", "model", "variant", "release_year"))
    return " ".join(str(part).strip().removesuffix(".0" * isinstance(part, float)) for part in parts if part)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[\w+]+", name.casefold()))


def _found(path: Path, wanted: str, names: list[str]) -> str:
    """The one name that is `wanted`, with or without its year, or else that holds all its words."""
    holding = [name for name in names if _words(wanted) <= _words(name)]
    exact = [name for name in holding if _words(wanted) == _words(name)]
    undated = [name for name in names if key(re.sub(r" \d{4}$", "", name)) == key(wanted)]
    if len(found := exact or undated or holding) == 1:
        return found[0]
    if found:
        raise InputError(f"{path} has several like {wanted!r}: {listing(list(map(repr, found)), 30)}.")
    raise InputError(f"{path} has no vehicle {wanted!r}.{did_you_mean(wanted, names, cutoff=0.4)}")


def _vehicle(name: str, entry: dict[str, Any]) -> tuple[Vehicle, list[str]]:
    """An entry's vehicle, and what was assumed of it."""
    try:
        fast = entry.get("dc_charger") or {}
        points = [(point["percentage"], point["power"]) for point in fast.get("charging_curve") or ()]
        sound = all(0 <= percent <= 100 and kw >= 0 for percent, kw in points)
        used = entry["energy_consumption"]["average_consumption"]
        vehicle = Vehicle(
            entry["usable_battery_size"],
            consumption=used / (1000 if used > _MOST_KWH_A_100_KM else 100),
            curve=curve_from_points(points) if points and sound else None,
            name=name,
            power=(fast or entry["ac_charger"])["max_power"],
        )
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"the entry of {name} is incomplete ({error}). Make it with evlab.Vehicle."
        ) from None
    notes = {
        "a consumption above 80 kWh/100 km is read as Wh/km": used > _MOST_KWH_A_100_KM,
        "a vehicle with no DC port charges at its AC power, at any charger": not fast,
        "the catalogue's curve is a generic one, not measured": fast.get("is_default_charging_curve"),
        "a faulty curve is not used, so the vehicle charges at its top power throughout": not sound,
        "a plug-in hybrid is driven on its battery alone": _kind(entry, "type") == "phev",
    }
    return vehicle, [note for note, holds in notes.items() if holds]
