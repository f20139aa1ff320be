"""An electric vehicle type."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from evlab.errors import InputError, number
from evlab.model.curves import Curve, checked_curve


@dataclass(frozen=True)
class Vehicle:
    """A type of electric vehicle.

    Args:
        battery: Usable capacity, in kWh.
        initial: Charge at the origin, in kWh. Full by default.
        reserve: The least charge allowed at any node, in kWh.
        consumption: kWh per km, used on arcs that state no `energy`.
        share: The fraction of all demand that is of this type.
        curve: Steps of (fraction of the battery, most kW from there on).
        name: Its label in results.
    """

    battery: float
    initial: float | None = None
    reserve: float = 0.0
    consumption: float | None = None
    share: float = 1.0
    curve: Curve | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        keep = partial(object.__setattr__, self)
        who = "Vehicle" if self.name is None else f"Vehicle {self.name!r}"
        keep("battery", number(f"{who}: battery", self.battery, positive=True))
        keep("initial", self.battery if self.initial is None else number(f"{who}: initial", self.initial))
        keep("reserve", number(f"{who}: reserve", self.reserve))
        keep("share", number(f"{who}: share", self.share, at_most=1))
        keep("curve", checked_curve(f"{who}: curve", self.curve))
        if self.consumption is not None:
            keep("consumption", number(f"{who}: consumption", self.consumption))
        if self.name is not None:
            keep("name", str(self.name))
        for field, level in (("initial", self.start), ("reserve", self.reserve)):
            if level > self.battery:
                raise InputError(f"{who}: {field} is {level:g} kWh, above the battery's {self.battery:g}.")
        if self.start < self.reserve:
            raise InputError(f"{who}: initial is {self.start:g} kWh, below the reserve of {self.reserve:g}.")

    @property
    def start(self) -> float:
        """`initial`, which is never None once the vehicle is built."""
        assert self.initial is not None
        return self.initial

    def replace(self, **changes: Any) -> "Vehicle":
        """A copy with some fields changed. A battery that starts full stays so when its size changes."""
        if self.initial == self.battery:
            changes.setdefault("initial", None)
        return replace(self, **changes)
