"""Charging curves: steps of (fraction of the battery, most kW from there on)."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from evlab.core.errors import InputError, number
from evlab.core.model.tables import Floats

Curve = Sequence[tuple[float, float]]


def _pairs(name: str, points: Any, top: float) -> list[tuple[float, float]]:
    rows = points.to_numpy() if hasattr(points, "to_numpy") else points
    try:
        pairs = [(fraction, kw) for fraction, kw in rows]
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be (fraction of the battery, kW) pairs, such as [(0, 150), (0.8, 40)]."
        ) from None
    return [(number(f"{name}: a fraction", f, at_most=top), number(f"{name}: kW", kw)) for f, kw in pairs]


def checked_curve(name: str, curve: Any) -> Curve | None:
    """The curve as a tuple of float pairs, or None for no limit."""
    steps = [] if curve is None else _pairs(name, curve, top=1)
    for (before, _), (after, _) in pairwise(steps):
        if after <= before:
            raise InputError(f"{name}: fractions must increase, but {after:g} follows {before:g}.")
    return tuple(steps) or None


def charging_steps(power: float, *curves: Curve | None) -> tuple[Floats, Floats]:
    """Each step's last fraction and its minutes per kWh, at the least of a power and some curves."""
    tops, limits = _least_of(curves)
    kw = np.minimum(limits, power)
    ends = np.append(kw[1:] != kw[:-1], True)
    with np.errstate(divide="ignore"):
        return tops[ends], 60 / kw[ends]


@lru_cache(maxsize=256)
def _least_of(curves: tuple[Curve | None, ...]) -> tuple[Floats, Floats]:
    """The same for curves alone, in kW. A curve sets no limit before its first step."""
    edges = np.array(sorted({0.0, 1.0} | {start for curve in curves for start, _ in curve or ()}))
    kw = np.full(len(edges) - 1, np.inf)
    for starts, limits in (np.transpose(curve) for curve in curves if curve):
        kw = np.minimum(kw, np.append(np.inf, limits)[np.searchsorted(starts, edges[:-1], "right")])
    return edges[1:], kw


def curve_from_points(points: Iterable[tuple[float, float]], *, step: float = 0.1) -> Curve:
    """Turn measured (state of charge, kW) points into a step curve.

    Power is taken as linear between points and level beyond them.

    Args:
        points: The measurements. States of charge are fractions, or percentages if any is above 1.
        step: Slopes are cut into steps no wider than this part of the battery, each with the power that
            crosses it in the same time as the slope does.

    Returns:
        Steps of (fraction of the battery, kW from there on), for a `Vehicle` or a `Charger`.

    Raises:
        InputError: If there are no points, or one is not a pair of numbers.

    >>> curve_from_points([(0, 100), (80, 100), (80, 40)])
    ((0.0, 100.0), (0.8, 40.0))
    """
    step = number("step", step, positive=True)
    measured = sorted(_pairs("points", points, top=100), key=lambda point: point[0])
    if not measured:
        raise InputError("points is empty: give at least one (state of charge, kW) pair.")
    full = 100 if measured[-1][0] > 1 else 1
    measured = [(0, measured[0][1]), *measured, (full, measured[-1][1])]
    steps: list[tuple[float, float]] = []
    for (start, start_kw), (end, end_kw) in pairwise(measured):
        pieces = math.ceil((end - start) / full / step - 1e-9)
        starts = np.linspace(start / full, end / full, pieces + 1)[:-1].tolist()
        powers = np.linspace(start_kw, end_kw, pieces + 1).tolist()
        for fraction, (a, b) in zip(starts, pairwise(powers), strict=True):
            # The logarithmic mean keeps the time. A slope to 0 kW would take for ever: use its midpoint.
            kw = (a + b) / 2 if a * b == 0 or math.isclose(a, b) else (a - b) / math.log(a / b)
            if not steps or kw != steps[-1][1]:
                steps.append((fraction, kw))
    return tuple(steps)
