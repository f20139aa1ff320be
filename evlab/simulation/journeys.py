"""The table of a simulation's single vehicles."""

from typing import Any

import numpy as np
import pandas as pd

from evlab.core.kernels.heap import Records
from evlab.core.model import Network
from evlab.core.solvers.trips import trips_of
from evlab.simulation.kernels.state import ARRIVED, JOURNEY
from evlab.simulation.tally import Tally

REASONS = ["", "no feasible plan", "no road", "out of charge", "turned away"]  # by fate


def journeys_of(tally: Tally, logs: list[tuple[Records, Records]], fields: dict[str, str]) -> pd.DataFrame:
    """A row for each vehicle in these logs. `fields` names the field that holds each part of its time."""
    scenario, settings, policy = tally.policy.scenario, tally.settings, tally.policy
    logs = [(log.take(log["departure"].argsort()), links) for log, links in logs]
    rows = np.concatenate([np.empty(0, JOURNEY), *(log for log, _ in logs)])
    paths = [_paths(scenario.network, links, log["path"]) for log, links in logs]
    stream, stranded = rows["stream"], rows["fate"] != ARRIVED
    electric = policy.streams["electric"][stream]
    on_battery = electric & ~rows["unserved"]
    parts = {name: rows[own] for name, own in fields.items()}
    frame = trips_of(scenario).table(scenario, policy.trip[stream])
    frame.insert(0, "replication", np.repeat(np.arange(len(logs)), [len(log) for log, _ in logs]))
    return frame.assign(
        departure=rows["departure"] + (0 if settings.days else settings.warmup),
        initial=np.where(electric, rows["initial"], np.nan),
        time=np.where(stranded, np.nan, sum(parts.values())),
        **parts,
        weight=np.where(policy.passing[stream], 1 / settings.sample, 1.0),
        stops=rows["stops"].astype(int),
        path=np.concatenate([np.empty(0, object), *paths]),
        stranded=stranded,
        unserved=rows["unserved"] & ~stranded,
        turned_away=rows["refusals"].astype(int),
        charged=np.where(on_battery | (rows["stops"] > 0), rows["charged"], np.nan),
        lowest=np.where(on_battery, rows["lowest"], np.nan),
        final=np.where(on_battery, rows["level"], np.nan),
        **{"diverted": rows["diverted"] & ~rows["unserved"]} if settings.policy == "divert" else {},
        reason=np.array(REASONS, object)[rows["fate"]],
    )


def _paths(network: Network, links: Records, ends: Any) -> Any:
    """For each of these links of a prefix tree, the nodes from its root, as a tuple."""
    parent, nodes = links["parent"].tolist(), len(network.ids)
    node = np.append(np.arange(nodes), network.head[links["arc"][nodes:]]).tolist()
    distinct, which = np.unique(ends, return_inverse=True)
    paths = np.empty(len(distinct), object)
    for row, link in enumerate(distinct.tolist()):
        backward = []
        while link >= 0:
            backward.append(network.ids[node[link]])
            link = parent[link]
        paths[row] = tuple(reversed(backward))
    return paths[which]
