"""A congestion law as piecewise polynomials, which compiled code can evaluate and differentiate.

Each piece interpolates the law at Chebyshev points, and is halved until it agrees with the law to about 13
digits (Trefethen, Approximation Theory and Approximation Practice, 2013).
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from evlab.core.errors import InputError
from evlab.core.model.tables import Floats

TERMS = 12
ACCURACY = 1e-13
MOST_PIECES = 5_000
MOST_DIP = 2e-3  # how far, relatively, the slowdown or its marginal cost may fall in all
STEEPEST = 1e60  # a table ends at this slowdown, at a saturation of 2^20, or a hair short of the pole
_POINTS = chebyshev.chebpts2(2 * TERMS + 1)
_FIT = np.linalg.pinv(chebyshev.chebvander(_POINTS, TERMS - 1))
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, TERMS - 1 - k)) for k in range(TERMS)]
)


class Tabulation(NamedTuple):
    """Each row of `pieces` is a lowest and a highest saturation, then coefficients in u from −1 to 1."""

    pieces: Floats
    dips: bool  # whether the slowdown or its marginal cost falls anywhere, so that no objective is convex

    def integral(self, ratio: Any) -> Any:
        """The integral of the slowdown from 0 to `ratio`."""
        low, high = self.pieces[:, :2].T
        primitive = polynomial.polyint(self.pieces[:, 2:].T * (high - low) / 2, lbnd=-1)
        before = np.append(0, primitive.sum(axis=0).cumsum())
        row = np.searchsorted(high, ratio).clip(max=len(high) - 1)
        u = np.clip(2 * (ratio - low[row]) / (high - low)[row] - 1, -1, 1)
        return before[row] + polynomial.polyval(u, primitive[:, row], tensor=False)


def evaluated(function: Callable[[Any], Any], ratio: Floats) -> Floats:
    """A user's function on an array, one number at a time if it was not written for arrays."""
    with np.errstate(all="ignore"):
        try:
            return np.broadcast_to(np.asarray(function(ratio), float), ratio.shape)
        except (TypeError, ValueError):
            return np.reshape([float(function(each)) for each in ratio.ravel().tolist()], ratio.shape)


def tabulate(slowdown: Callable[[Floats], Any], pole: float) -> Tabulation:
    """The table of a law, refusing one that is far from convex."""
    edges = np.append(0, 2.0 ** np.arange(-3, 21)) if math.isinf(pole) else pole * (1 - 0.5 ** np.arange(41))
    spans = list(pairwise(edges.tolist()))[::-1]
    pieces: list[list[float]] = []
    samples: list[tuple[Floats, Floats]] = []
    dip = 0.0
    while spans:
        low, high = spans.pop()
        ratio = low + (high - low) * (_POINTS + 1) / 2
        values = _values(slowdown, ratio)
        if values.max() > STEEPEST and pieces and samples[-1][1].max() > math.sqrt(STEEPEST):
            break
        series = _FIT @ np.minimum(values, 2 * STEEPEST)
        error = np.abs(chebyshev.chebval(_POINTS, series) - values).max()
        # Rounding a saturation by one bit moves a steep law by more than ACCURACY.
        noise = 1e-15 * high * np.ptp(np.minimum(values, STEEPEST)) / (high - low)
        if error > ACCURACY * values.min() + noise and high - low > 1e-13 * max(high, 1):
            spans += [((low + high) / 2, high), (low, (low + high) / 2)]
            continue
        samples.append((ratio, values))
        pieces.append([low, high, *series @ _TO_POWERS])
        jumps = high - low < 1e-9 * high < 0.999e-9 * pole and values.max() > 1.0001 * values.min()
        if jumps or len(pieces) > MOST_PIECES or not values.max() <= min(STEEPEST, 1e3 * values.min()):
            raise InputError(
                f"The law jumps or is too rough near a saturation of {high:.6g}. If traffic stands still "
                f"there, say so with pole={high:.6g}."
            )
        dip = _add_dips(dip, *(np.concatenate(part) for part in zip(*samples[-2:], strict=True)))
    return Tabulation(np.array(pieces), dip > 0)


def _values(slowdown: Callable[[Floats], Any], ratio: Floats) -> Floats:
    """The law at these saturations, infinite wherever it is not a positive number but was so before."""
    try:
        values = evaluated(slowdown, ratio)
    except ArithmeticError:
        values = np.full(len(ratio), np.inf)
        values[0] = 1 if ratio[0] == 0 else np.inf
    except Exception as error:
        raise InputError(
            f"The law fails between the saturations {ratio[0]:.6g} and {ratio[-1]:.6g} with {error!r}. "
            "It must take a saturation and return a number. If traffic stands still there, give a pole."
        ) from error
    if ratio[0] == 0 and not 0 < values[0] < np.inf:
        raise InputError(f"A law's slowdown on an empty road must be above 0, usually 1, not {values[0]}.")
    return np.where(values > 0, values, np.inf)


def _add_dips(dip: float, ratio: Floats, values: Floats) -> float:
    """Add how far the law falls short of convexity in the last of these pieces, and refuse too much.

    The user objective is convex if the slowdown never falls, and the system's if r × slowdown is convex too.
    """
    distinct = np.append(True, np.diff(ratio) > 0)
    ratio, values = ratio[distinct], values[distinct]
    slope = np.diff(ratio * values) / np.diff(ratio)
    noise = 1e-12 * ratio[1:] * (values[1:] + ratio[1:] * np.abs(slope)) / np.diff(ratio)
    faults = {
        "its slowdown must never fall, but falls": (values, 1e-11 * values[1:]),
        "saturation × slowdown must be convex, but bends down": (slope, noise[1:] + noise[:-1]),
    }
    last = slice(1 - len(_POINTS), None)
    for fault, (rising, rounding) in faults.items():
        falls = np.where(np.diff(rising) < -rounding, -np.diff(rising) / abs(rising[:-1]), 0)[last]
        dip += falls.sum()
        if dip > MOST_DIP:
            where = ratio[-1 - len(falls) + (falls > 0).argmax()]
            raise InputError(f"The law is not convex enough: {fault} at a saturation of {where:.6g}.")
    return dip
