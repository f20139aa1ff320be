"""Reading files, against pandas and against a solve: python -m benchmarks.reading

Compilation is not counted.
"""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import evlab
from benchmarks.measure import afresh_seconds, seconds, show, warm_seconds
from benchmarks.roads import chicago, solve

MOST_TIMES_PANDAS = 10
MOST_OF_A_SOLVE = 0.25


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


def tntp() -> None:
    reading = warm_seconds(chicago)
    solving = afresh_seconds(solve, chicago())
    row = {"read s": reading, "solve s": solving, "ratio": reading / solving}
    show(f"Chicago-Sketch's TNTP files, and its solve to 1e-10; the aim is under {MOST_OF_A_SOLVE}", [row])


if __name__ == "__main__":
    tables()
    tntp()
