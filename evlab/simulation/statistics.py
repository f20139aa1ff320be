"""Confidence intervals and percentiles, from what the replications of a run added up."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from evlab.core.model.tables import Floats
from evlab.simulation.kernels.state import BIN_MINUTES, BINS_AN_E, WAIT_BINS


def margin(means: Any) -> Any:
    """Half the width of the 95% Student interval, from the means of replications."""
    return stdtrit(means.count() - 1, 0.975) * means.sem()


def ratio_and_margin(sums: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The ratio of two totals over replications, the first axis, and its 95% margin by the delta method."""
    replications = len(sums)
    with np.errstate(all="ignore"):
        ratio = sums.sum(axis=0) / counts.sum(axis=0)
        variance = ((sums - ratio * counts) ** 2).sum(axis=0) / (replications - 1) / replications
        return ratio, stdtrit(replications - 1, 0.975) * np.sqrt(variance) / counts.mean(axis=0)


def wait_percentile(bins: Any, longest: Floats) -> Floats:
    """The 95th percentile of waits, from counts along the last axis in bins that are 8% wide."""
    edges = BIN_MINUTES * np.expm1(np.maximum(np.arange(WAIT_BINS + 1) - 1, 0) / BINS_AN_E)
    edges[-1] = np.inf
    below = bins.cumsum(axis=-1, dtype=bins.dtype)
    rank = 0.95 * below[..., -1:]
    place = (below < rank).sum(axis=-1, keepdims=True)
    with np.errstate(all="ignore"):
        above = (np.take_along_axis(below, place, -1) - rank) / np.take_along_axis(bins, place, -1)
    low, high = edges[place], np.minimum(edges[place + 1], longest[..., None])
    return (high - above * (high - low))[..., 0]
