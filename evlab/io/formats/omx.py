"""Open Matrix (OMX) files, through h5py: matrices under /data, and the zones' ids under /lookup."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model import Network
from evlab.io.demand.trips import by_vehicle, hours_in, period_of, zone_nodes
from evlab.io.files import existing, note, warn
from evlab.io.formats.extras import needing_geo
from evlab.io.options import TEXT_OPTIONS, Options
from evlab.io.tables.cells import cell_of
from evlab.io.tables.columns import NODES, one_named
from evlab.io.tables.table import Table

SUFFIXES = (".omx",)
MOST_BYTES, MOST_ZONES, MOST_PAIRS = 16 * 2**30, 20_000, 10_000_000
_CELLS_AT_ONCE = 2**22


def read_omx(
    path: Path, network: Network | None, options: Options, *, matrix: Any = None, mapping: Any = None
) -> pd.DataFrame:
    """The cells above 0 of a matrix, as demand.

    Args:
        matrix: Its name, if the file holds several; or a name for each type of vehicle.
        mapping: The lookup that gives each zone's node, if the file holds several; or two, for the rows and
            for the columns.
    """
    if isinstance(matrix, Mapping):
        return by_vehicle(matrix, lambda each: read_omx(path, network, options, matrix=each, mapping=mapping))
    options.refuse(TEXT_OPTIONS, "an OMX file")
    with needing_geo(path):
        import h5py
    try:
        with h5py.File(existing(path, MOST_BYTES), "r") as file:
            if not (matrices := _arrays(file, "data", 2)):
                raise InputError(f"{path} holds no matrix under /data, as an OMX file does.")
            matrix = one_named(path, "matrix", matrix, list(matrices))
            name, cells = f"{path}, matrix {matrix!r}", matrices[matrix]
            *ends, flows = _pairs(name, cells)
            lookups = _lookups(path, _arrays(file, "lookup", 1), cells.shape, mapping)
    except (OSError, KeyError, TypeError) as error:
        raise InputError(f"{path} cannot be read as OMX: {error}.") from None
    # Only the zones that have trips need a node. Those of both ends are looked up together.
    labels = [*lookups[0][1], *lookups[1][1]]
    used, inverse = np.unique([ends[0], len(lookups[0][1]) + ends[1]], return_inverse=True)
    places = [f"mapping {lookup!r}, zone {zone + 1}" for lookup, ids in lookups for zone in range(len(ids))]
    zones = Table(str(path), NODES, ["node"], [[_cell(labels[z]) for z in used]], [places[z] for z in used])
    nodes = zones.ids("node") if network is None else zone_nodes(zones, ("node",), network)["node"]
    origins, destinations = pd.Series(nodes).to_numpy()[inverse.reshape(2, -1)]
    note(f"{name}: {len(flows):,} pairs, with zones from {lookups[0][0]!r} to {lookups[1][0]!r}.")
    flows /= hours_in(period_of(name, matrix, options) or 1)
    return pd.DataFrame({"origin": origins, "destination": destinations, "flow": flows})


def _lookups(path: Path, arrays: dict[str, Any], shape: Any, mapping: Any) -> list[tuple[str, list[Any]]]:
    """The name and the labels of the lookup for the rows, and of that for the columns.

    The attribute DIM keeps a lookup to the rows (0) or the columns (1). R's omxr writes "row" and "col".
    """
    if not arrays and mapping is None and shape[0] == shape[1]:
        warn(f"{path} has no zone mapping, so its zones are taken as nodes 1 to {shape[0]:,}.")
        return [("1, 2, 3...", list(range(1, shape[0] + 1)))] * 2
    given = mapping if isinstance(mapping, list | tuple) else [] if mapping is None else [mapping]
    given = [one_named(path, "mapping", each, list(arrays)) for each in given]
    marks = {name: _cell(np.ravel(ids.attrs.get("DIM", ""))[0]).lower()[:1] for name, ids in arrays.items()}
    chosen = []
    for axis, (side, other) in enumerate((("rows", ("1", "c")), ("columns", ("0", "r")))):
        if not (fit := [n for n, ids in arrays.items() if len(ids) == shape[axis] and marks[n] not in other]):
            raise InputError(f"{path} has no lookup for its {side}, so their zones are unknown. Add one.")
        named = [name for name in given if name in fit] or [None]
        chosen.append(one_named(path, "mapping", named[-axis], fit))
    for name in {*given} - {*chosen}:
        raise InputError(f"{path}: the mapping {name!r} fits neither the rows nor the columns. Remove it.")
    return [(name, arrays[name][:].tolist()) for name in chosen]


def _cell(label: Any) -> str:
    return label.decode(errors="replace").strip() if isinstance(label, bytes) else cell_of(label)


def _arrays(file: Any, group: str, dimensions: int) -> dict[str, Any]:
    """The arrays of a group that are stored in the file itself. No link to another file is followed."""
    import h5py

    def own(parent: Any, name: str, kind: type) -> bool:
        return isinstance(parent.get(name, getlink=True), h5py.HardLink) and isinstance(parent[name], kind)

    parent = file[group] if own(file, group, h5py.Group) else {}
    arrays = {name: parent[name] for name in parent if own(parent, name, h5py.Dataset)}
    return {n: a for n, a in arrays.items() if a.ndim == dimensions and not (a.is_virtual or a.external)}


def _pairs(name: str, cells: Any) -> list[Any]:
    """The row, the column and the value of each cell above 0. NaN and the matrix's own NA are no demand."""
    zones, across = cells.shape
    if max(zones, across) > MOST_ZONES:
        raise InputError(f"{name} has {max(zones, across):,} zones, above the limit of {MOST_ZONES:,}.")
    if not zones * across or cells.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a table of numbers, not {zones:,} by {across:,} of {cells.dtype}.")
    if "SKIM" in str(cells.attrs.get("MATRIXTYPE", "")):
        warn(f"{name} is marked as a skim, of times or costs, but is read as trips. Check the matrix.")
    missing = pd.to_numeric(np.ravel(cells.attrs.get("NA", [])), errors="coerce")
    found, count, rows = [], 0, _CELLS_AT_ONCE // across
    for top in range(0, zones, rows):
        block = cells[top : top + rows]
        row, column = np.nonzero((block != 0) & ~np.isnan(block) & ~np.isin(block, missing))
        flows = block[row, column].astype(float)
        for at in np.flatnonzero((flows < 0) | np.isinf(flows))[:1]:
            place = f"row {top + row[at] + 1}, column {column[at] + 1}"
            raise InputError(f"{name}, {place} is {flows[at]:g}, but must be a finite number, 0 or more.")
        if (count := count + len(flows)) > MOST_PAIRS:
            raise InputError(f"{name} has trips for more than {MOST_PAIRS:,} pairs, which is the limit.")
        found.append((top + row, column, flows))
    return [np.concatenate(part) for part in zip(*found, strict=True)]
