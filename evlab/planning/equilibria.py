"""Drivers choosing afresh: the user optimum of one variant of a scenario after another."""

import math
from collections.abc import Callable
from itertools import product

from evlab.core.deadline import Watch
from evlab.core.model import Scenario
from evlab.core.results import Flow
from evlab.core.solvers.columns import THREADS, optimal_flows
from evlab.core.solvers.drivers import money_weight
from evlab.planning.clock import Clock

LONG_WAIT = 600.0  # minutes
LEAST_GAP = 1e-11  # every solve must reach its gap


class Equilibria:
    """Solves under the search's own clock and progress line, and counts the solves."""

    def __init__(self, clock: Clock, gap: float, *, drop: bool = False) -> None:
        self.clock, self.gap, self.drop, self.solves = clock, max(gap, LEAST_GAP), drop, 0

    def solve(self, scenario: Scenario, start: Flow | None = None, *, finish: bool = False) -> Flow:
        """The user optimum. Unless it must `finish`, the end of the search's time raises Stop."""
        check = self.clock.tick if finish else self.clock.check
        check()
        begun = (start.scenario, start._solution) if start else None
        found = optimal_flows(
            scenario, _Quiet(check), system=False, gap=self.gap, start=begun, drop=self.drop, threads=THREADS
        )
        self.solves += 1
        return Flow(scenario, "user", "native", None, found)


class _Quiet(Watch):
    """A solver's watch that only passes its ticks on."""

    def __init__(self, check: Callable[[], None]) -> None:
        super().__init__("", progress=False)
        self.check, self.watcher = check, None

    def tick(self) -> None:
        """Let the search end."""
        self.check()


def forgiving(scenario: Scenario) -> Scenario:
    """The scenario, with a patience far beyond any sensible trip if it has none.

    It then has an answer with any stations, so a search can start from too few. Where that answer serves
    every trip, it is the scenario's own.
    """
    if scenario.limits_patience:
        return scenario
    kinds = {
        (c.most_power, c.curve, c.setup, c.price, c.fee): c
        for c in (*scenario.chargers, *scenario.candidates)
    }
    dearest = 0.0  # of all full charges, in minutes
    for charger, car in product(kinds.values(), scenario.vehicles):
        steps = [(high - low) * pace for low, high, pace in charger.steps(car) if pace < math.inf]
        minutes = charger.setup + sum(steps)
        money = charger.fee * minutes + charger.price * car.battery
        dearest = max(dearest, minutes + money_weight(scenario, car) * money)
    return scenario.replace(patience=LONG_WAIT + 10 * dearest, detour=10)
