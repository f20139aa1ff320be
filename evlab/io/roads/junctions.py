"""Where the lines of a GIS layer meet, for layers that have no ids of nodes."""

from typing import Any

import numpy as np
import pandas as pd

from evlab.core.model.geometry import EARTH_RADIUS_KM
from evlab.core.model.tables import Flags, Floats
from evlab.io.placing.lines import components, on_sphere

JOIN_KM = 0.0005


def cut_at_junctions(lines: Any, reach: float | None) -> tuple[Any, Any, tuple[Any, Any]]:
    """The lines in pieces between junctions, the line of each piece, and the numbers of its two nodes.

    Lines meet where they share a point, or where one ends within `reach` km of another. Lines that only cross
    do not, since one may be a bridge. On a plane of unknown units, `reach` is None.
    """
    import shapely

    parts, owner = shapely.get_parts(lines, return_index=True)
    for mended in (False, True):
        points, part = shapely.get_coordinates(parts, return_index=True)
        first = np.append(True, part[1:] != part[:-1])
        is_end = first | np.roll(first, -1)
        node = _junctions(points, first, is_end, reach)
        if mended or not reach:
            break
        # A loose end may lie on another line between two of its points. That line gains the end as a point.
        loose = np.flatnonzero(is_end & (np.bincount(node)[node] == 1))
        tips, degrees = shapely.points(points[loose]), np.degrees(reach / EARTH_RADIUS_KM)
        stretch = np.column_stack([np.cos(np.radians(points[loose, 1])), np.ones(len(loose))])
        boxes = shapely.box(*(points[loose] - degrees / stretch).T, *(points[loose] + degrees / stretch).T)
        tip, line = shapely.STRtree(parts).query(boxes, "intersects")
        if not (other := line != part[loose[tip]]).any():
            break
        for each, near in zip(tip[other], line[other], strict=True):
            parts[near] = _with_point(parts[near], tips[each])
    # A point at a cut is taken twice: it ends one piece and starts the next.
    copies = np.repeat(np.arange(len(points)), 1 + ((node > 0) & ~is_end))
    starts = first[copies] | np.append(False, copies[1:] == copies[:-1])
    shapes = shapely.linestrings(points[copies], indices=starts.cumsum() - 1)
    tails, heads = copies[starts], copies[np.roll(starts, -1)]
    # Pieces between two points of the same junction are no roads.
    kept = (node[tails] != node[heads]) | (heads - tails > 2) | (is_end[tails] & is_end[heads])
    return shapes[kept], owner[part[tails[kept]]], (node[tails[kept]], node[heads[kept]])


def _with_point(line: Any, point: Any) -> Any:
    """A line that passes through a point beside it."""
    import shapely

    points = shapely.get_coordinates(line)
    along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    return shapely.linestrings(np.insert(points, along.searchsorted(line.project(point)), point.coords[0], 0))


def _junctions(points: Floats, first: Flags, is_end: Flags, reach: float | None) -> Any:
    """For each point, the number from 1 of the junction that it is at, or 0."""
    from scipy.spatial import KDTree

    # Lines that run along one another share many points. They meet only where three segments or more do.
    spot = pd.factorize(points[:, 0] + 1j * points[:, 1])[0]
    steps = np.sort([spot[:-1], spot[1:]], axis=0)[:, ~first[1:] & (spot[:-1] != spot[1:])]
    segments = np.divmod(pd.unique(steps[0] * len(spot) + steps[1]), len(spot))
    forks = np.bincount(np.concatenate(segments), minlength=len(spot))[spot] > 2
    space = on_sphere(*points.T) * EARTH_RADIUS_KM if reach else points
    reach = reach or 1e-9 * max(np.ptp(points), 1e-9)
    tree = KDTree(np.unique(space[is_end | forks], axis=0))
    near = tree.query_pairs(reach, output_type="ndarray")
    junction = np.append(components(tree.n, *near.T), -1)
    at = junction[tree.query(space, distance_upper_bound=reach)[1]]
    return pd.factorize(np.where(at < 0, np.nan, at))[0] + 1
