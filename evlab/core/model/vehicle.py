"""An electric vehicle type."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from evlab.core.errors import InputError, number
from evlab.core.model.curves import Curve, checked_curve

PARTS = 4


@dataclass(frozen=True)
class Vehicle:
    """A type of electric vehicle.

    Args:
        battery: Usable capacity, in kWh.
        initial: Charge at the origin, in kWh. Full by default. A pair (least, most) is an even spread of
            charges, which is cut into four equal parts.
        reserve: The least charge allowed at any node, in kWh.
        consumption: kWh per km, used on arcs that state no `energy`.
        share: The fraction of all demand that is of this type.
        curve: Steps of (fraction of the battery, most kW from there on).
        name: Its label in results.
        final: kWh needed at the end of the trip. The reserve by default.
        power: The most kW that it takes.
        mass: kg. With it, the climbs of arcs that state no `energy` count.
        value_of_time: Money that a minute is worth. With it, prices, fees and tolls weigh in its choices.

    Raises:
        InputError: For a bad number, or a charge above the battery or below the reserve.

    >>> import evlab
    >>> [part.initial for part in evlab.Vehicle(60, initial=(20, 60), consumption=0.18).parts()]
    [25.0, 35.0, 45.0, 55.0]
    """

    battery: float
    initial: float | tuple[float, float] | None = None
    reserve: float = 0.0
    consumption: float | None = None
    share: float = 1.0
    curve: Curve | None = None
    name: str | None = None
    final: float | None = None
    power: float | None = None
    mass: float | None = None
    value_of_time: float | None = None

    def __post_init__(self) -> None:
        keep = partial(object.__setattr__, self)
        who = "Vehicle" if self.name is None else f"Vehicle {self.name!r}"
        keep("battery", number(f"{who}: battery", self.battery, positive=True))
        keep("initial", self.battery if self.initial is None else _charges(f"{who}: initial", self.initial))
        keep("reserve", number(f"{who}: reserve", self.reserve))
        keep("share", number(f"{who}: share", self.share, at_most=1))
        keep("curve", checked_curve(f"{who}: curve", self.curve))
        for field in ("consumption", "final", "power", "mass", "value_of_time"):
            if (value := getattr(self, field)) is not None:
                keep(field, number(f"{who}: {field}", value, positive=field not in ("consumption", "final")))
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

    def replace(self, **changes: Any) -> "Vehicle":
        """A copy with some fields changed. A battery that starts full stays so when its size changes."""
        if self.initial == self.battery:
            changes.setdefault("initial", None)
        return replace(self, **changes)


def _charges(name: str, given: Any) -> float | tuple[float, float]:
    if isinstance(given, str) or not hasattr(given, "__len__"):
        return number(name, given)
    levels = [number(name, level) for level in given]
    if len(levels) != 2 or levels[0] > levels[1]:
        raise InputError(f"{name} must be kWh, or a range such as (20, 50), not {given!r}.")
    return levels[0] if levels[0] == levels[1] else (levels[0], levels[1])
