"""Segments in the schema of Overture Maps, as the OpenStreetMap tags that mean the same."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from evlab.io.formats.osm_tags import Tags

_MODES = {
    "motorcar": {"vehicle", "motor_vehicle", "car"},
    "hgv": {"vehicle", "motor_vehicle", "truck", "hgv"},
}
_PUBLIC = {"at_destination", "as_customer"}  # anyone may have these purposes


def fits(columns: Mapping[str, Sequence[str]]) -> bool:
    """Whether the cells under these headings, one of which is `class`, are those of segments."""
    return "access_restrictions" in columns or "road" in columns.get("subtype", ())


def as_tags(segment: Tags) -> Tags:
    """The class, access and speed limits of a segment, whose lists of rules are JSON."""
    subtype = segment.get("subtype", "road")
    if subtype == "rail":
        return {"access": "no"}
    tags = {"highway": segment.get("class", "unknown").replace("unknown", "road")}
    if subtype == "water":
        tags = {"route": "ferry"}
    tags["oneway"] = "no"  # Overture states a motorway's direction, where OpenStreetMap implies it
    for mode, side, rule in _rules(segment.get("access_restrictions", "[]")):
        denied, only_for = (
            rule["access_type"] == "denied",
            {*rule.get("using", ()), *rule.get("recognized", ())},
        )
        for limit in rule.get("vehicle", ()):
            if (
                mode == "hgv"
                and limit["dimension"] == "weight"
                and denied == ("greater" in limit["comparison"])
            ):
                tags[f"maxweight{side}"] = f"{limit['value']} {limit.get('unit') or 't'}"
        if "vehicle" not in rule and not (denied and only_for):
            tags[mode + side] = "no" if denied or only_for and not only_for & _PUBLIC else "yes"
    for mode, side, rule in _rules(segment.get("speed_limits", "[]")):
        if "max_speed" in rule and "vehicle" not in rule and (mode == "motorcar" or "mode" in rule):
            tag = "maxspeed:hgv" if mode == "hgv" else "maxspeed"
            tags[tag + side] = "{value} {unit}".format(**rule["max_speed"])
    return tags


def _rules(listed: str) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each rule that holds at all hours, once for each mode, with its direction as the ending of a tag.

    A segment is one road here. So the rule for the longest part of it comes last, and wins. One that closes
    less than half of it is passed over.
    """
    rules = [{k: v for k, v in (rule | (rule.get("when") or {})).items() if v} for rule in json.loads(listed)]
    for rule in sorted(rules, key=_part):
        if "during" not in rule and ("max_speed" in rule or _part(rule) >= 0.5):
            side = f":{rule['heading']}" if "heading" in rule else ""
            yield from ((m, side, rule) for m, names in _MODES.items() if names & {*rule.get("mode", names)})


def _part(rule: dict[str, Any]) -> float:
    start, end = map(float, rule.get("between", (0, 1)))
    return end - start
