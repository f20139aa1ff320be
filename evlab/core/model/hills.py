"""The energy of climbing. A climb costs more than the same descent returns."""

from collections import defaultdict, deque

import numpy as np

from evlab.core.model.tables import Floats, Ints

DRIVE_EFFICIENCY = 0.9
RECOVERED = 0.6
KWH_PER_KG_METRE = 9.80665 / 3.6e6


def climbing_energy(rise: Floats, mass: Floats | float) -> Floats:
    """kWh to lift `mass` kg by `rise` metres, negative downhill."""
    lift = mass * KWH_PER_KG_METRE * rise
    return np.where(lift > 0, lift / DRIVE_EFFICIENCY, lift * RECOVERED)


def rises(tail: Ints, head: Ints, elevation: Floats) -> Floats:
    """Metres climbed on each arc. A node with no elevation takes that of the nearest, in arcs, with one."""
    height = elevation.copy()
    if np.isnan(height).any():
        neighbours = defaultdict(list)
        for source, target in zip(tail.tolist(), head.tolist(), strict=True):
            neighbours[source].append(target)
            neighbours[target].append(source)
        queue = deque(np.flatnonzero(~np.isnan(height)).tolist())
        while queue:
            node = queue.popleft()
            for other in neighbours[node]:
                if np.isnan(height[other]):
                    height[other] = height[node]
                    queue.append(other)
    return np.nan_to_num(height[head] - height[tail])
