"""Reading files, against pandas and against a solve: python -m benchmarks.reading

Compilation is not counted.
"""

import warnings
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import evlab
from benchmarks.measure import afresh_seconds, seconds, show, warm_seconds
from benchmarks.roads import chicago, solve
from evlab.core.model.geometry import line_text

MOST_TIMES_PANDAS = 10
MOST_OF_A_SOLVE = 0.25
MOST_READS = 5


def grid_arcs(count: int) -> pd.DataFrame:
    """About so many arcs of a square grid, with figures to the decimals that planners' files have."""
    side = round((count / 4) ** 0.5)
    node = np.arange(1, side * side + 1).reshape(side, side)
    first, second = (np.r_[node[:, cut].ravel(), node[cut].ravel()] for cut in (slice(-1), slice(1, None)))
    rng, arcs = np.random.default_rng(0), 2 * len(first)
    length = rng.uniform(0.1, 5, arcs).round(3)
    return pd.DataFrame(
        {
            "source": np.r_[first, second],
            "target": np.r_[second, first],
            "time": (60 * length / rng.choice([30, 50, 80, 100], arcs)).round(3),
            "length": length,
            "capacity": rng.choice([600, 1200, 1800, 3600], arcs),
        }
    )


def tables() -> None:
    million = grid_arcs(1_000_000)
    named = million.assign(**{end: "N" + million[end].astype(str) for end in ("source", "target")})
    rows = []
    with TemporaryDirectory() as folder:
        for ids, arcs in (("numbers", grid_arcs(100_000)), ("numbers", million), ("names", named)):
            arcs.to_csv(path := Path(folder, "arcs.csv"), index=False)
            assert evlab.read_network(path) == evlab.Network(arcs)
            ours, peer = (seconds(partial(read, path), 3) for read in (evlab.read_network, pd.read_csv))
            rows.append(
                {"arcs": len(arcs), "ids": ids, "evlab s": ours, "pandas s": peer, "ratio": ours / peer}
            )
    show(f"A clean CSV file; the aim is a ratio of at most {MOST_TIMES_PANDAS} at a million arcs", rows)


def placing(arcs: int = 200_000, points: int = 100_000) -> None:
    """Chargers strewn over a grid of two-way roads, which are straight or have a shape of six points."""
    roads, rng = grid_arcs(arcs), np.random.default_rng(0)
    side = round(roads["source"].max() ** 0.5)
    cells = np.column_stack(divmod(np.arange(side**2), side))
    at = [8, 48] + 0.02 * (cells + rng.uniform(0, 0.4, cells.shape))
    nodes = pd.DataFrame(at.round(6), columns=["longitude", "latitude"]).assign(node=range(1, side**2 + 1))
    half = roads[: len(roads) // 2]
    bends = np.linspace(*(at[half[end] - 1] for end in ("source", "target")), 6, axis=1)
    bends[:, 1:-1] += rng.normal(0, 0.001, (len(half), 4, 2))
    shapes = [line_text(line[::way]) for way in (1, -1) for line in bends.round(6).tolist()]
    sites = pd.DataFrame(rng.uniform(at.min(0), at.max(0), (points, 2)).round(6), columns=nodes.columns[:2])
    sites = sites.assign(power=rng.choice([22, 50, 150], points), plugs=rng.integers(1, 9, points))
    rows = []
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        paths = {name: Path(folder, f"{name}.csv") for name in ("arcs", "nodes", "sites")}
        nodes.to_csv(paths["nodes"], index=False)
        sites.to_csv(paths["sites"], index=False)
        read = partial(evlab.read_network, paths["arcs"], nodes=paths["nodes"])
        for kind, table in (("straight", roads), ("shaped", roads.assign(geometry=shapes))):
            table.to_csv(paths["arcs"], index=False)
            reading = seconds(read, 3)
            # Each run gets a network of its own, since a network keeps the lines that it has worked out.
            bare = [evlab.Scenario(read()) for _ in range(3)]
            placed = median(seconds(partial(evlab.with_chargers, each, paths["sites"])) for each in bare)
            rows.append({"arcs": kind, "read s": reading, "place s": placed, "ratio": placed / reading})
    show(f"with_chargers, {points:,} points on {len(roads):,} arcs; the aim is at most {MOST_READS}", rows)


def tntp() -> None:
    reading = warm_seconds(chicago)
    solving = afresh_seconds(solve, chicago())
    row = {"read s": reading, "solve s": solving, "ratio": reading / solving}
    show(f"Chicago-Sketch's TNTP files, and its solve to 1e-10; the aim is under {MOST_OF_A_SOLVE}", [row])


if __name__ == "__main__":
    tables()
    placing()
    tntp()
