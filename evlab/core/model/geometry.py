"""Distances on the globe, and the shapes of roads as well-known text (WKT)."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from evlab.core.model.tables import Floats, Ints

KM_A_MILE = 1.609344
EARTH_RADIUS_KM = 6371.0088
_LINE = re.compile(r"\s*(?:srid=\d+;)?(?:multi)?linestring[ zm]*\((.*)\)\s*", re.IGNORECASE | re.DOTALL)


def great_circle_km(lon1: Any, lat1: Any, lon2: Any, lat2: Any) -> Any:
    """The distance between points given in degrees."""
    lon1, lat1, lon2, lat2 = map(np.radians, (lon1, lat1, lon2, lat2))
    half = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(half, 1)))


def fits_globe(x: Floats, y: Floats) -> bool:
    """Whether some node has coordinates, and all that do could be longitude and latitude."""
    return bool(np.isfinite(x + y).any() and not (np.abs(x) > 180).any() and not (np.abs(y) > 90).any())


def looks_geographic(x: Floats, y: Floats, tail: Ints, head: Ints, length: Floats) -> bool:
    """Whether x and y are degrees: in range, and in scale with the arcs' lengths."""
    if not fits_globe(x, y):
        return False
    crow = great_circle_km(x[tail], y[tail], x[head], y[head])
    known = (crow > 0) & (length > 0)
    if known.any():
        return bool(0.4 < np.median(length[known] / crow[known]) < 4)
    # With no lengths to compare, take round numbers for a sketch and long decimals for a map.
    return bool(np.nanmax(np.abs(x - x.round(1))) > 1e-9)


def line_points(cell: object) -> list[list[float]]:
    """The x and y along a WKT line, one part after another. A cell that holds anything else has none."""
    if found := _LINE.fullmatch(str(cell)):
        with suppress(ValueError):
            points = [point.strip().strip("()").split() for point in found[1].split(",")]
            return [[float(x), float(y)] for x, y, *_ in points]
    return []


def all_line_points(cells: Sequence[object]) -> tuple[Floats, list[str], Ints]:
    """The `line_points` of many cells at once, each point's text, and how many each cell has."""
    inner = [found[1] if (found := _LINE.fullmatch(str(cell))) else "" for cell in cells]
    sizes = np.array([text.count(",") + 1 if text else 0 for text in inner])
    texts = ",".join(filter(None, inner)).replace("(", "").replace(")", "").split(",")
    with suppress(ValueError):
        points = (
            np.loadtxt(texts, usecols=(0, 1), ndmin=2, comments=None) if sizes.any() else np.zeros((0, 2))
        )
        if len(points) == sizes.sum():
            return points, [*map(str.strip, texts[: len(points)])], sizes
    return all_line_points([line_text(line) if (line := line_points(cell)) else "" for cell in cells])


def line_text(points: Iterable[Any], digits: int = 15) -> str:
    """The WKT line through these pairs of x and y."""
    return "LINESTRING (" + ", ".join(f"{x:.{digits}g} {y:.{digits}g}" for x, y in points) + ")"
