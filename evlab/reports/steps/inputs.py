"""Opening a report's scenario, changing it for a what-if, and saying what it assumes."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import evlab
from evlab.core.errors import InputError, choice, number
from evlab.core.model import Scenario, Vehicle
from evlab.core.model.vehicle import OBSERVED_CHARGE_TO, OBSERVED_CHARGING_SPEED
from evlab.io.scenario_files.loading import counts_of
from evlab.reports.wording import amount, joined, percent, span

CHANGES = {  # each what-if, with the sentence that states it
    "demand": "Demand is {:g} times the scenario's.",
    "consumption": "Energy use is {:g} times the scenario's.",
    "initial": "The charge at the start is {:g} times the scenario's.",
    "price": "A kWh costs {:g} times the scenario's price.",
    "electric": "The electric share is {}, in place of {}.",
}


def opened(path: str, options: Mapping[str, Any], default: Scenario, **settings: Any) -> Scenario:
    """Open a report's scenario.

    Args:
        path: A file for `evlab.load`, or "".
        options: Those of `evlab.load`.
        default: The scenario to take if there is no path.
        settings: Fields of the scenario to replace. Those that are None are left.

    Returns:
        The scenario. One with no name takes its file's.
    """
    found = evlab.load(path, **options) if path else default
    given = {name: value for name, value in settings.items() if value is not None}
    return found.replace(name=found.name.strip() or Path(path).stem, **given)


def names_counts(path: str) -> bool:
    """Returns whether the scenario file at `path` names observations, for `evlab.validate`."""
    return bool(path) and Path(path).expanduser().exists() and counts_of(path) is not None


def changed(scenario: Scenario, what_if: Mapping[str, Any]) -> Scenario:
    """Apply a what-if to a scenario.

    Args:
        scenario: The scenario as it is.
        what_if: Factors on its `demand`, `consumption`, `initial` charge or `price`, or an `electric` share.
            The charge at the start stays between each vehicle's reserve and its battery.

    Returns:
        The changed scenario.

    Raises:
        InputError: The what-if has another name, or a value out of range.

    >>> car = changed(evlab.examples.corridor(), {"initial": 9}).vehicles[0]
    >>> car.initial == car.battery
    True
    """
    if not isinstance(what_if, Mapping):
        raise InputError(f"A what-if is a mapping such as {{consumption: 1.25}}, not {what_if!r}.")
    for name in what_if:
        choice("Each change of a what-if", name, list(CHANGES))
    factors = dict(what_if)
    factor = number("initial", factors.pop("initial", 1))
    vehicles = [
        car.replace(initial=[min(max(factor * kwh, car.reserve), car.battery) for kwh in car.charges])
        for car in scenario.vehicles
    ]
    return scenario.replace(vehicles=vehicles).scaled(**factors)


def changes(scenario: Scenario, what_if: Mapping[str, Any]) -> list[str]:
    """Returns a sentence for each thing that `what_if` changes in `scenario`, or changes to no effect."""
    said = [CHANGES[name].format(by) for name, by in what_if.items() if name != "electric" and by != 1]
    if what_if.get("price", 1) != 1 and not any(car.value_of_time for car in scenario.vehicles):
        said.append("No vehicle type has a value_of_time, so the price changes nobody's plan.")
    if what_if.get("electric") is not None and scenario.uses_shares:
        said.append(CHANGES["electric"].format(percent(what_if["electric"]), percent(scenario.total_share)))
        if "vehicle" in scenario.demand:
            said.append("Trips that name their vehicle stay as they are.")
    return said


def drivers(scenario: Scenario) -> list[str]:
    """Returns a sentence for each kind of driver that `scenario` assumes.

    >>> drivers(evlab.examples.corridor())
    ['Drivers are ideal: they charge no more than they need, at the full rate. Real ones stay longer.']
    """
    kinds: dict[str, list[str]] = {}
    for name, car in zip(scenario.vehicle_names, scenario.vehicles, strict=False):
        kinds.setdefault(_habits(car), []).append(name)
    who = "Drivers of {}" if len(kinds) > 1 else "Drivers"
    return [f"{who.format(joined(names))} {habits}" for habits, names in kinds.items()]


def _habits(car: Vehicle) -> str:
    least = f"to {percent(car.charge_to)} or more" if car.charge_to else "no more than they need"
    rate = "the full rate" if car.charging_speed == 1 else f"{percent(car.charging_speed)} of the full rate"
    habits = [f"charge {least}, at {rate}"]
    habits += [f"keep to {car.top_speed:g} km/h"] if car.top_speed else []
    if car.breaks:
        habits.append(f"rest for {car.breaks.minutes:g} minutes after {amount(car.breaks.every / 60)} hours")
    text = f"{', and '.join(habits)}."
    if not car.charge_to and car.charging_speed == 1:
        return f"are ideal: they {text} Real ones stay longer."
    if (car.charge_to, car.charging_speed) != (OBSERVED_CHARGE_TO, OBSERVED_CHARGING_SPEED):
        return text
    if car.curve:
        return f"behave as observed: they {text}"
    return f"{text} Their vehicle has no charging curve, so their visits are shorter than real ones."


def vehicle_table(scenario: Scenario) -> pd.DataFrame:
    """Returns what `scenario` assumes of vehicles, as text: a column for each type, a row for each value."""

    def described(car: Vehicle) -> dict[str, Any]:
        per_km = None if car.consumption is None else car.consumption_at([90, 120])
        return {
            "share of the demand": car.share and scenario.uses_shares and percent(car.share),
            "battery (kWh)": amount(car.battery),
            "at the start (kWh)": span(car.charges),
            "reserve (kWh)": amount(car.reserve),
            "at the end (kWh)": amount(car.finish),
            "kWh for 100 km, at 90 to 120 km/h": "by road" if per_km is None else span(100 * per_km),
            "most kW": car.power and amount(car.power),
            "charging curve (kW)": car.curve and span(kw for _, kw in car.curve),
            "charges to": car.charge_to and percent(car.charge_to),
            "part of the full rate": percent(car.charging_speed),
            "top speed (km/h)": car.top_speed and amount(car.top_speed),
            "break (min)": car.breaks and f"{car.breaks.minutes:g} after {car.breaks.every:g}",
            "mass (kg)": car.mass and amount(car.mass),
            "value of a minute": car.value_of_time and amount(car.value_of_time),
        }

    return _side_by_side(zip(scenario.vehicle_names, map(described, scenario.vehicles), strict=False))


def station_table(scenario: Scenario) -> pd.DataFrame:
    """Returns the range of each value in `scenario`, as text: a column for stations, one for candidates."""
    fields = {"power": "kW a plug", "plugs": "plugs", "setup": "setup (min)", "grid": "grid limit (kW)"}
    fields |= {"room": "waiting places", "efficiency": "efficiency", "price": "price of a kWh"}
    fields |= {"fee": "fee a minute", "site_cost": "cost of a site", "plug_cost": "cost of a plug"}
    columns = {
        title: {"number": amount(len(sites))}
        | {label: span(getattr(site, name) for site in sites) for name, label in fields.items()}
        for title, sites in (("existing", scenario.chargers), ("candidates", scenario.candidates))
        if sites
    }
    columns.get("existing", {}).pop(fields["site_cost"], None)  # it is never paid again
    return _side_by_side(columns.items())


def _side_by_side(columns: Iterable[tuple[str, dict[str, Any]]]) -> pd.DataFrame:
    rows = {name: {label: text or None for label, text in texts.items()} for name, texts in columns}
    return pd.DataFrame(rows).dropna(how="all").rename_axis("assumed")
