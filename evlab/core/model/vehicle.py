"""An electric vehicle type, with its driver's habits and limits."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from evlab.core.errors import InputError, number, warn
from evlab.core.model.breaks import Breaks, checked_breaks
from evlab.core.model.curves import Curve, checked_curve

PARTS = 4
Consumption = float | Sequence[tuple[float, float]]

# These fit the visits to one fast charger in Switzerland (DESL, EPFL, 2022 to 2023).
OBSERVED_CHARGE_TO, OBSERVED_CHARGING_SPEED, OBSERVED_RESERVE = 0.8, 0.77, 0.1
# In Bjørn Nyland's range tests a car uses its rated consumption at 90 km/h, and 1.38 times that at 120.
RATED_KMH, FAST_KMH, FAST_FACTOR = 90, 120, 1.38


@dataclass(frozen=True)
class Vehicle:
    """A type of electric vehicle.

    Args:
        battery: Usable capacity, in kWh.
        initial: Charge at the origin, in kWh. Full by default. A pair (least, most) is an even spread of
            charges, which is cut into four equal parts.
        reserve: The least charge allowed at any node, in kWh.
        consumption: kWh per km, used on arcs that state no `energy`. It may be pairs of (km/h, kWh per km),
            which are taken as linear in between and level beyond, at the vehicle's speed on the empty road.
        share: The fraction of all demand that is of this type.
        curve: Steps of (fraction of the battery, most kW from there on).
        name: Its label in results.
        final: kWh needed at the end of the trip. The reserve by default.
        power: The most kW that it takes.
        mass: kg. With it, the climbs of arcs that state no `energy` count.
        value_of_time: Money that a minute is worth. With it, prices, fees and tolls weigh in its choices.
        charge_to: Every stop ends at this fraction of the battery or more, unless a curve ends it earlier.
        charging_speed: A factor on the rate of every charge.
        top_speed: km/h. It adds a fixed time to each arc that is faster when empty.
        breaks: When and for how long its driver must rest.

    Raises:
        InputError: For a bad number, or a charge above the battery or below the reserve.

    >>> import evlab
    >>> [part.initial for part in evlab.Vehicle(60, initial=(20, 60), consumption=0.18).parts()]
    [25.0, 35.0, 45.0, 55.0]
    """

    battery: float
    initial: float | tuple[float, float] | None = None
    reserve: float = 0.0
    consumption: Consumption | None = None
    share: float = 1.0
    curve: Curve | None = None
    name: str | None = None
    final: float | None = None
    power: float | None = None
    mass: float | None = None
    value_of_time: float | None = None
    charge_to: float = 0.0
    charging_speed: float = 1.0
    top_speed: float | None = None
    breaks: Breaks | None = None

    def __post_init__(self) -> None:
        keep = partial(object.__setattr__, self)
        who = "Vehicle" if self.name is None else f"Vehicle {self.name!r}"
        keep("battery", number(f"{who}: battery", self.battery, positive=True))
        keep("initial", self.battery if self.initial is None else _charges(f"{who}: initial", self.initial))
        keep("reserve", number(f"{who}: reserve", self.reserve))
        keep("share", number(f"{who}: share", self.share, at_most=1))
        keep("curve", checked_curve(f"{who}: curve", self.curve))
        keep("consumption", _consumption(f"{who}: consumption", self.consumption))
        keep("charge_to", number(f"{who}: charge_to (a fraction of the battery)", self.charge_to, at_most=1))
        keep("charging_speed", number(f"{who}: charging_speed", self.charging_speed, positive=True))
        keep("breaks", checked_breaks(f"{who}: breaks", self.breaks))
        for field in ("final", "power", "mass", "value_of_time", "top_speed"):
            if (value := getattr(self, field)) is not None:
                keep(field, number(f"{who}: {field}", value, positive=field != "final"))
        if self.name is not None:
            keep("name", str(self.name))
        for field, level in (("initial", self.charges[1]), ("reserve", self.reserve), ("final", self.finish)):
            if level > self.battery:
                raise InputError(f"{who}: {field} is {level:g} kWh, above the battery's {self.battery:g}.")
        for field, level in (("initial", self.start), ("final", self.finish)):
            if level < self.reserve:
                raise InputError(f"{who}: {field} is {level:g} kWh, below the reserve of {self.reserve:g}.")

    @property
    def charges(self) -> tuple[float, float]:
        """The least and the most kWh at the origin."""
        assert self.initial is not None
        return self.initial if isinstance(self.initial, tuple) else (self.initial, self.initial)

    @property
    def start(self) -> float:
        """kWh at the origin: the least, if there is a range."""
        return self.charges[0]

    @property
    def finish(self) -> float:
        """kWh needed at the destination."""
        return self.reserve if self.final is None else self.final

    def parts(self) -> list["Vehicle"]:
        """The type as vehicles of one initial charge each: the middles of equal parts of its range."""
        least, most = self.charges
        if least == most:
            return [self]
        middles = (least + (most - least) * (part + 0.5) / PARTS for part in range(PARTS))
        return [self.replace(initial=kwh, share=self.share / PARTS) for kwh in middles]

    def consumption_at(self, speed: Any) -> Any:
        """kWh per km on roads of this `speed`, in km/h. It is NaN if the vehicle has no consumption."""
        own = np.nan if self.consumption is None else self.consumption
        speeds, per_km = zip(*own if isinstance(own, Sequence) else [(0, own)], strict=True)
        return np.interp(np.minimum(speed, self.top_speed or np.inf), speeds, per_km)

    def thirstier(self, factor: float) -> "Vehicle":
        """A copy that uses `factor` times the energy for a km, at every speed."""
        if isinstance(own := self.consumption, Sequence):
            return self.replace(consumption=[(speed, factor * per_km) for speed, per_km in own])
        return self.replace(consumption=own and factor * own)

    def as_driven(self) -> "Vehicle":
        """A copy with the habits of observed car drivers, wherever it has none of its own.

        It charges to 80% at 0.77 of its curve's rate. It keeps a reserve of 10%, or less if it starts or
        ends with less. One rated consumption holds up to 90 km/h, and is 1.38 times that at 120.

        The habits fit cars whose power falls as they fill, so a vehicle with no `curve` gives a warning.

        >>> import evlab
        >>> car = evlab.Vehicle(70, consumption=0.15, curve=[(0, 150), (0.6, 100), (0.8, 50)]).as_driven()
        >>> car.charge_to, car.reserve, round(float(car.consumption_at(120)), 3)
        (0.8, 7.0, 0.207)
        """
        if not self.curve:
            warn(
                f"{self.name or 'A vehicle'} is driven as observed, but has no charging curve. It charges at "
                "full power to the end, so its visits are shorter than real ones, and need too few plugs. "
                "Give it a curve, such as [(0, 150), (0.6, 100), (0.8, 50)], or take a model from "
                "evlab.datasets.vehicles()."
            )
        consumption = self.consumption
        if isinstance(consumption, float):  # air drag grows with the square of the speed
            drag = (FAST_FACTOR - 1) / (FAST_KMH**2 - RATED_KMH**2)
            speeds = range(RATED_KMH, 151, 10)
            consumption = [(v, round(consumption * (1 + drag * (v**2 - RATED_KMH**2)), 12)) for v in speeds]
        lowest = self.start if self.final is None else min(self.start, self.final)
        return self.replace(
            consumption=consumption,
            reserve=self.reserve or min(OBSERVED_RESERVE * self.battery, lowest),
            charge_to=self.charge_to or OBSERVED_CHARGE_TO,
            charging_speed=OBSERVED_CHARGING_SPEED if self.charging_speed == 1 else self.charging_speed,
        )

    def replace(self, **changes: Any) -> "Vehicle":
        """A copy with `changes` to some fields. A battery that starts full stays so at another size."""
        if self.initial == self.battery:
            changes.setdefault("initial", None)
        return replace(self, **changes)


def _consumption(name: str, given: Any) -> Consumption | None:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return None if given is None else number(name, given)
    rows = given.items() if isinstance(given, Mapping) else getattr(given, "values", given)
    try:
        pairs = [(speed, per_km) for speed, per_km in rows]
    except (TypeError, ValueError):
        pairs = []
    checked = sorted((number(f"{name}: a speed", v), number(f"{name}: kWh per km", kwh)) for v, kwh in pairs)
    if not checked or len(dict(checked)) < len(checked):
        raise InputError(
            f"{name} must be kWh per km, or (km/h, kWh per km) pairs with each speed once, such as "
            f"[(90, 0.16), (120, 0.22)], not {given!r}."
        )
    return tuple(checked)


def _charges(name: str, given: Any) -> float | tuple[float, float]:
    if isinstance(given, str) or not hasattr(given, "__len__"):
        return number(name, given)
    levels = [number(name, level) for level in given]
    if len(levels) != 2 or levels[0] > levels[1]:
        raise InputError(f"{name} must be kWh, or a range such as (20, 50), not {given!r}.")
    return levels[0] if levels[0] == levels[1] else (levels[0], levels[1])
