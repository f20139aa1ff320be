"""What a scenario is made of, as its TOML file says or as a folder, workbook or TNTP file implies."""

import os
import tomllib
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from evlab.errors import InputError, choice, listing
from evlab.io import gmns, tntp, workbook
from evlab.io.columns import CHARGERS, DEMAND, VEHICLES, Schema
from evlab.io.demand import DEMANDS
from evlab.io.files import as_path, blaming, existing, read_text, warn
from evlab.io.fleet import read_chargers, read_vehicles
from evlab.io.formats import keywords
from evlab.io.network import NETWORKS
from evlab.io.options import NETWORK_OPTIONS, TEXT_OPTIONS, Options, check_keys
from evlab.io.table import Table
from evlab.model import BPR, AnyLaw, SpeedDensity

VERSION = 1
MOST_TOML_BYTES = 16 * 2**20
LAWS: dict[str, type[AnyLaw]] = {"bpr": BPR, "speed_density": SpeedDensity}
SETTINGS = ("name", "toll_weight", "distance_weight")
_SCHEMAS = {"demand": DEMAND, "chargers": CHARGERS, "vehicles": VEHICLES}
_OPTIONS = {
    "network": NETWORKS.options,
    "demand": DEMANDS.options,
    "chargers": (*TEXT_OPTIONS, *keywords(read_chargers)),
    "vehicles": (*TEXT_OPTIONS, *keywords(read_vehicles)),
}
_KEYS = ("version", *SETTINGS, "law", *_OPTIONS)


@dataclass(frozen=True)
class Part:
    """A file or an inline table, and the options to read it with."""

    source: Path | Table
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Manifest:
    """A scenario's parts (network, demand, chargers, vehicles), not yet read."""

    path: Path
    parts: dict[str, Part]
    settings: dict[str, Any]
    law: AnyLaw | None = None


def read_manifest(path: Path) -> Manifest:
    """The manifest of anything that `load` takes."""
    if path.is_dir():
        return _of_folder(path)
    existing(path)
    if path.suffix.lower() == ".toml":
        return _of_toml(path)
    parts, name = {"network": Part(path)}, path.stem
    if path.suffix.lower() in workbook.SUFFIXES:
        names = workbook.sheet_names(path)
        sheets = {table: workbook.sheet_for(table, names) for table in workbook.SHEETS}
        parts |= {table: Part(path) for table in _SCHEMAS if sheets[table]}
        unread = [repr(sheet) for sheet in names if sheet not in sheets.values()]
        if len(unread) > (sheets["arcs"] is None):
            warn(f"{path}: a scenario's sheets are named {listing(list(sheets))}, unlike {listing(unread)}.")
    elif tntp.is_tntp(path):
        beside, name = tntp.companions(path), tntp.title(path)
        parts = {"network": Part(path, {"nodes": beside.get("node")})}
        parts |= {"demand": Part(beside["trips"])} if "trips" in beside else {}
    return Manifest(path, parts, {"name": name})


def _of_folder(folder: Path) -> Manifest:
    tables = gmns.files(folder)
    if "link" in tables:
        parts = {"network": Part(folder)} | ({"demand": Part(folder)} if "demand" in tables else {})
        return Manifest(folder, parts, {"name": folder.resolve().name})
    inside = [path.name for path in sorted(folder.iterdir()) if path.name.endswith((".toml", "_net.tntp"))]
    hint = f" Name a file in it: {listing(inside)}." if inside else ""
    raise InputError(f"{folder} is a folder, but not a GMNS one: it has no link.csv.{hint}")


def _of_toml(path: Path) -> Manifest:
    text = read_text(existing(path, MOST_TOML_BYTES))
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = " In a path, write / for \\." if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    with blaming(path):
        _check_version(document.get("version", VERSION))
        check_keys(document, _KEYS)
        if "network" not in document:
            raise InputError('The key network is missing. Add network = "arcs.csv", above any [section].')
        law = _law(document["law"]) if "law" in document else None
    parts = {name: _part(path, name, document[name]) for name in _OPTIONS if document.get(name, []) != []}
    if "network" not in parts:
        raise InputError(f"{path}: network must name a file.")
    return Manifest(path, parts, {key: document[key] for key in SETTINGS if key in document}, law)


def _check_version(version: Any) -> None:
    if isinstance(version, bool) or not isinstance(version, int | float) or version < 1:
        raise InputError(f"version must be the number of the file format, {VERSION}, not {version!r}.")
    if version > VERSION:
        raise InputError(
            f"This is format version {version}, and this evlab reads up to {VERSION}. Upgrade evlab."
        )


def _law(entry: Any) -> AnyLaw:
    given = dict(entry) if isinstance(entry, dict) else {"name": entry}
    with blaming("[law]"):
        _check_section(given, ["name", *(each.name for law in LAWS.values() for each in fields(law))])
        name = str(given.pop("name", "")).lower().replace("-", "_")
        choice("name", name, list(LAWS))
        for key in given.keys() - {each.name for each in fields(LAWS[name])}:
            raise InputError(f"The law {name} takes no {key}.")
        return LAWS[name](**given)


def _part(path: Path, name: str, entry: Any) -> Part:
    inline = isinstance(entry, list) or isinstance(entry, dict) and "file" not in entry
    if inline and name in _SCHEMAS and (isinstance(entry, list) or entry.keys() & _SCHEMAS[name].kinds):
        return Part(_inline(path, _SCHEMAS[name], entry if isinstance(entry, list) else [entry]))
    options = dict(entry) if isinstance(entry, dict) else {"file": entry}
    with blaming(f"{path}, [{name}]"):
        _check_section(options, ["file", *_OPTIONS[name]])
        source = _beside(path, "file", options.pop("file", None))
        Options(**{key: value for key, value in options.items() if key in NETWORK_OPTIONS})
        if "nodes" in options:
            options["nodes"] = _beside(path, "nodes", options["nodes"])
    return Part(source, options)


def _check_section(entry: dict[str, Any], known: list[str]) -> None:
    for key in entry:
        if key not in known and key in _KEYS:
            raise InputError(f"The key {key} belongs at the top of the file, above any [section].")
    check_keys(entry, known)


def _beside(path: Path, key: str, name: Any) -> Path:
    if not isinstance(name, str) or not name or "\0" in name:
        raise InputError(f'{key} must be a path in quotation marks, such as "table.csv", not {name!r}.')
    found = path.parent / as_path(name)
    found = found if os.path.exists(found) else path.parent / as_path(name.replace("\\", "/"))
    return found if os.path.isdir(found) else existing(found)


def _inline(path: Path, schema: Schema, entries: list[Any]) -> Table:
    places = [f"{schema.name} entry {number}" for number in range(1, len(entries) + 1)]
    records = []
    for place, entry in zip(places, entries, strict=True):
        with blaming(f"{path}, {place}"):
            if schema is DEMAND and isinstance(entry, list) and len(entry) == 3:
                entry = dict(zip(schema.kinds, entry, strict=True))
            if not isinstance(entry, dict):
                raise InputError(f"Expected keys such as {listing(list(schema.kinds), 3)}, not {entry!r}.")
            _check_section(entry, list(schema.kinds))
            for need in schema.lacks(entry):
                raise InputError(f"The key {need[0]} is missing.")
        records.append(entry)
    return Table.of_records(str(path), schema, records, places)
