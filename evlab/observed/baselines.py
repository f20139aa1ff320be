"""What can be said of observations with no model: a constant, the neighbouring counters, or the plugs."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from evlab.core.model import Network
from evlab.core.model.tables import Flags, Floats
from evlab.io.placing.lines import Lines
from evlab.observed.observations import Observations
from evlab.observed.words import BOTH

GOOD_GEH = 5
NEIGHBOURS = 3
LANDMARKS = 64  # nodes whose minutes from the others stand in for coordinates


def geh(modelled: Any, observed: Any) -> Any:
    """The GEH statistic of hourly flows: their difference over the square root of their mean."""
    return np.abs(modelled - observed) / np.sqrt(np.maximum((modelled + observed) / 2, 1e-12))


def good_flows(observed: Any) -> tuple[Any, Any]:
    """The flows between which the GEH is under 5: the roots, in m, of 2 (m − c)² = 25 (m + c)."""
    half = np.sqrt(25 * observed + 6.25**2)
    return observed + 6.25 - half, observed + 6.25 + half


def baselines(seen: Observations, known: Flags) -> pd.DataFrame:
    """For each row, what each baseline gives if it knows only the series `known`. NaN where it has no say.

    `baseline` is the constant of least error, and `geh_baseline` the constant that meets the most counts.
    The others follow the scenario's profile, as the model does.
    """
    series = seen.series
    of = seen.rows["series"].to_numpy()
    observed = seen.rows["observed"].to_numpy()
    level = seen.mean(observed) / np.maximum(seen.mean(seen.factors), 1e-12)
    names = ["baseline", "geh_baseline", "neighbours", "plugs", "population × plugs"]
    guesses = pd.DataFrame(np.nan, series.index, names)
    for (measure, _), own in series.groupby(["measure", "vehicle"], dropna=False):
        if not (taught := known[own.index]).any():
            continue
        values = observed[np.isin(of, own.index[taught])]
        guesses.loc[own.index, "baseline"] = values.mean()
        if measure == "count":
            guesses.loc[own.index, "geh_baseline"] = _best_constant(values)
            guesses.loc[own.index, "neighbours"] = _by_neighbours(seen.scenario.network, own, level, taught)
            continue
        plugs = own["plugs"].to_numpy() ** (measure != "occupancy")
        people = own["population"].fillna(_population(seen.scenario.network, own["tail"].astype(int)))
        for name, size in (("plugs", plugs), ("population × plugs", plugs * people.to_numpy())):
            if np.isfinite(size).all() and np.ptp(size):  # otherwise it is unknown, or the constant again
                scale = np.linalg.lstsq(size[taught, None], level[own.index][taught])[0]
                guesses.loc[own.index, name] = scale * size
    guesses = guesses.dropna(axis=1, how="all").take(of).reset_index(drop=True)
    for name in guesses.columns.intersection(names[2:]):
        guesses[name] *= seen.factors
    return guesses


def _best_constant(counts: Floats) -> float:
    """The flow whose GEH is under 5 for the most counts. It is just inside the range of one of them."""
    low, high = good_flows(np.sort(counts))
    low = np.sort(low)
    tried = np.maximum(np.unique(low), 0) + 1e-6
    return float(tried[np.argmax(np.searchsorted(low, tried) - np.searchsorted(high, tried))])


def _by_neighbours(network: Network, series: pd.DataFrame, level: Floats, known: Flags) -> Any:
    """The median flow each way at the nearest known counters, other than those between the same two nodes."""
    ends = np.sort(series[["tail", "head"]].to_numpy(int), axis=1)
    stretches, stretch = np.unique(ends, axis=0, return_inverse=True)
    ways = 1 + (series["direction"] == BOTH).to_numpy()
    flows = pd.Series(level[series.index] / ways)[known].groupby(stretch.ravel()[known]).mean()
    if len(flows) < 2:
        return np.nan
    points, norm = _points(network, stretches)
    nearest = KDTree(points[flows.index]).query(points, min(NEIGHBOURS + 1, len(flows)), p=norm)[1]
    others = flows.index.to_numpy()[nearest] != np.arange(len(points))[:, None]
    used = others & (others.cumsum(axis=1) <= NEIGHBOURS)
    return ways * np.nanmedian(np.where(used, flows.to_numpy()[nearest], np.nan), axis=1)[stretch.ravel()]


def _points(network: Network, nodes: Any) -> tuple[Floats, float]:
    """The middle of each row of nodes, in a space where near points are near, and the norm of that space."""
    points = np.column_stack([network.x, network.y])
    if np.isfinite(points[nodes]).all():
        return Lines.of(network).space(points)[nodes].mean(axis=1), 2
    # The greatest difference in the minutes from some landmarks is nearly the minutes between two nodes.
    roads = coo_array((network.time + 1e-9, (network.tail, network.head)), [len(points)] * 2)
    landmarks = nodes[:: len(nodes) // LANDMARKS + 1, 0]
    minutes = dijkstra(roads, directed=False, indices=landmarks)
    return np.minimum(minutes.T, 1e9)[nodes].mean(axis=1), np.inf


def _population(network: Network, nodes: pd.Series) -> pd.Series:
    """The population of the nearest node that has one, if the network's nodes have that column."""
    people = pd.to_numeric(
        network.nodes.rename(columns=str).filter(regex="(?i)^population$").stack(), "coerce"
    )
    people = people[people > 0].droplevel(1)
    if people.empty:
        return nodes * np.nan
    points, norm = _points(network, np.r_[nodes, people.index][:, None])
    nearest = KDTree(points[len(nodes) :]).query(points[: len(nodes)], p=norm)[1]
    return pd.Series(people.to_numpy()[nearest], nodes.index)
