"""Public networks, hourly profiles, vehicles and charging visits, downloaded once, checked and cached."""

import os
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
_GITHUB = "https://raw.githubusercontent.com"
_URL = f"{_GITHUB}/bstabler/TransportationNetworks/d1639b4ef218c17928ba573e806ddf8ba5e7ae6d"
_OTHER_URLS = {
    "trucks": f"{_GITHUB}/AI-for-Infrastructure-Management/imp-act/ae2a33a54ae5b18f8a41d3af2c090a5396fbdcb5"
    "/imp_act/environments/presets",
    "hourly": f"{_GITHUB}/pypsa-meets-earth/pypsa-earth/082b56ee24392ad7f1e7b473c8db6c3628e00a9e"
    "/data/emobility",
    "vehicles": f"{_GITHUB}/chargeprice/open-ev-data/3134cae485555ac288d01ba9b13573047bf92937/data",
    "sessions": f"{_GITHUB}/DESL-EPFL/Level-3-EV-charging-dataset/680bc3bb751f86a47db32a5641f09dcfa079caae",
}
_SOURCE = "Transportation Networks for Research Core Team, https://github.com/bstabler/TransportationNetworks"
_TERMS = "For academic research only. Name the source in any publication that relies on the data."


@dataclass(frozen=True)
class Dataset:
    """What is known of a dataset before it is downloaded.

    Args:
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


def _trucks(country: str, extent: str, graph: str, traffic: str) -> Dataset:
    return Dataset(
        f"trucks-{country}",
        f"{extent}: main roads at {TRUCK_KMH:g} km/h, with the synthetic truck flows of a mean hour of 2019",
        {"graph.graphml": graph, "traffic.csv": traffic},
        "min",
        "km",
        source='Speth, Sauter, Plötz and Signer, "Synthetic European road freight transport flow data", as '
        "cut by country in https://github.com/AI-for-Infrastructure-Management/imp-act",
        terms="CC BY 4.0 (the data) and Apache-2.0 (the cut). Name the source.",
        collection="trucks",
        folder=country,
    )


_DATASETS = (
    Dataset(
        "Braess-Example",
        "4 nodes, 5 arcs: Braess's paradox",
        {
            "Braess_net.tntp": "4cec6e3cd603604347c4ed3deb0de815e62241147d40932e0e962fbd26d83d01",
            "Braess_trips.tntp": "4723c01fa0ffbef3d427ba16519cabe74ece85fca67f2aa3e70446053f625423",
        },
    ),
    Dataset(
        "SiouxFalls",
        "24 nodes, 76 arcs",
        {
            "SiouxFalls_net.tntp": "ace99b24cec69c273ff0cf3d6d074110177f0cc0ae24b0c7a9f4f4cb5e27635c",
            "SiouxFalls_node.tntp": "91c0b954dcfc6f6f08f48de1ce9d245261f5188a33aef76acf3ce1fff0809969",
            "SiouxFalls_trips.tntp": "56f9566857f3f66730fd5c4232258d7ee3ac2931a476526331afd062f4958de7",
        },
        time_unit="0.01 h",
    ),
    Dataset(
        "Eastern-Massachusetts",
        "74 nodes, 258 arcs",
        {
            "EMA_net.tntp": "c806a95307029e8f1a4415e5ac24bff392a3fb720e17ac56b960f0c2028c28ae",
            "EMA_trips.tntp": "004570cf4d191ca1cec21aae0ee304720083617475d6cef91856c3ee483037dd",
        },
        time_unit="h",
        length_unit="mi",
    ),
    Dataset(
        "Anaheim",
        "416 nodes, 914 arcs",
        {
            "Anaheim_net.tntp": "99933b415e9500b13907829c37a43cfa9141714fad5af279081e28e5f9356f9a",
            "Anaheim_trips.tntp": "906893854cd0db4479c0b5f07678ce5616fa8e42e2b997f918c378309c66a94e",
            "anaheim_nodes.geojson": "09467725693e40b1aad64dbb27520c78967271cf0000bce01eb607b0dda63161",
        },
        time_unit="min",
        length_unit="ft",
    ),
    Dataset(
        "Winnipeg",
        "1,040 nodes, 2,836 arcs",
        {
            "Winnipeg_net.tntp": "b7958f3a25f3d80890b2a4d5c534dc0820d1b4c8e8debb8ddbb5f9eb6f0fb593",
            "Winnipeg_trips.tntp": "b5b8b08ca486b6213227401695fd8066db98821696513d512ddc4d9220d7397b",
        },
    ),
    Dataset(
        "Chicago-Sketch",
        "933 nodes, 2,950 arcs",
        {
            "ChicagoSketch_net.tntp": "4396bff6101cb5ad3edaf0eb5b9aec051055cb7f0d85be907d24b43f98bf0027",
            "ChicagoSketch_node.tntp": "21e7f3a0f033ad731ba9e7424607fcddea105c0fb3571410307839d3972393f1",
            "ChicagoSketch_trips.tntp": "efe68abffc4af09e344cf1e175cfc048c08f4cd8f1f5454f74371b40e8245edc",
        },
        time_unit="min",
        length_unit="mi",
        toll_weight=0.02,
        distance_weight=0.04,
    ),
    Dataset(
        "Berlin-Center",
        "12,981 nodes, 28,376 arcs",
        {
            "berlin-center_net.tntp": "324801e4d49485cfaa3641ed54250bf1764c925e7324bf2685ecef191a1badfd",
            "berlin-center_node.tntp": "a838375c7cf8c45c2b446c109bc3cb0814a9743c7a55b45937619ad73cd750dd",
            "berlin-center_trips.tntp": "f44ea3dbf376075ced1b666c7e3ec88ca3cd3edcf9ec155384f332579d2398e1",
        },
    ),
    Dataset(
        "chicago-regional",
        "12,982 nodes, 39,018 arcs, without its trips",
        {
            "ChicagoRegional_net.tntp": "5134323ddb0a664d0265e45226250a55c6ce45055f7b4dd85638a7a1847bb0c2",
            "ChicagoRegional_node.tntp": "b993d56798822d3efe81db302d5b424274f63ac796c5a5ece0b445e5af13bbfe",
        },
        time_unit="min",
        length_unit="mi",
        toll_weight=0.1,
        distance_weight=0.25,
    ),
    _trucks(
        "NL",
        "The Netherlands, 125 nodes, 314 arcs",
        "10a39c8d811b1bace1177044780a3e2f2ad1a17748baced854e14b839778dc2c",
        "98261f75c7536e3b861587457f95f3aaa7e5c18a8bb8282f595ac6a5d719c1ca",
    ),
    _trucks(
        "DE",
        "Germany, 419 nodes, 1,090 arcs",
        "e8d7e0d01acef84ef38d1c33023128be85addca363d2c205c90b04d8abaed20b",
        "d779dcf7e161d4600157cb8eb41ebe89778001df1e25e6c4440261c6db7cd5c6",
    ),
)
_HOURLY = Dataset(
    "hourly",
    "Cars and trucks counted on German roads from 2010 to 2015, by hour of the week",
    {
        "Pkw__count": "57e89802d68399646da6180ae4da47885aaf1b6e79fe50393443ce8c5d05650d",
        "Lkw__count": "f3b05c92e1a3702f75656d0be1a613b3f91227f867ef66f6520066129237bf9b",
    },
    source="Bundesanstalt für Straßenwesen, as summed in https://github.com/pypsa-meets-earth/pypsa-earth",
    terms="CC BY 4.0. Name the source.",
    collection="hourly",
    folder="",
)
_VEHICLES = Dataset(
    "vehicles",
    "293 electric vehicles up to 2021, with their batteries, consumptions and charging curves",
    {"ev-data.json": "ef1e96742115af284649ec2c16853d5149b0c29dafd9852b641ad7397daf2e83"},
    source="Open EV Data, https://github.com/chargeprice/open-ev-data",
    terms="MIT.",
    collection="vehicles",
    folder="",
)
_VISITS = Dataset(
    "visits",
    "1,878 visits to one fast charger in Switzerland, whose two plugs share 172.5 kW, in 2022 and 2023",
    {"Session_data.xlsx": "b886943bf86520f24f5a53870886c4c43709d265cbebdd65e1345321e22cc192"},
    source="Distributed Electrical Systems Laboratory, EPFL, "
    "https://github.com/DESL-EPFL/Level-3-EV-charging-dataset",
    terms="MIT.",
    collection="sessions",
    folder="",
)


def names() -> list[str]:
    """The networks that `load` knows: the test networks, smallest first, and then the truck networks.

    >>> names()[-2:]
    ['trucks-NL', 'trucks-DE']
    """
    return [dataset.name for dataset in _DATASETS]


def info(name: str) -> Dataset:
    """The size, units, weights, source and terms of use of a dataset.

    `name` is a network, `"hourly"`, `"vehicles"` or `"visits"`. Nothing is downloaded.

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
    base = str(mirror or _OTHER_URLS.get(dataset.collection, _URL)).rstrip("/")
    return _fetch(f"{base}/{Path(folder, file).as_posix()}", checksum, root / dataset.name / file)


def _fetch(url: str, checksum: str, path: Path) -> Path:
    """The cached file, downloaded first if it is absent or damaged."""
    store = pooch.create(path.parent, base_url="", registry={path.name: checksum}, urls={path.name: url})
    log = pooch.get_logger()
    was_disabled, log.disabled = log.disabled, True
    try:
        return Path(store.fetch(path.name, downloader=pooch.HTTPDownloader(timeout=30)))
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
