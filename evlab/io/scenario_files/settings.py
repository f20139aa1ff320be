"""A scenario's settings, such as its law and its queue, to and from the plain values of a file."""

import math
from dataclasses import asdict, fields
from typing import Any

from evlab.core.errors import InputError, choice
from evlab.core.model import BPR, AnyLaw, FirstCome, Law, Scenario, SpeedDensity
from evlab.io.files import blaming
from evlab.io.options import check_keys
from evlab.io.tables.columns import key

PLAIN = ("name", "toll_weight", "distance_weight", "patience", "detour")
SECTIONS = {"law": ("p", "q", "guard", "coefficients", "pole"), "queue": ("spread",)}  # keys beside name
LAWS: dict[str, type[AnyLaw]] = {"bpr": BPR, "speed_density": SpeedDensity, "polynomial": Law}
QUEUES = ("first_come", "mmc")


def section(entry: Any) -> dict[str, Any]:
    """A law or a queue as the keys of its section. It may be given by its name, or a law by coefficients."""
    if isinstance(entry, FirstCome):
        return {"name": "first_come", **asdict(entry)}
    if isinstance(entry, list | tuple):
        return {"coefficients": entry}
    return dict(entry) if isinstance(entry, dict) else {} if entry is None else {"name": entry}


def _named(given: dict[str, Any], names: Any, implied: str) -> str:
    name = str(given.pop("name", implied))
    name = next((known for known in names if key(known) == key(name)), name)
    choice("name", name, list(names))
    return name


def law_of(entry: Any) -> AnyLaw:
    """The congestion law that a `[law]` section states."""
    if isinstance(entry, AnyLaw):
        return entry
    given = section(entry)
    with blaming("[law]"):
        check_keys(given, ["name", *SECTIONS["law"]])
        name = _named(given, LAWS, "polynomial" if "coefficients" in given else "")
        takes = ["coefficients", "pole"] if name == "polynomial" else [f.name for f in fields(LAWS[name])]
        for other in given.keys() - takes:
            raise InputError(f"The law {name} takes no {other}.")
        if name != "polynomial":
            return LAWS[name](**given)
        if not isinstance(given.get("coefficients"), list | tuple):
            raise InputError("A polynomial needs coefficients, from the constant up, such as [1, 0, 0, 0.2].")
        return Law(given.pop("coefficients"), **given)


def queue_of(entry: Any) -> FirstCome | None:
    """The queue that a `[queue]` section states."""
    given = section(entry)
    with blaming("[queue]"):
        check_keys(given, ["name", *SECTIONS["queue"]])
        if _named(given, QUEUES, "first_come" if given else "mmc") == "first_come":
            return FirstCome(**given)
        if given:
            raise InputError("spread belongs to the queue first_come. Remove it, or change the name.")
    return None


def entries(scenario: Scenario) -> dict[str, Any]:
    """The settings as a file holds them, without those that are not set."""
    found = {name: getattr(scenario, name) for name in PLAIN} | {
        "profile": scenario.profile and list(scenario.profile),
        "queue": section(scenario.queue) or None,
        "law": _law_section(scenario.network.law),
    }
    return {name: value for name, value in found.items() if value is not None}


def _law_section(law: AnyLaw) -> dict[str, Any]:
    name = next((name for name, kind in LAWS.items() if type(law) is kind), None)
    if name and not isinstance(law, Law):
        return {"name": name, **asdict(law)}
    if name and isinstance(law, Law) and law.coefficients:
        pole = {"pole": law.pole} if math.isfinite(law.pole) else {}
        return {"name": name, "coefficients": list(law.coefficients), **pole}
    raise InputError(
        f"The law {law!r} cannot be saved, since a file holds no code. Use BPR, SpeedDensity or a "
        "polynomial, such as evlab.Law([1, 0, 0, 0.2])."
    )
