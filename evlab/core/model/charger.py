"""A charging station, and how fast it fills a given vehicle."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from evlab.core.errors import InputError, count, number
from evlab.core.model.curves import Curve, charging_steps, checked_curve
from evlab.core.model.vehicle import Vehicle

MOST_PLUGS = 100_000


@dataclass(frozen=True)
class Charger:
    """A charging station at a node. A node may have several, each with its own queue.

    Args:
        node: Where it stands.
        power: kW at each plug.
        setup: Minutes paid once a stop, during which the plug is taken.
        plugs: How many vehicles it serves at once. Unlimited by default.
        price: Money per kWh.
        curve: Steps of (fraction of the battery, most kW from there on).
        fee: Money per minute at the plug. An assignment weighs it like a toll.
        name: Its label in results.
        grid: kW for all its plugs together. Unlimited by default.
        room: Waiting places. Unlimited by default.
        site_cost: What it costs to open, as a candidate of `evlab.build` or `evlab.site`.
        plug_cost: What each plug that `evlab.build` or `evlab.size` adds costs.
        operator: Who runs it.
        efficiency: kWh into batteries for each kWh from the grid. `power` and `price` are for the first,
            and `grid` limits the second.
        required: Whether, as a candidate, it must be built. It is paid for like any other.
        most_plugs: The most plugs that it may have in all, old and new. Unlimited by default.

    Raises:
        InputError: For a bad number, a curve whose fractions do not rise, or `plugs` above `most_plugs`.

    >>> import evlab
    >>> evlab.Charger("B", 150, setup=3).minutes(evlab.Vehicle(60, power=120), 10, 40)
    18.0
    """

    node: Hashable
    power: float
    setup: float = 0.0
    plugs: int | None = None
    price: float = 0.0
    curve: Curve | None = None
    fee: float = 0.0
    name: str | None = None
    grid: float | None = None
    room: int | None = None
    site_cost: float = 1.0
    plug_cost: float = 1.0
    operator: str | None = None
    efficiency: float = 1.0
    required: bool = False
    most_plugs: int | None = None

    def __post_init__(self) -> None:
        keep = partial(object.__setattr__, self)
        if isinstance(self.node, np.generic):
            keep("node", self.node.item())
        who = f"Charger at {self.node!r}"
        keep("power", number(f"{who}: power", self.power, positive=True))
        for field in ("setup", "price", "fee", "site_cost", "plug_cost"):
            keep(field, number(f"{who}: {field}", getattr(self, field)))
        keep("efficiency", number(f"{who}: efficiency", self.efficiency, positive=True, at_most=1))
        limits: dict[str, Callable[[str, Any], float]] = {
            "plugs": partial(count, at_most=MOST_PLUGS),
            "most_plugs": partial(count, at_most=MOST_PLUGS),
            "grid": partial(number, positive=True),
            "room": partial(count, at_least=0),
        }
        for field, checked in limits.items():
            value = getattr(self, field)
            keep(field, None if value is None or value == math.inf else checked(f"{who}: {field}", value))
        if self.plugs and self.most_plugs and self.plugs > self.most_plugs:
            raise InputError(f"{who}: its {self.plugs} plugs are more than most_plugs={self.most_plugs}.")
        if self.required not in (True, False):
            raise InputError(f"{who}: required must be True or False, not {self.required!r}.")
        keep("required", bool(self.required))
        keep("curve", checked_curve(f"{who}: curve", self.curve))
        for field in ("name", "operator"):
            if getattr(self, field) is not None:
                keep(field, str(getattr(self, field)))

    @property
    def label(self) -> str:
        """Its name, or else its node."""
        return self.name or str(self.node)

    def replace(self, **changes: Any) -> "Charger":
        """A copy with these `changes` to its fields."""
        return replace(self, **changes)

    def stronger(self, factor: float) -> "Charger":
        """A copy that gives `factor` times the power, all along its curve."""
        curve = self.curve and [(fraction, factor * kw) for fraction, kw in self.curve]
        return self.replace(power=factor * self.power, curve=curve)

    @property
    def most_power(self) -> float:
        """kW for a vehicle that has the site to itself."""
        return min(self.power, self.efficiency * (self.grid or math.inf))

    @property
    def peak_draw(self) -> float:
        """kW from the grid when every plug gives its full power, losses included."""
        return min((self.plugs or math.inf) * self.power / self.efficiency, self.grid or math.inf)

    def steps(self, vehicle: Vehicle) -> list[tuple[float, float, float]]:
        """(from kWh, to kWh, minutes per kWh) across the battery of a `vehicle`, infinite at 0 kW."""
        tops, paces = charging_steps(
            min(self.most_power, vehicle.power or math.inf), self.curve, vehicle.curve
        )
        levels = [0.0, *(tops * vehicle.battery).tolist()]
        return list(zip(levels, levels[1:], (paces / vehicle.charging_speed).tolist(), strict=False))

    def minutes(self, vehicle: Vehicle, arrival: float, departure: float) -> float:
        """Minutes at the plug, setup included, to charge a `vehicle` from `arrival` to `departure` kWh."""
        spans = ((min(high, departure) - max(low, arrival), pace) for low, high, pace in self.steps(vehicle))
        return self.setup + sum(kwh * pace for kwh, pace in spans if kwh > 1e-12)
