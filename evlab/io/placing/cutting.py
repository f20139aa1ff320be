"""Cutting arcs, so that something can stand part of the way along a road."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.model import Network
from evlab.core.model.tables import Floats
from evlab.io.placing.lines import Lines

SHARED_OUT = ("time", "length", "energy", "reference_energy", "toll", "rise")
AT_CUT = "starts_at_cut"  # the column of arcs by which `Network.roads` knows the pieces of one arc
_SLIVER = 1e-6  # a vertex that is this near to a cut is the cut


def cut_arcs(
    network: Network,
    arcs: Any,
    parts: Any,
    *,
    names: Any = None,
    together: float = 0.0,
    opposite: Any = None,
) -> tuple[Network, list[Any]]:
    """The network with a node at a part, from 0 to 1, of each of these arcs; and those nodes.

    New nodes follow the old, and an arc's pieces take its place. Each has the arc's capacity and a share of
    its time, so totals hold at any flow, and `road` says which of the user's arcs it is part of.

    Args:
        names: A name for each node, which a new one takes unless an old one has it.
        together: Cuts that are within this many km of one another, or of the arc's end, share a node.
        opposite: For each arc, the one that shares its new nodes, or -1. By default it is the arc that runs
            back along the same line.
    """
    lines, arcs, parts = Lines.of(network), np.asarray(arcs, int), np.asarray(parts, float)
    opposite = lines.opposite if opposite is None else opposite
    back = (opposite[arcs] >= 0) & (opposite[arcs] < arcs)
    arcs, parts = np.where(back, opposite[arcs], arcs), np.where(back, 1 - parts, parts)
    km = np.where(network.length > 0, network.length, lines.span * network.geographic)
    near = 1e-9 + together / np.where(km > 0, km, np.inf)[arcs]
    at = np.where(parts < 0.5, network.tail[arcs], network.head[arcs]).astype(int)
    inner = np.flatnonzero(np.minimum(parts, 1 - parts) > near)
    if inner.size:
        inner = inner[np.lexsort((parts[inner], arcs[inner]))]
        leads = _leaders(arcs[inner], parts[inner], near[inner])
        at[inner], new = len(network.ids) + leads.cumsum() - 1, inner[leads]
        named = [] if names is None else np.asarray(names, object)[new].tolist()
        nodes = _with_nodes(lines, arcs[new], parts[new], named)
        pieces = _pieces(lines, nodes, arcs[new], parts[new], opposite[arcs[new]])
        network = network.replace(arcs=pieces, nodes=nodes, geographic=network.geographic)
    return network, [network.ids[node] for node in at.tolist()]


def with_cuts_marked(arcs: pd.DataFrame, nodes: Any) -> pd.DataFrame:
    """Saved arcs with the column `AT_CUT`, if their `road` is an earlier release's record of cuts.

    Such a record counts up from 0. The pieces of an arc follow one another through nodes that are listed
    after all the others. A user's own column, which may number the two directions of each road, does not.
    """
    at_cut = arcs["road"].duplicated()
    source, target = (pd.Index(nodes["node"]).get_indexer(arcs[end]) for end in ("source", "target"))
    before = np.roll(target, 1)
    counted = (arcs["road"] == (~at_cut).cumsum() - 1).all()
    joined = (source == before)[at_cut].all()
    onward = (target != np.roll(source, 1))[at_cut].any()
    if counted and joined and onward and source[at_cut].min() > np.maximum(source, before)[~at_cut].max():
        return arcs.assign(**{AT_CUT: at_cut})
    return arcs


def _leaders(arcs: Any, parts: Floats, near: Floats) -> Any:
    """Which of these sorted cuts get a node. Each of the others is near the last that did."""
    apart = np.append(True, (np.diff(arcs) > 0) | (np.diff(parts) > near[1:]))
    stretch = (parts - parts[apart][apart.cumsum() - 1]) // near  # or a row of close cuts could have no end
    return apart | (np.diff(stretch, prepend=0) != 0)


def _with_nodes(lines: Lines, arcs: Any, parts: Floats, names: list[str | None]) -> pd.DataFrame:
    """The table of nodes, with one more for each cut."""
    network, nodes = lines.network, lines.network.nodes
    added = pd.DataFrame(lines.at(lines.start[arcs] + parts * lines.span[arcs]), columns=["x", "y"])
    added = added.assign(node=_new_ids(network, arcs), through=True)
    if "region" in nodes:
        added["region"] = nodes["region"].to_numpy()[
            np.where(parts < 0.5, network.tail[arcs], network.head[arcs])
        ]
    added = added[added.columns.intersection(nodes.columns)]
    if any(names):  # a station that is named after its town must not make the town's name ambiguous
        taken = {*network.ids, *nodes.get("name", ())}
        added["name"] = [None if name in taken else name for name in names]
    return pd.concat([nodes, added], ignore_index=True)


def _new_ids(network: Network, arcs: Any) -> Sequence[Any]:
    """The next numbers, or among named nodes such ids as `Alder-Birch 1`."""
    ids: tuple[Any, ...] = network.ids
    if all(isinstance(node, int) for node in ids):
        return range(max(ids) + 1, max(ids) + 1 + len(arcs))
    taken, steps, new = set(ids), Counter[int](), []
    for arc, tail, head in zip(
        *(each.tolist() for each in (arcs, network.tail[arcs], network.head[arcs])), strict=True
    ):
        steps[arc] += 1
        name = f"{ids[tail]}-{ids[head]} {steps[arc]}"
        while name in taken:
            name += "'"
        taken.add(name)
        new.append(name)
    return new


def _pieces(lines: Lines, nodes: pd.DataFrame, arcs: Any, parts: Floats, backs: Any) -> pd.DataFrame:
    """The table of arcs, with these arcs and their opposites cut at the last nodes."""
    network, table, both = lines.network, lines.network.arcs, backs >= 0
    new = len(network.ids) + np.arange(len(arcs))
    # A piece starts at each arc's tail and at each cut, and ends where the next piece of its arc starts.
    arc = np.r_[np.arange(len(table)), arcs, backs[both]]
    start = np.r_[np.zeros(len(table)), parts, 1 - parts[both]]
    order = np.argsort(arc + start / 2, kind="stable")
    arc, start, source = arc[order], start[order], np.r_[network.tail, new, new[both]][order]
    last = np.append(arc[1:] != arc[:-1], True)
    end, target = (
        np.where(last, 1, np.roll(start, -1)),
        np.where(last, network.head[arc], np.roll(source, -1)),
    )

    if (rise := network.rise()).any():  # or the new nodes, which have no elevation, would change the climbs
        table["rise"] = rise
    if not np.array_equal(table.get("road"), network.roads):  # a column of the user's has this name
        table = table.rename(columns={"road": "road (own)"})
    table = table.assign(road=network.roads).iloc[arc].reset_index(drop=True)
    table[AT_CUT] = table["road"].duplicated()
    for name in table.select_dtypes("number").columns.intersection(SHARED_OUT):
        table[name] = table[name] * (end - start)
    table["source"], table["target"] = (nodes["node"].array.take(ends) for ends in (source, target))
    if "geometry" in table:
        shapes, cut = table["geometry"].to_numpy(object, copy=True), (start > 0) | ~last
        shapes[cut], cut = None, cut & lines.drawn[arc]
        marks = (lines.start[arc[cut]] + part[cut] * lines.span[arc[cut]] for part in (start, end))
        shapes[cut] = _shapes(lines, *marks)
        table["geometry"] = shapes
    return table


def _shapes(lines: Lines, starts: Floats, ends: Floats) -> list[str]:
    """The WKT of the lines between pairs of marks."""
    texts, at = lines.texts.tolist(), (lines.at(marks).T.tolist() for marks in (starts, ends))
    inner = (np.searchsorted(lines.marks, marks).tolist() for marks in (starts + _SLIVER, ends - _SLIVER))
    pieces = zip(
        *(map("%.10g %.10g".__mod__, zip(*points, strict=True)) for points in at), *inner, strict=True
    )
    return [f"LINESTRING ({', '.join([first, *texts[a:b], last])})" for first, last, a, b in pieces]
