"""Calibration on spoiled demand, and the time to score a long series: python -m benchmarks.calibration [part]

The parts are `speed`, `Anaheim` and `Winnipeg`.
"""

import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

import evlab
from benchmarks.measure import show
from benchmarks.problems import tntp
from evlab import Scenario

SEEDS = 3
HOLD_OUT = 0.3
# The standard deviations of the logarithms of the factors on zones and on pairs, and of the counts' errors.
# Then come the vehicles an hour of local traffic, which the counters see and the demand lacks.
CASES = [(0.3, 0.3, 0.0, 0), (0.5, 0.5, 0.0, 0), (0.3, 0.3, 0.1, 0), (0.3, 0.3, 0.1, 150)]


def spoiled(
    truth: evlab.Flow, seed: int, zones: float, pairs: float, error: float = 0.0, local: float = 0.0
) -> tuple[Scenario, pd.DataFrame]:
    """A demand with random factors, and counts on a quarter of the roads that carry over 50 an hour."""
    scenario, rng = truth.scenario, np.random.default_rng(seed)
    network = scenario.network
    by_origin, by_destination = rng.normal(0, zones, (2, len(network.ids)))
    logs = by_origin[scenario.origins] + by_destination[scenario.destinations]
    flows = scenario.rates * np.exp(logs + rng.normal(0, pairs, len(logs)))
    arcs = pd.DataFrame({"arc": truth.arcs.index, "count": truth.arcs["flow"]})
    roads = network.through[network.tail] & network.through[network.head]
    counts = arcs[roads & (arcs["count"] > 50)].sample(frac=0.25, random_state=rng)
    counts["count"] += local * rng.lognormal(0, 0.5, len(counts))
    counts["count"] *= rng.lognormal(0, error, len(counts))
    return scenario.replace(demand=scenario.demand.assign(flow=flows)), counts


def trial(truth: evlab.Flow, *case: float, seed: int) -> dict[str, float]:
    """On the roads that were held out: the share of counts with a GEH under 5, for the fit and its rivals."""
    scenario, counts = spoiled(truth, seed, *case)
    start = process_time()
    found = evlab.calibrate(scenario, counts, hold_out=HOLD_OUT, seed=seed, progress=False)
    seconds = process_time() - start
    shares = found.held_out.scores.set_index("of")["geh_share"]
    given = found.before.table["geh"][found.table["held_out"].notna()]
    return {
        "held out": len(given),
        "constant": shares["baseline"],
        "neighbours": shares["neighbours"],
        "given": (given < 5).mean(),
        "predicted": shares["model"],
        "fitted": found.geh_after,
        "CPU seconds": seconds,
    }


def calibration(name: str) -> None:
    """Print the mean scores on whole roads that the fit never saw."""
    truth, rows = evlab.assign(tntp(name), "user"), []
    for case in CASES:
        runs = pd.DataFrame([trial(truth, *case, seed=seed) for seed in range(SEEDS)])
        labels = dict(zip(("zones", "pairs", "count error", "local"), case, strict=True))
        rows.append(labels | runs.mean().to_dict() | {"worst predicted": runs["predicted"].min()})
    show(f"{name}: held-out counts with a GEH under 5, over {SEEDS} seeds", rows)


def least_seconds(call: Any) -> float:
    """The least CPU time of three calls."""
    times = []
    for _ in range(3):
        start = process_time()
        call()
        times.append(process_time() - start)
    return min(times)


def speed() -> None:
    """Print the time to read and score a year of hours at 100 places, and that of `pandas.read_csv`."""
    names = [f"Car park {number} on Alder Street" for number in range(100)]
    chargers = [evlab.Charger(at + 1, 50, plugs=2 + at % 3, name=name) for at, name in enumerate(names)]
    roads = evlab.Network([{"source": at, "target": at + 1, "time": 3, "length": 5} for at in range(101)])
    car = evlab.Vehicle(40, consumption=0.2, share=0.01)
    scenario = Scenario(roads, [(0, 101, 100)], [car], chargers, profile=[0.5] * 12 + [1.5] * 12)
    flow = evlab.assign(scenario, "user")
    hours = np.tile(pd.date_range("2023", periods=8760, freq="h").astype(str), 100)
    rng, rows = np.random.default_rng(0), []
    tables = {
        "visits at stations": {"station": np.repeat(names, 8760), "visits": rng.poisson(0.5, len(hours))},
        "counts on arcs": {"arc": np.repeat(range(100), 8760), "count": rng.poisson(100, len(hours))},
    }
    with TemporaryDirectory() as folder:
        path = Path(folder, "year.csv")
        for name, columns in tables.items():
            pd.DataFrame(columns).assign(timestamp=hours).to_csv(path, index=False)
            theirs = least_seconds(lambda: pd.read_csv(path))
            ours = least_seconds(lambda: evlab.validate(flow, path).summary())
            rows.append({"table": name, "pandas": theirs, "validate": ours, "ratio": ours / theirs})
    show("CPU seconds for 876,000 rows; the assignment and compilation are not counted", rows)


def main() -> None:
    """Run the parts that are named, or all."""
    # Some counted arcs carry no trips of a spoiled demand.
    warnings.simplefilter("ignore", evlab.EvlabWarning)
    for part in sys.argv[1:] or ("speed", "Anaheim", "Winnipeg"):
        if part == "speed":
            speed()
        else:
            calibration(part)


if __name__ == "__main__":
    main()
