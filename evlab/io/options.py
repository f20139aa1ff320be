"""The options of the readers, checked in one place for Python calls and scenario files."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

from evlab.core.errors import InputError, choice, did_you_mean, number
from evlab.io.tables.units import size

TEXT_OPTIONS = ("sheet", "encoding", "decimal", "columns")


@dataclass(frozen=True)
class Options:
    """See `read_network`. None stands for the format's own default."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    columns: Mapping[str, str] | None = None
    nodes: Any = None
    time_unit: str | float | None = None
    length_unit: str | float | None = None
    speed_unit: str | float | None = None
    speed: float | None = None
    two_way: bool | None = None
    directions: Mapping[Any, int] | None = None
    capacity_per: str | None = None
    hills: bool | None = None
    consumption: float | None = None
    mass: float | None = None
    geographic: bool | None = None
    trucks: bool | None = None
    ferries: bool | float | None = None
    least_class: str | None = None
    capacities: bool | Mapping[str, float] | None = None
    period: str | float | None = None
    vehicle: str | None = None

    def __post_init__(self) -> None:
        for kind in ("time", "length", "speed"):
            size(kind, getattr(self, f"{kind}_unit"))
        for name, value in self.given().items():
            if name in ("speed", "consumption", "mass") or name == "ferries" and not isinstance(value, bool):
                number(name, value, positive=name != "consumption")
            elif name in ("two_way", "hills", "geographic", "trucks") and not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {value!r}.")
            elif name in ("sheet", "encoding", "vehicle") and not isinstance(value, str):
                raise InputError(f"{name} must be text, not {value!r}.")
            elif name == "period" and not value:
                raise InputError(f"period must be like 'day' or '3 h', not {value!r}.")
            elif name == "directions" and not (
                isinstance(value, Mapping) and all(way in (1, 0, -1) for way in value.values())
            ):
                raise InputError(f"directions must be like {{'H': 1, 'B': 0, 'T': -1}}, not {value!r}.")
            elif name == "decimal":
                choice(name, value, (".", ","))
            elif name == "capacity_per":
                choice(name, value, ("lane", "link"))
            elif name == "columns" and not _maps_text(value):
                raise InputError(f"columns must be like {{'power': 'Rated kW'}}, not {value!r}.")

    @classmethod
    def of(cls, given: Mapping[str, Any], allowed: Collection[str] | None = None) -> "Options":
        """Options from keywords, refusing any that is misspelt."""
        check_keys(given, allowed or NETWORK_OPTIONS, "option")
        return cls(**given)

    def given(self) -> dict[str, Any]:
        """The options that are set."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def refuse(self, names: Collection[str], source: str) -> None:
        """Refuse options that would have no effect on this kind of source."""
        for name in self.given():
            if name in names:
                raise InputError(f"The option {name} does not apply to {source}. Remove it.")


DEMAND_OPTIONS = ("period", "vehicle")
NETWORK_OPTIONS = tuple(field.name for field in fields(Options) if field.name not in DEMAND_OPTIONS)


def check_flags(**options: Any) -> None:
    """Refuse an option that is set, but not to true or false."""
    for name, value in options.items():
        if not isinstance(value, bool | None):
            raise InputError(f"{name} must be true or false, not {value!r}.")


def _maps_text(value: Any) -> bool:
    return isinstance(value, Mapping) and all(
        isinstance(t, str) for t in (*value, *filter(None, value.values()))
    )


def check_keys(given: Collection[str], known: Collection[str], what: str = "key") -> None:
    """Refuse an unknown key, naming the nearest known one."""
    for name in given:
        if name not in known:
            hint = did_you_mean(name, known) or f" Use {', '.join(known)}."
            raise InputError(f"There is no {what} {name!r}.{hint}")
