"""The M/M/c queue at a station."""

import math

from scipy.special import gammaincc, gammaln


def queue_length(load: float, plugs: float) -> float:
    """Mean number of vehicles waiting (Erlang C), where `load` is the mean number of busy plugs."""
    if load <= 0 or math.isinf(plugs):
        return 0.0
    if load >= plugs:
        return math.inf
    blocked = math.exp(plugs * math.log(load) - load - gammaln(plugs + 1)) / gammaincc(plugs + 1, load)
    must_wait = plugs * blocked / (plugs - load + load * blocked)
    return float(must_wait * load / (plugs - load))
