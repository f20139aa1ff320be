"""Energy on hills, from the elevations of nodes."""

from collections import defaultdict, deque

import numpy as np

from evlab.io.files import warn
from evlab.io.options import Options
from evlab.model import Network
from evlab.model.tables import Floats

CONSUMPTION = 0.18  # kWh per km on level road
MASS = 1900.0  # kg
DRIVE_EFFICIENCY = 0.9
RECOVERED = 0.6
_KWH_PER_KG_METRE = 9.80665 / 3.6e6


def with_hills(network: Network, elevation: Floats, options: Options, name: str) -> Network:
    """The network with an `energy` for each arc, unless it has some already or elevations are lacking.

    A climb costs more than the same descent returns and each node has one height, so no cycle gains energy.
    """
    unknown = np.isnan(elevation)
    stated = not np.isnan(network.energy).all()
    if options.hills is False or stated or unknown.all() or np.isnan(network.length).all():
        return network
    height = _filled(network, elevation) if unknown.any() else elevation
    if not (rise := height[network.head] - height[network.tail]).any():
        return network
    consumption = CONSUMPTION if options.consumption is None else options.consumption
    mass = options.mass or MASS
    if unknown.any():
        warn(f"{name}: nodes with no elevation ({unknown.sum():,}) are taken as level with a neighbour.")
    if options.consumption is None or options.mass is None:
        warn(
            f"{name}: each arc's energy comes from the elevations, for a car of {consumption:g} kWh/km and "
            f"{mass:g} kg, and holds for every vehicle type. Give consumption and mass, or turn hills off."
        )
    lift = mass * _KWH_PER_KG_METRE * rise
    energy = consumption * network.length + np.where(lift > 0, lift / DRIVE_EFFICIENCY, lift * RECOVERED)
    return network.replace(arcs=network.arcs.assign(energy=energy))


def _filled(network: Network, elevation: Floats) -> Floats:
    """Each missing elevation taken from the node fewest arcs away that has one."""
    height = elevation.copy()
    neighbours = defaultdict(list)
    for tail, head in zip(network.tail.tolist(), network.head.tolist(), strict=True):
        neighbours[tail].append(head)
        neighbours[head].append(tail)
    queue = deque(np.flatnonzero(~np.isnan(height)).tolist())
    while queue:
        node = queue.popleft()
        for other in neighbours[node]:
            if np.isnan(height[other]):
                height[other] = height[node]
                queue.append(other)
    return np.nan_to_num(height)
