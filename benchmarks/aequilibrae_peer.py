"""The user optimum of a scenario's roads by AequilibraE's bi-conjugate Frank-Wolfe."""

import os
import warnings

import numpy as np
import pandas as pd

from benchmarks.measure import seconds
from evlab import Scenario

os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("AEQ_SHOW_PROGRESS", "FALSE")


def solve(scenario: Scenario, gap: float) -> tuple[float, np.ndarray]:
    """The seconds that the assignment alone takes to reach the gap on all cores, and its arc flows."""
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    warnings.filterwarnings("ignore", module="aequilibrae")
    network = scenario.network
    zones = np.unique(np.r_[scenario.origins, scenario.destinations, np.flatnonzero(~network.through)])
    links = np.arange(len(network.time)) + 1
    graph = Graph()
    graph.network = pd.DataFrame(
        {
            "link_id": links,
            "a_node": network.tail.astype(np.int64) + 1,
            "b_node": network.head.astype(np.int64) + 1,
            "direction": 1,
            "time": np.maximum(network.time, 1e-9),
            "capacity": network.capacity,
            "b": network.b,
            "power": np.where(network.b == 0, 1, network.power),
            "fixed": scenario.toll_weight * network.toll + scenario.distance_weight * network.length,
        }
    )
    graph.prepare_graph(zones.astype(np.int64) + 1)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(not network.through.all())

    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["cars"], memory_only=True)
    matrix.index[:], matrix.matrices[:] = zones + 1, 0
    cells = np.searchsorted(zones, scenario.origins), np.searchsorted(zones, scenario.destinations), 0
    np.add.at(matrix.matrices, cells, scenario.rates)
    matrix.computational_view(["cars"])

    cars = TrafficClass("cars", graph, matrix)
    if graph.network["fixed"].any():
        cars.set_fixed_cost("fixed")
    assignment = TrafficAssignment()
    assignment.set_classes([cars])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(os.cpu_count())
    assignment.max_iter, assignment.rgap_target = 20_000, gap
    taken = seconds(assignment.execute)
    if assignment.assignment.rgap > gap:
        raise RuntimeError(f"AequilibraE stopped at a gap of {assignment.assignment.rgap:g}.")
    return taken, assignment.results()["PCE_tot"].reindex(links, fill_value=0).to_numpy()
