"""The only place where the core reaches up, to files and figures, and only when one is asked for."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from evlab.core.errors import InputError


def save_scenario(scenario: Any, path: str | PathLike[str]) -> Path:
    """Write a scenario file and its tables."""
    from evlab.io.scenario_files.saving import save

    return save(scenario, path)


def save_result(result: Any, path: str | PathLike[str], tables: Sequence[str] | None) -> Path:
    """Write a result's tables, or its map if the path ends in `.html`."""
    from evlab.io.export import checked_target, write_result

    target = checked_target(path)
    if target.suffix.lower() != ".html" or target.is_dir():
        return write_result(result, path, tables)
    if tables:
        raise InputError(f"{target} holds a map, and no tables: leave out tables, or save as .xlsx.")
    from evlab.viz import save_map

    return save_map(result, target)


def provenance(result: Any) -> dict[str, Any]:
    """Describe how a result was made."""
    from evlab.io.provenance import provenance

    return provenance(result)


def plot(figure: str, result: Any, **options: Any) -> Any:
    """Draw a result with the function of `evlab.viz` that it names."""
    from evlab import viz

    return getattr(viz, figure)(result, **options)
