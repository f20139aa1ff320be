"""What a scenario is made of, as its TOML file says or as a folder, workbook or TNTP file implies."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, listing
from evlab.core.model import Charger, Vehicle
from evlab.io.files import as_path, blaming, existing, read_text, warn
from evlab.io.formats import gmns, tntp
from evlab.io.options import NETWORK_OPTIONS, Options, check_keys
from evlab.io.replacing import CUT_SHORT
from evlab.io.scenario_files import settings
from evlab.io.scenario_files.readers import KINDS, OPTIONS, Part, share_out
from evlab.io.tables import workbook
from evlab.io.tables.cells import text_of, typed_value
from evlab.io.tables.columns import DEMAND, SETTINGS, VEHICLES, Schema, key
from evlab.io.tables.reading import read_table
from evlab.io.tables.table import Table

VERSION = 4
# The last line of a saved file says that even in version 1, any column that is only carried is marked.
SAVED_NOTE = "# In these tables, a heading that starts with ' is kept but not interpreted.\n"
MOST_TOML_BYTES = 16 * 2**20
_KEYS = ("version", *settings.KEYS, *KINDS, "counts")
_SECTION_OF = {name: section for section, names in settings.SECTIONS.items() for name in names}
_KEYWORDS = (*_KEYS[1:-1], *_SECTION_OF, *OPTIONS)
_FILE_OPTIONS = ("nodes", "zones")


@dataclass
class Manifest:
    """A scenario's parts, not yet read, and its settings as they were written.

    Attributes:
        parts: By kind. A second file of one kind has a name such as `demand 2`.
        counts: Observed traffic, which is no part of the scenario itself.
        version: That of the format, which is the latest unless the file states one.
        saved: If `save` wrote the file, the version whose columns its tables may use.
    """

    path: Path
    parts: dict[str, Part] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    counts: Part | None = None
    version: float = VERSION
    saved: int | None = None

    def update(self, options: Mapping[str, Any], folder: Path = Path()) -> None:
        """Take in the keywords of `load`, whose paths start from this folder."""
        check_keys(options, _KEYWORDS, "option")
        for name in KINDS:
            if (entry := options.get(name)) is None:
                continue
            if name in self.parts and _are_options(name, entry):
                entry = {"file": self.parts[name].source, **self.parts[name].options, **entry}
            else:
                self.parts = {old: part for old, part in self.parts.items() if not old.startswith(f"{name} ")}
            self.parts |= _parts(self.path, name, entry, folder)
        self.settings |= {name: options[name] for name in settings.KEYS if name in options}
        for name, section in _SECTION_OF.items():
            if options.get(name) is not None:
                self.settings[section] = settings.section(self.settings.get(section)) | {name: options[name]}
        for_readers = {name: options[name] for name in OPTIONS if options.get(name) is not None}
        share_out(self.parts, _with_paths(for_readers, folder))


def read_manifest(path: Path, options: Mapping[str, Any] | None = None) -> Manifest:
    """The manifest of anything that `load` takes."""
    options = options or {}
    if path.is_dir():
        manifest = _of_folder(path)
    elif existing(path).suffix.lower() == ".toml":
        manifest = _of_toml(path)
    elif path.suffix.lower() in workbook.SUFFIXES:
        manifest = _of_workbook(path, options.get("sheet"))
    elif tntp.is_tntp(path):
        manifest = Manifest(path, {"network": Part(path)}, {"name": tntp.title(path)})
        if "nodes" not in options and (nodes := tntp.companion(path, "node")):
            manifest.parts["network"].options["nodes"] = nodes
        given = options.get("demand")
        if (given is None or _are_options("demand", given)) and (trips := tntp.companion(path, "trips")):
            manifest.parts["demand"] = Part(trips)
    else:
        manifest = Manifest(path, {"network": Part(path)}, {"name": path.stem})
    manifest.update(options)
    return manifest


def _of_workbook(path: Path, arcs: str | None) -> Manifest:
    names = workbook.sheet_names(path)
    sheets = {table: workbook.sheet_for(table, names) for table in workbook.SHEETS}
    unread = [repr(sheet) for sheet in names if sheet not in sheets.values()]
    if len(unread) > (sheets["arcs"] is None or arcs is not None):
        warn(f"{path}: a scenario's sheets are named {listing(list(sheets))}, unlike {listing(unread)}.")
    parts = {name: Part(path, {"sheet": sheets[name]}) for name in KINDS if sheets.get(name)}
    manifest = Manifest(path, {"network": Part(path)} | parts, {"name": path.stem})
    manifest.counts = Part(path, {"sheet": sheets["counts"]}) if sheets["counts"] else None
    if sheets["settings"]:
        table = read_table(path, SETTINGS, Options())
        known = {key(name): name for name in _KEYWORDS}
        rows = zip(table.cells("setting"), table.cells("value"), strict=True)
        given = {known.get(key(name), name): cell for name, cell in rows if cell}
        values = {name: typed_value(name, text_of(cell)) for name, cell in given.items()}
        with blaming(table.name):
            manifest.update(values, path.parent)
    return manifest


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
    if text.startswith(CUT_SHORT):
        raise InputError(f"{path}: {text.strip()}")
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
        for entry in (*map(document.get, settings.SECTIONS), *settings.listed(document.get("rules"))):
            _refuse_misplaced(settings.section(entry), ["name"])
    parts: dict[str, Part] = {}
    for name in filter(document.__contains__, KINDS):
        parts |= _parts(path, name, document[name], path.parent)
    if parts["network"].ready:
        raise InputError(f"{path}: network must name a file.")
    given = {name: value for name, value in document.items() if name not in ("version", "counts", *KINDS)}
    roads = parts["network"]
    ours = roads.source.name.endswith(".arcs.csv") and {"nodes", "geographic"} <= roads.options.keys()
    saved = VERSION if SAVED_NOTE in text else document.get("version")
    manifest = Manifest(path, parts, given, saved=saved if ours and "law" in document else None)
    manifest.version = document.get("version", VERSION)
    if "counts" in document:
        manifest.counts = _named_file(path, "counts", document["counts"], path.parent)
    return manifest


def _check_version(version: Any) -> None:
    if isinstance(version, bool) or not isinstance(version, int | float) or version < 1:
        raise InputError(f"version must be the number of the file format, {VERSION}, not {version!r}.")
    if version > VERSION:
        raise InputError(
            f"This is format version {version}, and this evlab reads up to {VERSION}. Upgrade evlab."
        )


def _are_options(name: str, entry: Any) -> bool:
    """Whether an entry is a section with neither a file nor the columns of an inline row."""
    if not isinstance(entry, dict) or "file" in entry:
        return False
    return name == "network" or not entry.keys() & KINDS[name].schema.kinds.keys() - {*KINDS[name].options()}


def _parts(path: Path, name: str, entry: Any, folder: Path) -> dict[str, Part]:
    """The part that an entry gives, or one for each section in a list of files."""
    listed = isinstance(entry, list) and entry and name not in ("network", "profile")
    several = listed and all(isinstance(item, dict) and "file" in item for item in entry)
    return {
        f"{name} {number}" if number > 1 else name: _part(path, name, each, folder)
        for number, each in enumerate(entry if several else [entry], start=1)
    }


def _part(path: Path, name: str, entry: Any, folder: Path) -> Part:
    if isinstance(entry, np.ndarray | pd.Series):
        entry = entry.tolist()
    if isinstance(entry, list | tuple):
        if name in ("network", "profile") or all(isinstance(item, Charger | Vehicle) for item in entry):
            return Part(entry)
        return Part(_inline(path, KINDS[name].schema, list(entry)))
    if isinstance(entry, dict) and "file" not in entry and not _are_options(name, entry):
        return Part(_inline(path, KINDS[name].schema, [entry]))
    return _named_file(path, name, entry, folder)


def _named_file(path: Path, name: str, entry: Any, folder: Path) -> Part:
    """A file and its options. Those of counts are checked by their reader."""
    options = dict(entry) if isinstance(entry, dict) else {"file": entry}
    with blaming(f"{path}, [{name}]"):
        _check_section(
            options, ["file", *(KINDS[name].options() if name in KINDS else options.keys() - _KEYS)]
        )
        source = _beside(folder, "file", options.pop("file", None))
        Options(**{option: value for option, value in options.items() if option in NETWORK_OPTIONS})
        return Part(source, _with_paths(options, folder))


def _refuse_misplaced(entry: dict[str, Any], known: list[str]) -> None:
    for name in entry:
        if name not in known and name in _KEYS:
            raise InputError(f"The key {name} belongs at the top of the file, above any [section].")


def _check_section(entry: dict[str, Any], known: list[str]) -> None:
    _refuse_misplaced(entry, known)
    check_keys(entry, known)


def _with_paths(options: dict[str, Any], folder: Path) -> dict[str, Any]:
    return options | {name: _beside(folder, name, options[name]) for name in _FILE_OPTIONS if name in options}


def _beside(folder: Path, option: str, name: Any) -> Any:
    """A path that is written in a file of this folder. One from Python, or a table, stays as it is."""
    if isinstance(name, PathLike | pd.DataFrame | Table):
        return as_path(name) if isinstance(name, PathLike) else name
    if not isinstance(name, str) or not name or "\0" in name:
        raise InputError(f'{option} must be a path in quotation marks, such as "table.csv", not {name!r}.')
    found = folder / as_path(name)
    found = found if os.path.exists(found) else folder / as_path(name.replace("\\", "/"))
    return found if os.path.isdir(found) or os.path.isfile(found) else existing(found)


def _inline(path: Path, schema: Schema, entries: list[Any]) -> Table:
    places = [f"{schema.name} entry {number}" for number in range(1, len(entries) + 1)]
    records = []
    for place, entry in zip(places, entries, strict=True):
        with blaming(f"{path}, {place}"):
            if schema is DEMAND and isinstance(entry, list | tuple) and len(entry) in (3, 4):
                entry = dict(zip(("origin", "destination", "flow", "vehicle"), entry, strict=False))
            if not isinstance(entry, dict):
                raise InputError(f"Expected keys such as {listing(list(schema.kinds), 3)}, not {entry!r}.")
            if schema is VEHICLES and "breaks" in entry:
                entry, breaks = dict(entry), Vehicle(1, breaks=entry["breaks"]).breaks
                entry |= {f"break_{part}": getattr(breaks, part, None) for part in ("every", "minutes")}
                del entry["breaks"]
            _check_section(entry, list(schema.kinds))
            for need in schema.lacks(entry):
                raise InputError(f"The key {need[0]} is missing.")
        records.append(entry)
    return Table.of_records(str(path), schema, records, places)
