"""The patience that stands in where a scenario sets none, and would have no answer without one."""

import math
from itertools import product

from evlab.core.model import Scenario
from evlab.core.model.stations import kind_of
from evlab.core.solvers.drivers import money_weight

PATIENCE, DETOUR = 60.0, 0.25
AMPLE = 10  # an ample patience is this many times the usual one and the dearest full charge together


def with_patience(scenario: Scenario, *, ample: bool = False) -> Scenario:
    """The scenario itself if it limits patience, and otherwise a copy with an assumed limit.

    With any limit there is a user optimum whatever the stations, and where that serves every trip it is also
    the scenario's own. Reports assume a plausible limit, and say so. A search that starts from too few
    stations takes an `ample` one, which no sensible trip reaches.

    Returns:
        The `scenario`, with a patience or a detour.
    """
    if scenario.limits_patience:
        return scenario
    if ample:
        return scenario.replace(patience=AMPLE * (PATIENCE + _dearest_charge(scenario)), detour=AMPLE)
    return scenario.replace(patience=PATIENCE, detour=DETOUR)


def _dearest_charge(scenario: Scenario) -> float:
    """The most that a full charge costs any vehicle at any station, in minutes."""
    stations = (*scenario.chargers, *scenario.candidates)
    kinds = {(kind_of(c), c.price, c.fee): c for c in stations}
    dearest = 0.0
    for charger, car in product(kinds.values(), scenario.vehicles):
        steps = [(high - low) * pace for low, high, pace in charger.steps(car) if pace < math.inf]
        minutes = charger.setup + sum(steps)
        money = charger.fee * minutes + charger.price * car.battery
        dearest = max(dearest, minutes + money_weight(scenario, car) * money)
    return dearest
