"""The forward equations of a queue whose arrivals vary in a cycle (Kolmogorov's, for a birth-death process).

With `p[n]` the chance that a station holds n vehicles, arrivals at rate λ and departures at `μ[n]`,

    dp[n]/dt = λ·p[n − 1] + μ[n + 1]·p[n + 1] − (λ + μ[n])·p[n].

A large station makes these stiff, so they are stepped by Alexander's two-stage implicit Runge-Kutta method
(SIAM Journal on Numerical Analysis 14, 1977). Each stage is a tridiagonal system over the likely states.
"""

import numpy as np

from evlab.core.kernels import kernel, leaf
from evlab.core.model.tables import Floats

GAMMA = 1 - 0.5**0.5  # the method's one coefficient
UNLIKELY = 1e-11  # states at either end with less chance than this are left out
SETTLED = 1e-5  # the relative change from one cycle to the next at which the means are taken as periodic
MOST_WORK = 2e6  # states times steps, after which the cycle in hand is the last


@kernel
def periodic_means(arriving: Floats, leaving: Floats, chance: Floats, values: Floats) -> Floats:
    """By slot of the cycle, the mean of each column of `values`, once the cycle repeats itself.

    Args:
        arriving: By slot, the mean number of arrivals.
        leaving: By state, the mean number of departures in a slot.
        chance: By state, a first guess at its chance. It is overwritten.
        values: By state. The first column must rise with it, and tells when the cycle repeats.
    """
    slots, states = len(arriving), len(chance)
    means, scratch = np.zeros((slots, values.shape[1])), np.zeros((3, states))
    low, high, work, done = 0, states, 0.0, 0
    while True:
        slot = done % slots
        while abs(chance[low]) < UNLIKELY:
            chance[low], low = 0.0, low + 1
        while abs(chance[high - 1]) < UNLIKELY:
            chance[high - 1], high = 0.0, high - 1
        served = 0.0
        for state in range(low, high):
            served += chance[state] * leaving[state]
        # A step is accurate while it moves the distribution by less than about its standard deviation.
        drift, before = abs(arriving[slot] - served), means[slot, 0]
        steps, reach = 1 + int(12 * drift / (high - low)), int(4 + 2 * drift + 4 * np.sqrt(served + drift))
        low, high = max(low - reach, 0), min(high + reach, states)
        means[slot] = 0
        for _ in range(steps):
            _step(arriving[slot], leaving[low:high], GAMMA / steps, chance[low:high], scratch)
            for column in range(values.shape[1]):
                total = 0.0
                for at in range(high - low):
                    total += scratch[2, at] * values[low + at, column]
                means[slot, column] += total / steps
        work, done = work + steps * (high - low), done + 1
        repeats = abs(means[slot, 0] - before) <= SETTLED * before
        if done > slots and (repeats or (work > MOST_WORK and done % slots == 0)):
            return means


@leaf
def _step(arriving: float, leaving: Floats, length: float, chance: Floats, scratch: Floats) -> None:
    """Advance `chance` by `length / GAMMA` of a slot, and leave its mean over that time in `scratch[2]`.

    Nobody arrives in the last state given, or leaves in the first, so the chances keep their sum.
    """
    inverse, stage, mean, last, up = scratch[0], scratch[1], scratch[2], len(chance) - 1, length * arriving
    kept = 1.0  # a pivot of Gaussian elimination less its arrivals, which spares a subtraction
    for state in range(last):
        inverse[state] = 1 / (kept + up)
        kept = 1 + length * leaving[state + 1] * kept * inverse[state]
    inverse[last] = 1 / kept
    for second in range(2):
        carried = 0.0
        for state in range(last + 1):
            known = chance[state] + second * (1 - GAMMA) / GAMMA * (mean[state] - chance[state])
            stage[state] = carried = (known + up * carried) * inverse[state]
        for state in range(last - 1, -1, -1):
            stage[state] += length * leaving[state + 1] * inverse[state] * stage[state + 1]
        for state in range(last + 1):
            mean[state] = (1 - GAMMA) * mean[state] + GAMMA * stage[state] if second else stage[state]
    for state in range(last + 1):
        chance[state] = stage[state]
