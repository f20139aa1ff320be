"""Electric fleets with queues, against AequilibraE with no batteries: python -m benchmarks.fleets"""

from functools import partial
from typing import Any

import evlab
from benchmarks import aequilibrae_peer, problems
from benchmarks.measure import show, warm_seconds
from evlab import Scenario, Vehicle

SMALL = Vehicle(40, reserve=2, consumption=0.15, share=0.1, curve=[(0, 50), (0.8, 25)])
MEDIUM = Vehicle(60, reserve=3, consumption=0.18, share=0.1, curve=problems.CURVE)
LARGE = Vehicle(90, reserve=4, consumption=0.24, share=0.1, curve=[(0, 250), (0.4, 150), (0.8, 60)])


def starting_with(km: float, *vehicles: Vehicle) -> list[Vehicle]:
    """The vehicles, setting off with just this much range: trips in a city are short."""
    return [car.replace(initial=car.reserve + km * car.consumption) for car in vehicles]


def massachusetts() -> Scenario:
    roads = problems.tntp("Eastern-Massachusetts", time_unit="h", length_unit="mi")
    return problems.electrified(roads, 20, starting_with(45, SMALL, MEDIUM, LARGE))


def chicago() -> Scenario:
    roads = problems.tntp(
        "Chicago-Sketch", toll_weight=0.02, distance_weight=0.04 / 1.609344, length_unit="mi"
    )
    return problems.electrified(roads, 50, starting_with(22, SMALL, MEDIUM))


def compare(name: str, scenario: Scenario, gap: float) -> list[dict[str, Any]]:
    def solve(optimum: str) -> evlab.Flow:
        return evlab.assign(scenario.replace(), optimum, gap=gap, progress=False)

    theirs = sorted(aequilibrae_peer.solve(scenario, gap)[0] for _ in range(3))[1]
    rows = []
    for optimum in ("user", "system"):
        ours, flow = warm_seconds(partial(solve, optimum), 3), solve(optimum)
        assert flow.converged
        electric = flow.routes.query("vehicle != 'conventional'")
        stopping = electric["flow"][electric["stops"].map(len) > 0]
        rows.append(
            {
                "network": name,
                "optimum": optimum,
                "gap": gap,
                "electric trips that stop": stopping.sum() / electric["flow"].sum(),
                "top utilisation": flow.stations["utilisation"].max(),
                "evlab, s": ours,
                "AequilibraE (user), s": theirs,
                "ratio": theirs / ours,
            }
        )
    return rows


if __name__ == "__main__":
    rows = compare("Eastern-Massachusetts", massachusetts(), 1e-6) + compare(
        "Chicago-Sketch", chicago(), 1e-4
    )
    show("Electric fleets, warm", rows)
