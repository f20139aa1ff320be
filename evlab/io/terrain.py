"""Energy on hills, from the elevations of nodes."""

import numpy as np

from evlab.io.files import warn
from evlab.io.options import Options
from evlab.model import Network
from evlab.model.hills import climbing_energy, rises
from evlab.model.tables import Floats

CONSUMPTION = 0.18  # kWh per km on level road
MASS = 1900.0  # kg


def with_hills(network: Network, elevation: Floats, options: Options, name: str) -> Network:
    """The network with an `energy` for each arc, unless it has some already or elevations are lacking.

    A climb costs more than the same descent returns and each node has one height, so no cycle gains energy.
    """
    unknown = np.isnan(elevation)
    stated = not np.isnan(network.energy).all()
    if options.hills is False or stated or unknown.all() or np.isnan(network.length).all():
        return network
    if not (rise := rises(network.tail, network.head, elevation)).any():
        return network
    consumption = CONSUMPTION if options.consumption is None else options.consumption
    mass = options.mass or MASS
    if unknown.any():
        warn(f"{name}: nodes with no elevation ({unknown.sum():,}) are taken as level with a neighbour.")
    if options.consumption is None or options.mass is None:
        warn(
            f"{name}: each arc's energy comes from the elevations, for a car of {consumption:g} kWh/km and "
            f"{mass:g} kg, unless a vehicle has its own consumption and mass. Or turn hills off."
        )
    energy = consumption * network.length + climbing_energy(rise, mass)
    return network.replace(
        arcs=network.arcs.assign(energy=energy, rise=rise, reference_energy=energy, reference_mass=mass)
    )
