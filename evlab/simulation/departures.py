"""When vehicles set off, and from which stream."""

from typing import Any

import numpy as np

from evlab.core.model import Scenario
from evlab.core.model.tables import Floats, Ints


class ProfileClock:
    """Time as demand sees it: the integral of the profile, in minutes at a factor of 1."""

    def __init__(self, scenario: Scenario) -> None:
        self.steady = scenario.profile is None
        self.integral = 60 * np.append(0, np.cumsum(scenario.profile or [1.0]))
        self.minutes = 60 * np.arange(len(self.integral), dtype=float)

    def until(self, time: float) -> float:
        """The integral from time 0."""
        return float(self._map(time, self.minutes, self.integral))

    def time_of(self, integral: Floats) -> Floats:
        """When the integral has these values."""
        return self._map(integral, self.integral, self.minutes)

    def _map(self, values: Any, knots: Floats, images: Floats) -> Any:
        if self.steady:
            return values
        cycles = np.floor(values / knots[-1])
        return cycles * images[-1] + np.interp(values - cycles * knots[-1], knots, images)


class Lottery:
    """Draws in proportion to weights, by inversion with a guide table.

    The table cuts the unit interval into cells. Most lie within one outcome, and only the rest need a search.
    """

    def __init__(self, weights: Floats) -> None:
        cells = int(np.clip(16 * len(weights), 2**10, 2**20))
        self.edges = weights.cumsum()[:-1] * (cells / weights.sum())
        at = self.edges.searchsorted(np.arange(cells + 1), side="right").astype(np.int32)
        self.guide = np.where(at[:-1] == at[1:], at[:-1], -1)

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        """So many indices of the weights."""
        places = len(self.guide) * rng.random(count)
        drawn = self.guide.take(places.astype(np.intp), mode="clip")
        unsure = np.flatnonzero(drawn < 0)
        drawn[unsure] = self.edges.searchsorted(places[unsure], side="right")
        return drawn
