"""Calibration on spoiled demand: python -m benchmarks.calibration"""

import warnings
from copy import deepcopy
from functools import partial
from time import perf_counter

import numpy as np
import pandas as pd

import evlab
from benchmarks.measure import afresh_seconds, show
from benchmarks.problems import tntp
from evlab import Scenario

SEEDS = 5
# The standard deviations of the logarithms of the factors on zones and on pairs, and of the counts' errors.
CASES = [(0.2, 0.2, 0.0), (0.3, 0.3, 0.0), (0.2, 0.5, 0.0), (0.5, 0.5, 0.0), (0.3, 0.3, 0.1)]


def spoiled(
    truth: evlab.Flow, seed: int, zones: float, pairs: float, error: float = 0.0
) -> tuple[Scenario, pd.DataFrame, pd.DataFrame]:
    """A demand with random factors, counts on a quarter of the arcs, and the other arcs over 50 an hour."""
    scenario, rng = truth.scenario, np.random.default_rng(seed)
    by_origin, by_destination = rng.normal(0, zones, (2, len(scenario.network.ids)))
    logs = by_origin[scenario.origins] + by_destination[scenario.destinations]
    flows = scenario.rates * np.exp(logs + rng.normal(0, pairs, len(logs)))
    arcs = pd.DataFrame({"arc": truth.arcs.index, "count": truth.arcs["flow"]})
    counts = arcs.sample(frac=0.25, random_state=rng)
    counts["count"] *= rng.lognormal(0, error, len(counts))
    others = arcs.drop(counts.index).query("count > 50")
    return scenario.replace(demand=scenario.demand.assign(flow=flows)), counts, others


def trial(truth: evlab.Flow, *case: float, seed: int) -> dict[str, float]:
    """The share of uncounted arcs with a GEH under 5, before and after, and the seconds that the fit took."""
    scenario, counts, others = spoiled(truth, seed, *case)
    start = perf_counter()
    found = evlab.calibrate(deepcopy(scenario), counts, progress=False)
    seconds, flows = perf_counter() - start, (evlab.assign(scenario, "user"), found.flow)
    before, after = (evlab.validate(flow, others).geh_share for flow in flows)
    return {"before": before, "after": after, "seconds": seconds}


def main() -> None:
    """Print the fit on arcs that were not counted, and its time in assignments to a gap of 1e-8."""
    # Some counted arcs carry no trips of a spoiled demand.
    warnings.simplefilter("ignore", evlab.EvlabWarning)
    for name in ("Anaheim", "Winnipeg"):
        truth, rows = evlab.assign(tntp(name), "user"), []
        one = afresh_seconds(partial(evlab.assign, optimum="user"), truth.scenario)
        for case in CASES:
            runs = pd.DataFrame([trial(truth, *case, seed=seed) for seed in range(SEEDS)])
            rows.append(
                dict(zip(("zones", "pairs", "count error"), case, strict=True))
                | {
                    "before": runs["before"].mean(),
                    "after": runs["after"].mean(),
                    "worst": runs["after"].min(),
                }
                | {"assignments": runs["seconds"].median() / one, "most": runs["seconds"].max() / one}
            )
        show(f"{name}: uncounted arcs with a GEH under 5, over {SEEDS} seeds", rows)


if __name__ == "__main__":
    main()
