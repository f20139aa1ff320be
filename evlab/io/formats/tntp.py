"""TNTP net, trips, node and flow files, as in the Transportation Networks for Research collection."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, listing
from evlab.core.model import Network, Scenario
from evlab.core.model.geometry import fits_globe
from evlab.io import plausibility
from evlab.io.demand.trips import demand_frame
from evlab.io.files import Location, as_path, blaming, read_text, warn
from evlab.io.formats.geojson import read_points
from evlab.io.options import NETWORK_OPTIONS, Options
from evlab.io.tables.columns import ARCS_1, DEMAND, NODES, Schema, key
from evlab.io.tables.fast_path import Parsed, parsed_columns
from evlab.io.tables.reading import FEWEST_QUICK_ROWS, refuse_size
from evlab.io.tables.table import Table

Lines = list[tuple[int, str]]
_STANDARD = ["source", "target", "capacity", "length", "time", "b", "power", "speed", "toll", "link_type"]
_FLOWS = Schema(
    "flows",
    ["source", "target", "flow"],
    source=ARCS_1.columns["source"],
    target=ARCS_1.columns["target"],
    flow="number volume",
    cost="number",
)
_TRIPS = ["origin", "destination", "trips"]
_ROW_ENDS = bytes.maketrans(b";", b"\n")
_PREAMBLE = 2**16
_PHRASES = re.compile(r"(?i)\b(?:\w+ node|free flow time|speed limit|link type)\b")


def read_tntp(
    net: Location,
    trips: Location | None = None,
    *,
    nodes: Location | None = None,
    toll_weight: float = 0.0,
    distance_weight: float = 0.0,
    time_unit: str | float | None = None,
    length_unit: str | float | None = None,
) -> Scenario:
    """A scenario from TNTP files, with arcs in file order.

    Args:
        net: The links. Nodes below its `FIRST THRU NODE` are closed to through traffic.
        trips: The trip table. Trips within a zone are kept.
        nodes: Coordinates, as a TNTP node file or GeoJSON points.
        toll_weight: Minutes that one unit of toll is worth.
        distance_weight: Minutes that one unit of length is worth, after any conversion to km.
        time_unit: The unit of the file's times, such as "h" or "0.01 h". By default they stay as they are.
        length_unit: The unit of the file's lengths, such as "mi". By default they stay as they are.

    Returns:
        A scenario with no vehicle types and no chargers, named after the net file.

    Raises:
        InputError: A row of a file is faulty, or a unit is unknown.
    """
    path = as_path(net)
    table = None if trips is None else trips_table(as_path(trips))
    zones = () if table is None else zones_of(table)
    network = read_network(path, Options(nodes=nodes, time_unit=time_unit, length_unit=length_unit), zones)
    demand = () if table is None else demand_frame(table, network, Options())
    if time_unit or length_unit:  # with neither, the file's own units are wanted
        plausibility.check_network(network, path)
    name = title(path)
    return Scenario(network, demand, toll_weight=toll_weight, distance_weight=distance_weight, name=name)


def is_tntp(path: Any) -> bool:
    """Whether a file is TNTP. Older copies of the collection end in .txt."""
    if not isinstance(path, Path):
        return False
    return path.name.lower().endswith((".tntp", ".tntp.txt")) or (
        path.suffix.lower() == ".txt" and "<END OF METADATA>" in read_text(path, lossy=True)[:5000].upper()
    )


def title(net: Path) -> str:
    """The name of the network in a net file."""
    return re.sub(r"(?i)_net(work)?$", "", net.stem)


def companion(net: Path, kind: str) -> Path | None:
    """The `trips` or `node` file beside a net file that shares its name, give or take a date or a period."""
    named = re.fullmatch(r"(.*)net(?:work)?(.*?)\.(?:tntp|txt|tntp\.txt)", net.name.lower())
    start, end = named.groups() if named else (net.stem.lower() + "_", "")
    form = re.compile(rf"(.*){kind.rstrip('s')}s?(.*?)\.(?:tntp|txt|tntp\.txt|geojson)")
    beside = sorted(net.parent.iterdir(), key=lambda path: (path.suffix != net.suffix, path.name))
    found = {path: parts for path in beside if path != net and (parts := form.fullmatch(path.name.lower()))}
    kin = [path for path, parts in found.items() if key(parts[1]) == key(start)]
    if exact := [path for path in kin if found[path][2] == end]:
        return exact[0]
    kin = [path for path in kin if key(found[path][2]).startswith(key(end)) or not found[path][2]]
    if len(kin) == 1:
        return kin[0]
    others = [path.name for path in kin or found if path.suffix == net.suffix]
    if others and (kin or kind == "trips"):
        option = "demand" if kind == "trips" else "nodes"
        warn(f"{net}: no one {kind} file shares its name, so none is read. Give {option}: {listing(others)}.")
    return None


def read_network(path: Path, options: Options, zones: Collection[Any] = ()) -> Network:
    """The network of a net file. Of the declared nodes that no arc uses, only `zones` are kept."""
    options.refuse({*NETWORK_OPTIONS} - {"nodes", "time_unit", "length_unit", "geographic"}, "a TNTP file")
    tags, heading, lines = _sections(path)
    table = _table(path, ARCS_1, _net_headings(heading or tags.get("originalheader", "")), lines)
    table.units.clear()  # headings were copied from file to file, so their units cannot be trusted
    if (declared := _tag(path, tags, "NUMBER OF LINKS")) not in (None, len(table)):
        warn(f"{path} declares {declared:,.0f} links but holds {len(table):,}. Check that it is complete.")
    arcs: dict[str, Any] = {end: _node_numbers(table, end) for end in ("source", "target")}
    arcs["time"] = table.numbers("time", unit=options.time_unit, required=True)
    for column in ("length", "capacity", "b", "power", "toll"):
        if column in table:
            unit = options.length_unit if column == "length" else None
            arcs[column] = table.numbers(column, unit=unit, unlimited=column == "capacity")
    if "capacity" in arcs:
        constant = (arcs["time"] == 0) | (arcs.get("b", 1) == 0)
        closed_or_free = (arcs["capacity"] == 0) & ~constant
        table.refuse(closed_or_free, "capacity", "must be above 0. Write inf for no limit, or remove the row")
        arcs["capacity"][arcs["capacity"] == 0] = np.nan

    most = _tag(path, tags, "NUMBER OF NODES") or 0
    ids = {*arcs["source"], *arcs["target"]}
    ids |= {zone for zone in zones if isinstance(zone, int) and 0 < zone <= most}
    node_table, geographic = pd.DataFrame({"node": sorted(ids)}), options.geographic
    if options.nodes is not None:
        places = _read_nodes(as_path(options.nodes))
        node_table = node_table.merge(places, how="outer", on="node")
        if unplaced := len(node_table) - len(places):
            warn(f"{options.nodes} has no coordinates for {unplaced:,} of the {len(node_table):,} nodes.")
        geographic = places.attrs.get("geographic") if geographic is None else geographic
    if (first := _tag(path, tags, "FIRST THRU NODE") or 0) > 1:
        node_table["through"] = node_table["node"] >= first
    with blaming(path):
        return Network(arcs | table.extras("speed"), node_table, geographic=geographic)


def trips_table(path: Path) -> Table:
    """Every entry of a trips file that has some trips."""
    tags, table = _regular_trips(path) or _any_trips(path)
    flows = table.numbers("flow", required=True)
    declared = _tag(path, tags, "TOTAL OD FLOW")
    if declared is not None and not np.isclose(flows.sum(), declared, rtol=1e-3, atol=0.5):
        warn(
            f"{path} declares {declared:,.1f} trips but holds {flows.sum():,.1f}. Check that it is complete."
        )
    table.keep(flows > 0)
    return table


def _regular_trips(path: Path) -> tuple[dict[str, str], Table] | None:
    """What `_any_trips` gives, many times sooner, if the file holds only origins and `zone : trips;`."""
    text = _text(path)
    start = max(0, text.find("\nOrigin"))
    tags, _, above = _sections(path, text[:start])
    body = text[start:]
    if (
        above
        or not start
        or any(mark in body for mark in '-"\0')
        or re.search(r"Origin(?![ \t]+\d+\s)", body)
    ):
        return None
    # Two columns, in which an origin is a row with the destination -1. Padding is slow to parse.
    padded = body.encode().replace(b"Origin", b"\n-1:")
    columns = parsed_columns(padded.translate(_ROW_ENDS, b" \t").decode(), ":", blank_rows=False) or []
    if len(columns) != 2 or not (isinstance(columns[0], Parsed) and isinstance(columns[1], Parsed)):
        return None
    byte = np.frombuffer(padded, np.uint8)
    in_word = (byte > ord(" ")) & (byte != ord(":")) & (byte != ord(";"))
    if np.count_nonzero(in_word[1:] > in_word[:-1]) != 2 * len(columns[0]):  # a space stood inside a number
        return None
    zones, flows = columns[0].values, columns[1].values
    heads = zones < 0
    if zones.dtype.kind != "i" or np.isnan(flows).any():
        return None
    origins = flows[heads].astype(np.int64)[heads.cumsum() - 1]
    written = cache(lambda: _any_trips(path)[1])  # for messages, which quote a cell and name its row
    cells = [
        Parsed(values[~heads], partial(lambda name: written().cells(name), name))
        for name, values in (("origin", origins), ("destination", zones), ("flow", flows))
    ]
    places = Parsed(cells[0].values, lambda: written().places)
    return tags, Table(str(path), DEMAND, _TRIPS, cells, places, decimal=".")


def _any_trips(path: Path) -> tuple[dict[str, str], Table]:
    tags, _, lines = _sections(path)
    origins: list[str] = []
    entries: list[str] = []
    places: list[int] = []
    origin = None
    for number, line in lines:
        words = line.replace(";", " ").replace(":" if ":" in line else ",", " : ").split()
        if len(words) > 1 and words[0].lower() == "origin":
            origin, words = words[1], words[2:]
        count = len(words) // 3
        if origin is None or len(words) % 3 or words[1::3] != [":"] * count:
            expected = "'destination : trips;' entries" if origin else "'Origin' and a zone"
            raise InputError(f"{path}, row {number}: expected {expected}, but found {line.strip()[:60]!r}.")
        entries += words
        origins += [origin] * count
        places += [number] * count
    if origin is None and not tags:
        raise InputError(f"{path} is empty, where a trip table is expected.")
    columns = [origins, entries[0::3], entries[2::3]]
    return tags, Table(str(path), DEMAND, _TRIPS, columns, places, decimal=".")


def zones_of(trips: Table) -> set[Any]:
    """The nodes at which trips start or end."""
    return {zone for end in _TRIPS[:2] for zone in pd.Series(trips.id_column(end)).unique().tolist()}


def read_tntp_flows(path: Location) -> pd.DataFrame:
    """The flows of a published TNTP solution.

    Args:
        path: A flow file, such as `SiouxFalls_flow.tntp`.

    Returns:
        A table of `source`, `target`, `flow` and `cost`, in the file's order and units.

    Raises:
        InputError: The file is empty, or a row of it is faulty.
    """
    path = as_path(path)
    lines = [(number, line.replace(":", " ")) for number, line in _sections(path)[2]]
    table = _table(path, _FLOWS, *_headed(lines, _FLOWS, ["source", "target", "flow", "cost"]))
    ends = {end: table.ids(end) for end in ("source", "target")}
    return pd.DataFrame(ends | {"flow": table.numbers("flow", required=True), "cost": table.numbers("cost")})


def _read_nodes(path: Path) -> pd.DataFrame:
    points = path.suffix.lower() in (".geojson", ".json")
    if points:
        table = read_points(path)
    else:
        lines = [
            (n, line if len(line.split()) > 2 else line.replace(",", " ")) for n, line in _sections(path)[2]
        ]
        table = _table(path, NODES, *_headed(lines, NODES, ["node", "x", "y"]))
    frame = pd.DataFrame({"node": _node_numbers(table, "node")})
    table.refuse(frame["node"].duplicated(), "node", "an earlier row has that node. Remove one")
    frame = frame.assign(**{axis: table.numbers(axis, required=True, signed=True) for axis in "xy"})
    if points and fits_globe(frame["x"].to_numpy(), frame["y"].to_numpy()):
        frame.attrs["geographic"] = True
    return frame


def _node_numbers(table: Table, column: str) -> list[int]:
    if isinstance(ids := table.id_column(column), np.ndarray):
        return ids.tolist()
    table.refuse([not isinstance(node, int) for node in ids], column, "a TNTP node must be a whole number")
    return ids


def _text(path: Path) -> str:
    text = read_text(path, lossy=True)
    refuse_size(str(path), text.count("\n"), 0)
    if len(text) > _PREAMBLE and not re.search(r"\d", text[:_PREAMBLE]):
        raise InputError(f"{path} is not a TNTP file: it does not start with metadata or numbers.")
    return text


def _sections(path: Path, text: str | None = None) -> tuple[dict[str, str], str, Lines]:
    """A file's metadata, the comment that heads its columns, and its numbered lines of data."""
    tags: dict[str, str] = {}
    heading = ""
    lines: Lines = []
    for number, line in enumerate((_text(path) if text is None else text).split("\n"), start=1):
        if "<" in line and (tag := re.match(r"\s*<([^>]*)>(.*)", line)):
            tags[key(tag[1])] = tag[2].strip()
            if key(tag[1]) == "endofmetadata" and not any(re.match(r"\s*\d", above) for _, above in lines):
                lines.clear()  # a title
            continue
        data, _, comment = line.partition("~")
        if data.replace(";", "").strip() and not data.lstrip().startswith("#"):
            lines.append((number, data))
        elif not lines and {"source", "target"} <= ARCS_1.named(_words(comment)):
            heading = comment
    return tags, heading, lines


def _tag(path: Path, tags: dict[str, str], name: str) -> float | None:
    words = tags.get(key(name), "").partition("~")[0].replace(",", "").split()
    try:
        return float(words[0]) if words else None
    except ValueError:
        raise InputError(f"{path}: <{name}> is {words[0][:60]!r}, but must be a number.") from None


def _words(heading: str) -> list[str]:
    bare = re.sub(r"\([^)]{0,40}\)|[~;]", " ", heading[:2000])
    return _PHRASES.sub(lambda phrase: phrase[0].replace(" ", "_"), bare).split()


def _net_headings(heading: str) -> list[str]:
    """The standard columns, unless the file's heading clearly puts others in their places."""
    words = _words(heading)
    names = [found[0] if (found := ARCS_1.match(word)) else word.lower() for word in words]
    names = ["link_type" if name == "type" else name for name in names]
    if names == _STANDARD[: len(names)] or not {"source", "target", "time"} <= set(names[:7]):
        return _STANDARD
    return words


def _headed(lines: Lines, schema: Schema, standard: list[str]) -> tuple[list[str], Lines]:
    """The columns and data of a file whose first line may or may not be a heading."""
    if not lines or re.match(r"\s*\d", lines[0][1]):
        return standard, lines
    words = _words(lines[0][1])
    return words if schema.named(words) >= set(standard[:3]) else standard, lines[1:]


def _table(path: Path, schema: Schema, headings: Sequence[str], lines: Lines) -> Table:
    if not lines:
        raise InputError(f"{path} holds no {schema.name}.")
    rows = [line.replace(";", " ").split() for _, line in lines]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    for index, (number, line) in enumerate(lines):
        if len(rows[index]) < width:  # only tabs can show which field is empty
            rows[index] = [field.strip() for field in line.lstrip().partition(";")[0].split("\t")]
            if not any(rows[index][width:]):
                del rows[index][width:]
        if len(rows[index]) != width:
            raise InputError(
                f"{path}, row {number} has {len(line.replace(';', ' ').split())} values where other rows "
                f"have {width}: {line.strip()[:60]!r}. Complete it, or start it with ~ if it is a comment."
            )
    if width < 3 or schema.lacks(schema.named(headings[:width])):
        raise InputError(f"{path}, row {lines[0][0]} is too short: {schema.name} have {', '.join(headings)}.")
    names = [*headings, *(f"column {n + 1}" for n in range(len(headings), width))][:width]
    text = "\n".join(map("\t".join, rows))
    quick = len(rows) >= FEWEST_QUICK_ROWS and '"' not in text and "\0" not in text
    columns = (quick and parsed_columns(text, "\t")) or list(zip(*rows, strict=True))
    return Table(str(path), schema, names, columns, [n for n, _ in lines], decimal=".")
