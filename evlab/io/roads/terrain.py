"""Energy on hills, from the elevations of nodes or the grades of arcs."""

from collections.abc import Sequence

import numpy as np

from evlab.core.errors import InputError
from evlab.core.model import Network, Vehicle
from evlab.core.model.hills import climbing_energy
from evlab.io.files import warn
from evlab.io.options import Options
from evlab.io.tables.table import Table

CONSUMPTION = 0.18  # kWh per km on level road
MASS = 1900.0  # kg


def options_for(vehicles: Sequence[Vehicle]) -> dict[str, float]:
    """The options for hills that need no warning, since every vehicle has its own mass or consumption."""
    consumptions = {None if v.consumption is None else float(v.consumption_at(90)) for v in vehicles}
    options = {"mass": MASS} if vehicles and all(vehicle.mass for vehicle in vehicles) else {}
    if consumptions and None not in consumptions:
        options["consumption"] = (len(consumptions) == 1 and consumptions.pop()) or CONSUMPTION
    return options


def with_hills(network: Network, table: Table, options: Options) -> Network:
    """The network with each arc's `rise`, and the `energy` of a reference car, unless it states energies.

    `table` gave the elevations or grades. The car stands in only for what a vehicle lacks: see `energies`.
    """
    if not (rise := network.rise()).any():
        return network
    if options.hills is False:
        return network.replace(arcs=network.arcs.assign(rise=0.0))
    if not np.isnan(network.energy).all() or np.isnan(network.length).all():
        return network
    name, unknown = table.name, np.isnan(table.numbers("elevation", signed=True))
    consumption = CONSUMPTION if options.consumption is None else options.consumption
    mass = options.mass or MASS
    energy = consumption * network.length + climbing_energy(rise, mass)
    hilly = {"energy": energy, "rise": rise, "reference_energy": energy, "reference_mass": mass}
    try:
        network = network.replace(arcs=network.arcs.assign(**hilly))
    except InputError:  # each node has one height, so only grades can make a cycle gain energy
        warn(f"{name}: the grades are not used, since a loop would gain energy by them. Check their signs.")
        return network.replace(arcs=network.arcs.assign(rise=0.0))
    if unknown.any() and not unknown.all():
        warn(f"{name}: nodes with no elevation ({unknown.sum():,}) are taken as level with a neighbour.")
    figures = {"consumption": f"{consumption:g} kWh/km", "mass": f"{mass:g} kg"}
    if assumed := [option for option in figures if getattr(options, option) is None]:
        warn(
            f"{name}: each arc's energy comes from the {'grades' if unknown.all() else 'elevations'}, for a "
            f"car of {' and '.join(figures[option] for option in assumed)}, unless a vehicle has its own "
            f"{' and '.join(assumed)}. Or give hills=False."
        )
    return network
