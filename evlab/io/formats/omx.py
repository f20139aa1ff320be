"""Open Matrix (OMX) files, through h5py: matrices under /data, and the zones' ids under /lookup."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, did_you_mean, listing
from evlab.core.model import Network
from evlab.io.demand.zones import zone_nodes
from evlab.io.files import existing, warn
from evlab.io.formats.extras import needing_geo
from evlab.io.options import TEXT_OPTIONS, Options
from evlab.io.tables.cells import cell_of
from evlab.io.tables.columns import NODES
from evlab.io.tables.table import Table

SUFFIXES = (".omx",)
MOST_BYTES, MOST_ZONES, MOST_PAIRS = 16 * 2**30, 20_000, 10_000_000
_CELLS_AT_ONCE = 2**22


def read_omx(
    path: Path,
    network: Network | None,
    options: Options,
    *,
    matrix: str | None = None,
    mapping: str | None = None,
) -> pd.DataFrame:
    """The cells above 0 of one matrix, as demand.

    Args:
        matrix: Its name, if the file holds several.
        mapping: The lookup that gives each zone's node, if the file holds several.
    """
    options.refuse(TEXT_OPTIONS, "an OMX file")
    with needing_geo(path):
        import h5py
    try:
        with h5py.File(existing(path, MOST_BYTES), "r") as file:
            matrices = _arrays(file, "data", 2)
            if not matrices:
                raise InputError(f"{path} holds no matrix under /data, as an OMX file does.")
            matrix = _chosen(path, "matrix", matrix, list(matrices))
            name, cells = f"{path}, matrix {matrix!r}", matrices[matrix]
            origins, destinations, flows = _pairs(name, cells)
            lookups = {key: ids for key, ids in _arrays(file, "lookup", 1).items() if len(ids) == len(cells)}
            if lookups or mapping is not None:
                mapping = _chosen(path, "mapping", mapping, list(lookups))
                name, labels = f"{path}, mapping {mapping!r}", lookups[mapping][:].tolist()
            else:
                warn(f"{path} has no zone mapping, so its zones are taken as nodes 1 to {len(cells):,}.")
                labels = list(range(1, len(cells) + 1))
    except (OSError, KeyError, TypeError) as error:
        raise InputError(f"{path} cannot be read as OMX: {error}.") from None
    used, ends = np.unique([origins, destinations], return_inverse=True)
    column = [_cell(labels[zone]) for zone in used]
    zones = Table(name, NODES, ["node"], [column], [f"zone {zone + 1}" for zone in used])
    nodes = zones.ids("node") if network is None else zone_nodes(zones, ("node",), network)["node"]
    origins, destinations = pd.Series(nodes).to_numpy()[ends.reshape(2, -1)]
    return pd.DataFrame({"origin": origins, "destination": destinations, "flow": flows})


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


def _chosen(path: Path, option: str, given: str | None, names: list[str]) -> str:
    if given is None and len(names) == 1:
        return names[0]
    found = [name for name in names if name == str(given)]
    found = found or [name for name in names if name.lower() == str(given).lower()]
    if given is not None and len(found) == 1:
        return found[0]
    held = listing(list(map(repr, names)), 40) or "none"
    if given is None:
        raise InputError(
            f"{path} holds more than one {option}: {held}. Give one, as in {option}={names[0]!r}."
        )
    raise InputError(f"{path} has no {option} {given!r}, but has {held}.{did_you_mean(given, names)}")


def _pairs(name: str, cells: Any) -> list[Any]:
    """The row, the column and the value of each cell above 0. NaN and the matrix's own NA are no demand."""
    zones, across = cells.shape
    if zones > MOST_ZONES:
        raise InputError(f"{name} has {zones:,} zones, above the limit of {MOST_ZONES:,}.")
    if zones != across or not zones or cells.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a square of numbers, not {zones:,} by {across:,} of {cells.dtype}.")
    if "SKIM" in str(cells.attrs.get("MATRIXTYPE", "")):
        warn(f"{name} is marked as a skim, of times or costs, but is read as trips. Check the matrix.")
    missing = pd.to_numeric(np.ravel(cells.attrs.get("NA", [])), errors="coerce")
    found, count, rows = [], 0, _CELLS_AT_ONCE // zones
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
