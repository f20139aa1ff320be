"""`local_demand`: the visits of people who have no plug at home."""

from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, number
from evlab.core.model import Scenario, Vehicle
from evlab.core.model.scenario import checked_scenario
from evlab.io.demand.places import PLACES, Placement, minutes_between, people_at
from evlab.io.files import warn
from evlab.io.formats.layers import read_located
from evlab.io.options import TEXT_OPTIONS, Options


def local_demand(
    places: Any,
    scenario: Scenario,
    *,
    vehicle: str = "Resident",
    visits: float | None = None,
    reach: float = 40.0,
    far: float | None = None,
    within: float | None = None,
    layer: str | None = None,
    crs: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """An estimate of the visits that people with no plug at home pay to a scenario's chargers.

    Each place has a share of the visits by its population. As in Huff's model of shopping, that share goes to
    the stations in proportion to plugs × exp(−minutes / reach), for the free-flow minutes from the place.
    People charge where they go anyway, so each visit is a trip within the station's node, and uses no road.

    Args:
        places: A table or a GIS layer with `population`, and `node` or else coordinates.
        scenario: Its chargers share the visits. Its candidates get none.
        vehicle: The name of the type that makes them, whose `final` charge must exceed its `initial` one.
        visits: Visits an hour at all the stations together. It must be given.
        reach: The minutes over which a station's pull falls to 37%.
        far: Warn of a place that is more than this many km from the nearest node, 0.5 by default.
        within: Leave out places that are more than this many km from it.
        layer: The layer of a GIS file that holds several.
        crs: The coordinate reference system of `x` and `y`, such as "EPSG:27700".
        options: `sheet`, `encoding`, `decimal` and `columns`, as for `read_network`.

    Returns:
        Rows to add to the scenario's demand, one for each node with chargers: `origin`, `destination`,
        `flow` in visits an hour, and `vehicle`. Their `attrs["estimate"]` says how they were made.

    Raises:
        InputError: If a row is faulty, no place can reach a charger, or the vehicle would not charge.

    >>> import evlab
    >>> roads = evlab.Network([("A", "B", 40), ("B", "A", 40)])
    >>> scenario = evlab.Scenario(roads, chargers=[evlab.Charger(node, 50, plugs=2) for node in "AB"])
    >>> places = pd.DataFrame({"node": ["A"], "population": [9000]})
    >>> local_demand(places, scenario, visits=10)["flow"].round(1).tolist()
    [7.3, 2.7]
    """
    network, stations = checked_scenario(scenario).network, scenario.stations
    if visits is None:
        raise InputError("Local demand needs visits, those an hour at all the stations, as in visits=100.")
    visits = number("visits", visits)
    reach = number("reach", reach, positive=True)
    if car := dict(zip(scenario.vehicle_names, scenario.vehicles, strict=False)).get(vehicle):
        _check_vehicle(scenario, car)
    table = read_located(places, PLACES, Options.of(options, TEXT_OPTIONS), layer, crs)
    people = people_at(table, *Placement(far, within, crs).places(table, network, on_roads=False))

    plugs = pd.Series(stations.plugs, scenario.charger_nodes).replace(np.inf, np.nan)
    if 0 < plugs.count() < len(plugs):
        warn(f"Stations with unlimited plugs draw local visits as if they had the most, {plugs.max():g}.")
    plugs = plugs.fillna(plugs.max()).fillna(1).groupby(level=0, sort=False).sum()
    minutes = minutes_between(network, people.index, plugs.index)
    joined = np.isfinite(minutes).any(axis=1)
    if not joined.any():
        raise InputError(f"{table.name} has no place with people from which a road leads to a charger.")
    if not joined.all():
        stranded = people[~joined].sum()
        warn(f"{table.name}: {stranded:,.0f} people can reach no charger, so others make the visits.")
    people = people[joined]
    minutes = minutes[joined]

    # Minutes count from the nearest station, or a short reach would leave a remote place with no pull at all.
    pull = plugs.to_numpy() * np.exp((minutes.min(axis=1, keepdims=True) - minutes) / reach)
    flow = (visits * people / people.sum()).to_numpy() @ (pull / pull.sum(axis=1, keepdims=True))
    nodes = [network.ids[row] for row in plugs.index]
    demand = pd.DataFrame({"origin": nodes, "destination": nodes, "flow": flow, "vehicle": vehicle})
    demand.attrs["estimate"] = (
        f"Local charging is an estimate, not a count: {visits:,.6g} visits an hour are shared among the "
        f"stations by their plugs and the people near them, with a reach of {reach:g} minutes."
    )
    return demand


def _check_vehicle(scenario: Scenario, car: Vehicle) -> None:
    """Refuse a type that needs no charge, and warn if its visits take longer than drivers will stay."""
    if car.finish <= car.charges[0]:
        raise InputError(f"The vehicle {car.name!r} would not charge. Give it a final above its initial.")
    patience = scenario.patience or 0  # a trip within a node takes no time, so a detour adds nothing
    slow = sum(charger.minutes(car, car.start, car.finish) > patience for charger in scenario.chargers)
    if slow and scenario.limits_patience:
        warn(
            f"At {slow:,} stations a visit of {car.name!r} takes longer than the patience of {patience:g} "
            "minutes, so it goes elsewhere or is unserved. Raise the patience, or lower its final charge."
        )
