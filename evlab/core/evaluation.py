"""`evlab.evaluate`: the figures and the true gap of a user's own routes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.assignment import warn_of_dropped, warn_of_site_limits
from evlab.core.errors import InputError, choice, listing, warn
from evlab.core.kernels.plans import room_for
from evlab.core.model import Scenario
from evlab.core.model.scenario import checked_scenario
from evlab.core.model.tables import as_frame, numbers
from evlab.core.model.term import Term, Terms
from evlab.core.results.flow import Flow
from evlab.core.results.provenance import recorded
from evlab.core.solvers.appraisal import Appraisal
from evlab.core.solvers.arrays import is_convex
from evlab.core.solvers.given import ROUNDING, RouteReader
from evlab.core.solvers.pricing import Pricer
from evlab.core.solvers.solution import Solution

PROVED = 1e-8  # the default gap of assign


@recorded
def evaluate(scenario: Scenario, routes: Any, optimum: str = "system", *, terms: Sequence[Term] = ()) -> Flow:
    """Load your own routes, and score them against the best plans at the costs that result.

    Nothing is solved. The gap comes from an exact search, so it scores any algorithm or choice model.

    Args:
        scenario: The roads, demand, vehicles and chargers.
        routes: A table like `flow.routes`. Each row has a `flow` in vehicles an hour, which may be 0, and a
            `path` of nodes or the rows of its `arcs`. It may name a `vehicle`, and the `initial` kWh of one
            part of a range; otherwise the types share it as they do the demand. Its `stops` are those of
            `flow.routes`, or the labels of the chargers that it may use. With none, it gets the best stops
            along its path at empty stations. With a patience, conventional cars make the electric trips that
            the rows leave out.
        optimum: "system" or "user": what the gap and the costs are measured against.
        terms: Prices to add, as in `assign`. A limit adds no multiplier here, and warns if it is not kept.

    Returns:
        A `Flow` whose `routes` keep the order and the index of your rows. A row that several types or parts
        share is there once for each. It is "optimal" if its gap is at most 1e-8.

    Raises:
        InputError: If a route cannot be driven, or a trip's flows do not add up to its demand.

    >>> import evlab
    >>> scenario = evlab.examples.seven_node()
    >>> routes = {"path": [(1, 4, 7), (1, 2, 3, 7)], "flow": [30, 30]}
    >>> round(evlab.evaluate(scenario, routes).mean_time, 4)
    37.0833
    """
    own = Terms(checked_scenario(scenario), terms)
    choice("optimum", optimum, ("system", "user"))
    table = as_frame("routes", routes, ["flow"])
    labels = routes.index if isinstance(routes, pd.DataFrame) else table.index
    flows = numbers(table, "flow", lambda row: f"routes, row {labels[row]}")
    reader = RouteReader(scenario, own.tolls(own.price))
    plans, flow, rows = reader.read(table, flows, labels)
    dropped = _undrivable(reader, pd.Series(labels[rows.astype(int)], plans.trip))
    given = Solution(reader.trips, plans, flow, np.nan, rounds=1, dropped=dropped)
    given = replace(given, terms=own, multipliers=np.zeros(len(own)))

    appraisal = Appraisal(scenario, given, system=optimum == "system")
    gap = appraisal.gap()
    electric_gap = appraisal.gap(reader.trips.vehicle[plans.trip] < len(scenario.fleet))
    beyond = [
        repr(own.names[at]) for at in np.flatnonzero(given.totals > own.most + ROUNDING * abs(own.most))
    ]
    if beyond:
        warn(f"These routes do not keep the limits of {listing(beyond)}.")
    if np.isinf(appraisal.costs[flow > 0]).any():
        warn("These routes overload an arc or a station, so their times are infinite.")
    warn_of_site_limits(scenario)
    provable = (optimum == "user" or is_convex(scenario)) and not beyond
    status = "optimal" if provable and max(gap, electric_gap) <= PROVED else "unproved"
    note = "These routes were given, and not solved for."
    solution = replace(given, gap=gap, electric_gap=electric_gap, status=status, note=note)
    found = Flow(scenario, optimum, "given", None, solution)
    vars(found).update(_appraisal=appraisal, _given=pd.Series(rows, labels[rows]))
    return warn_of_dropped(found)


def _undrivable(reader: RouteReader, rows: pd.Series) -> dict[int, str]:
    """Refuse flows that do not add up, but for trips with no plan at all. Give those, with the reason."""
    scenario, trips = reader.scenario, reader.trips
    wrong = np.flatnonzero(abs(reader.left) > ROUNDING * trips.rate)
    if not len(wrong):
        return {}
    free = np.append(scenario.network.times(), np.ones(len(scenario.chargers)))
    found = Pricer(scenario, trips.only(wrong)).price(room_for(0, 0, 0), free)
    faults = [
        f"{trips.describe(scenario, trip)} has {trips.rate[trip] - reader.left[trip]:.9g} of its "
        f"{trips.rate[trip]:.9g} vehicles an hour, in the rows {rows[rows.index == trip].tolist()}"
        for trip in wrong[np.isfinite(found.best) | (len(wrong) == len(trips))][:3]
    ]
    if faults:
        raise InputError(f"The flows of the routes must add up to each trip's demand, but {listing(faults)}.")
    return dict(
        zip(
            wrong.tolist(), np.where(np.isinf(found.by_road), "no road", "out of range").tolist(), strict=True
        )
    )
