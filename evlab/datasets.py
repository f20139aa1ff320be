"""Public networks, hourly profiles, vehicles and charging visits, downloaded once, checked and cached."""

import os
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pooch

from evlab.core.errors import InputError, choice, did_you_mean
from evlab.core.model import Network, Scenario, Vehicle
from evlab.io.demand.profile import read_profile
from evlab.io.files import Location, as_path
from evlab.io.formats.catalogue import read_catalogue
from evlab.io.formats.tntp import read_tntp
from evlab.io.tables.columns import key
from evlab.io.tables.units import size

__all__ = ["Dataset", "info", "load", "names", "profile", "vehicles", "visits"]

TRUCK_KMH, HOURS_A_YEAR = 80.0, 8760
_SOURCE = "Transportation Networks for Research Core Team, https://github.com/bstabler/TransportationNetworks"
_TERMS = "For academic research only. Name the source in any publication that relies on the data."


@dataclass(frozen=True)
class Dataset:
    """What is known of a dataset before it is downloaded.

    Args:
        name: What `load` and `info` call it.
        description: Its size, or what it holds.
        source, terms: Whom to credit, and on what terms it may be used.
        files: The SHA-256 of each file.
        time_unit, length_unit: The files' units, or None where they are not known.
        toll_weight, distance_weight: The weights of its published solution, in the files' units.
        collection, folder: Where its files are published. The folder has the dataset's name by default.
    """

    name: str
    description: str
    files: dict[str, str] = field(repr=False)
    time_unit: str | None = None
    length_unit: str | None = None
    toll_weight: float = 0.0
    distance_weight: float = 0.0
    source: str = _SOURCE
    terms: str = _TERMS
    collection: str = field(default="tntp", repr=False)
    folder: str | None = field(default=None, repr=False)


_LISTED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
_URL = _LISTED["addresses"].pop("tntp")
_DATASETS = [Dataset(**entry) for entry in _LISTED["network"]]
_HOURLY, _VEHICLES, _VISITS = (Dataset(**entry) for entry in _LISTED["other"])


def names() -> list[str]:
    """The networks that `load` knows.

    Returns:
        The names of the test networks, smallest first, and then those of the truck networks.

    >>> names()[-2:]
    ['trucks-NL', 'trucks-DE']
    """
    return [dataset.name for dataset in _DATASETS]


def info(name: str) -> Dataset:
    """The size, units, weights, source and terms of use of a dataset.

    Args:
        name: One of `names()`, or `"hourly"`, `"vehicles"` or `"visits"`.

    Returns:
        What is known of it. Nothing is downloaded.

    Raises:
        InputError: The name is unknown.

    >>> info("Anaheim").length_unit
    'ft'
    """
    for dataset in (*_DATASETS, _HOURLY, _VEHICLES, _VISITS):
        if key(dataset.name) == key(str(name)):
            return dataset
    hint = did_you_mean(name, names()) or f" Use one of {', '.join(names())}."
    raise InputError(f"There is no dataset {name!r}.{hint}")


def load(
    name: str, *, raw: bool = False, cache: Location | None = None, mirror: Location | None = None
) -> Scenario:
    """A public network with its trips and weights. See `info(name).terms` for its terms of use.

    Args:
        name: One of `names()`.
        raw: Keep the files' units, as published objectives do, instead of converting to minutes and km.
            Truck flows are then trucks a year.
        cache: The folder for downloads: by default `$EVLAB_DATA`, or else the user's cache folder.
        mirror: Another copy of the collection: an address, or a folder that is read in place.

    Returns:
        A scenario with no vehicle types and no chargers.

    Raises:
        InputError: The name is unknown, or a file cannot be had or fails its checksum.

    >>> load("trucks-NL")  # doctest: +SKIP
    <Scenario 'trucks-NL': 125 nodes, 314 arcs, 5,675.23 vehicles/h (0% electric), 0 chargers>
    """
    dataset = info(name)
    if dataset.name not in names():
        raise InputError(f"{name!r} is not a network. Use one of {', '.join(names())}.")
    paths = {file: _file(dataset, file, cache, mirror) for file in dataset.files}
    scenario = _read_trucks(paths, raw) if dataset.collection == "trucks" else _read_tntp(dataset, paths, raw)
    return scenario.replace(name=dataset.name)


def profile(kind: str, *, cache: Location | None = None, mirror: Location | None = None) -> list[float]:
    """How traffic on German roads varies over a week, for `Scenario(profile=...)`. See `info("hourly")`.

    Args:
        kind: "cars" or "trucks".
        cache, mirror: As for `load`.

    Returns:
        168 hourly factors from midnight on Monday, whose mean is 1.

    Raises:
        InputError: The kind is unknown, or the file cannot be had or fails its checksum.

    >>> len(profile("trucks"))  # doctest: +SKIP
    168
    """
    files = dict(zip(("cars", "trucks"), _HOURLY.files, strict=True))
    choice("kind", kind, list(files))
    return list(read_profile(_file(_HOURLY, files[kind], cache, mirror)))


def vehicles(
    names: Any = None, *, cache: Location | None = None, mirror: Location | None = None
) -> list[Vehicle]:
    """Real vehicles with their charging curves, from the open-ev-data catalogue. See `info("vehicles")`.

    Args:
        names: Models, which then share the demand equally, or a share for each model. Words enough to tell
            one from the others will do. By default, every battery car.
        cache, mirror: As for `load`.

    Returns:
        A vehicle for each name, which starts full and has no reserve.

    Raises:
        InputError: A name fits no model or several, or the file cannot be had or fails its checksum.

    >>> vehicles({"Tesla Model 3 LR": 0.1})[0].battery  # doctest: +SKIP
    74.0
    """
    return read_catalogue(_file(_VEHICLES, "ev-data.json", cache, mirror), names)


def visits(*, cache: Location | None = None, mirror: Location | None = None) -> pd.DataFrame:
    """Real visits to one fast charger, to set beside the model's. See `info("visits")`.

    Args:
        cache, mirror: As for `load`.

    Returns:
        A row for each visit, in order of `arrival`, with its `plug`, `minutes`, `energy` in kWh, `peak_power`
        in kW, and `charge_in` and `charge_out` as parts of the battery.

    Raises:
        InputError: The file cannot be had or fails its checksum.

    >>> round(visits()["minutes"].mean().item(), 1)  # doctest: +SKIP
    32.9
    """
    sheet = pd.read_excel(_file(_VISITS, "Session_data.xlsx", cache, mirror))
    columns = {
        "arrival": sheet["Arrival"],
        "plug": sheet["CCS"],
        "minutes": sheet["Stay (min)"],
        "energy": sheet["Energy (Wh)"] / 1000,
        "peak_power": sheet["Pmax (W)"] / 1000,
        "charge_in": sheet["SOC arrival"] / 100,
        "charge_out": sheet["SOC departure"] / 100,
    }
    return pd.DataFrame(columns).sort_values(["arrival", "plug"], ignore_index=True)


def _read_tntp(dataset: Dataset, files: dict[str, Path], raw: bool) -> Scenario:
    paths = {path.stem.rpartition("_")[2]: path for path in files.values()}
    time_unit, length_unit = (None, None) if raw else (dataset.time_unit, dataset.length_unit)
    minutes, km = size("time", time_unit), size("length", length_unit)
    return read_tntp(
        paths["net"],
        paths.get("trips"),
        nodes=paths.get("node") or paths.get("nodes"),
        toll_weight=dataset.toll_weight * minutes,
        distance_weight=dataset.distance_weight * minutes / km,
        time_unit=time_unit,
        length_unit=length_unit,
    )


def _read_trucks(files: dict[str, Path], raw: bool) -> Scenario:
    import networkx as nx  # slow to import

    graph = nx.read_graphml(files["graph.graphml"], node_type=int)
    arcs = pd.DataFrame(list(graph.edges(data="distance")), columns=["source", "target", "length"])
    nodes = [{"node": n, "x": at["position_x"], "y": at["position_y"]} for n, at in graph.nodes(data=True)]
    network = Network(arcs.assign(time=60 * arcs["length"] / TRUCK_KMH), nodes, geographic=True)
    trips = pd.read_csv(files["traffic.csv"])
    trips["flow"] = trips.pop("volume") / (1 if raw else HOURS_A_YEAR)
    return Scenario(network, trips[trips["flow"] > 0])


def _file(dataset: Dataset, file: str, cache: Location | None, mirror: Location | None) -> Path:
    """A sound copy of one file: in the mirror if that is a folder, or else in the cache."""
    local = mirror is not None and "://" not in str(mirror)
    root = as_path(mirror if local else cache or os.environ.get("EVLAB_DATA") or pooch.os_cache("evlab"))
    folder, checksum = dataset.name if dataset.folder is None else dataset.folder, dataset.files[file]
    for inside in (dataset.name, folder, Path(dataset.collection, folder), ""):
        if (copy := root / inside / file).is_file() and pooch.file_hash(str(copy)) == checksum:
            return copy
    if local:
        raise InputError(f"{root} has no {Path(folder, file)} that matches its checksum. Check the mirror.")
    base = str(mirror or _LISTED["addresses"].get(dataset.collection, _URL)).rstrip("/")
    return _fetch(f"{base}/{Path(folder, file).as_posix()}", checksum, root / dataset.name / file)


def _fetch(url: str, checksum: str, path: Path) -> Path:
    """The cached file, downloaded first if it is absent or damaged."""
    log = pooch.get_logger()
    was_disabled, log.disabled = log.disabled, True
    try:
        return Path(
            pooch.retrieve(url, checksum, path.name, path.parent, downloader=pooch.HTTPDownloader(timeout=30))
        )
    except ValueError:
        raise InputError(
            f"{url} does not match its checksum, so it was discarded. Try again. If the source has changed, "
            "download the files and read them with evlab.load."
        ) from None
    except OSError as error:
        raise InputError(
            f"{url} could not be downloaded ({_reason(error)}). Check the connection, or get the file "
            f"another way and put it at {path}."
        ) from error
    finally:
        log.disabled = was_disabled


def _reason(error: OSError) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"the server answered {response.status_code}"
    return error.strerror or "no connection"
