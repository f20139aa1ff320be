"""A scenario's settings, such as its law, queue and rules, to and from the plain values of a file."""

import math
from dataclasses import MISSING, asdict, fields
from typing import Any

from evlab.core.errors import InputError, choice
from evlab.core.model import BPR, AnyLaw, FirstCome, Law, Scenario, SpeedDensity
from evlab.io.files import blaming
from evlab.io.options import check_keys
from evlab.io.tables.columns import key
from evlab.rules import Quota, Rule, Spacing

PLAIN = ("name", "toll_weight", "distance_weight", "patience", "detour")
SECTIONS = {"law": ("p", "q", "guard", "coefficients", "pole"), "queue": ("spread",)}  # keys beside name
KEYS = (*PLAIN, *SECTIONS, "rules")
RULES: dict[str, Any] = {"spacing": Spacing, "quota": Quota}
LAWS: dict[str, type[AnyLaw]] = {"bpr": BPR, "speed_density": SpeedDensity, "polynomial": Law}
QUEUES = ("first_come", "mmc")


def section(entry: Any) -> dict[str, Any]:
    """A law or a queue as the keys of its section. It may be given by its name, or a law by coefficients."""
    if isinstance(entry, FirstCome):
        return {"name": "first_come", **asdict(entry)}
    if isinstance(entry, list | tuple):
        return {"coefficients": entry}
    return dict(entry) if isinstance(entry, dict) else {} if entry is None else {"name": entry}


def _named(given: dict[str, Any], names: Any, implied: str, under: str = "name") -> str:
    name = str(given.pop(under, implied))
    name = next((known for known in names if key(known) == key(name)), name)
    choice(under, name, list(names))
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


def listed(entries: Any) -> list[Any]:
    """The entries of `[[rules]]`, of which one may stand alone."""
    return list(entries) if isinstance(entries, list | tuple) else [] if entries is None else [entries]


def rules_of(entries: Any) -> list[Rule]:
    """The rules that the sections `[[rules]]` state."""
    rules = []
    for number, entry in enumerate(listed(entries), start=1):
        with blaming(f"rule {number}"):
            rules.append(entry if isinstance(entry, Rule) else _rule_of(entry))
    return rules


def _rule_of(entry: Any) -> Rule:
    if not isinstance(entry, dict):
        raise InputError(f'Expected a section [[rules]] with keys such as kind = "spacing", not {entry!r}.')
    given = dict(entry)
    kind = RULES[_named(given, RULES, "spacing" if "km" in given else "quota", "kind")]
    check_keys(given, [field.name for field in fields(kind)])
    for field in fields(kind):
        if field.default is MISSING and field.name not in given:
            raise InputError(f"A {kind.__name__.lower()} needs the key {field.name}.")
    return kind(**given)


def entries(scenario: Scenario) -> dict[str, Any]:
    """The settings as a file holds them, without those that are not set."""
    found = {name: getattr(scenario, name) for name in PLAIN} | {
        "profile": scenario.profile and list(scenario.profile),
        "queue": section(scenario.queue) or None,
        "law": _law_section(scenario.network.law),
        "rules": [_rule_section(rule) for rule in scenario.rules] or None,
    }
    return {name: value for name, value in found.items() if value is not None}


def _rule_section(rule: Any) -> dict[str, Any]:
    if type(rule) not in RULES.values():
        raise InputError(
            f"The rule '{rule}' cannot be saved, since a file holds no code. Leave it out of the scenario's "
            "rules, and give it to build."
        )
    stated = {name: value for name, value in asdict(rule).items() if value is not None}
    return {"kind": type(rule).__name__.lower(), **stated}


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
