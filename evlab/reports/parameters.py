"""A notebook's parameters cell, and checking given values against it before anything runs."""

import ast
import re
import typing
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evlab.core.errors import EvlabWarning, InputError, did_you_mean, listing
from evlab.reports import parameter_types
from evlab.reports.catalog import Notebook, tags_of

_TYPE_NAMES = {name: getattr(typing, name) for name in typing.__all__} | {"Path": Path}
_TYPE_NAMES |= {kind.__name__: kind for kind in (bool, int, float, str, list, tuple, dict)}


@dataclass(frozen=True)
class Parameter:
    kind: Any
    default: str  # as the cell writes it


def parameters_cells(content: Any) -> list[int]:
    """The positions of the code cells that are tagged `parameters`."""
    cells = enumerate(content["cells"])
    return [n for n, cell in cells if cell["cell_type"] == "code" and "parameters" in tags_of(cell)]


def _annotated(annotation: ast.expr) -> Any:
    text = annotation.value if isinstance(annotation, ast.Constant) else ast.unparse(annotation)
    with suppress(Exception):  # the type may be one that only the notebook defines
        bare = re.sub(r"\b(typing|pathlib|collections\.abc)\.", "", str(text))
        return eval(bare, {"__builtins__": {}}, _TYPE_NAMES)
    return Any


def _implied(default: ast.expr) -> Any:
    with suppress(ValueError, TypeError):
        return parameter_types.type_of(ast.literal_eval(default))
    text = ast.unparse(default)
    if re.fullmatch(r"(pathlib\.)?Path\([^()]*\)", text):
        return Path
    return float if re.fullmatch(r"float\([^()]*\)|(math|np)\.inf|[\d. ]+/[\d. ]+", text) else Any


def declared(notebook: Notebook) -> dict[str, Parameter]:
    """The names that the parameters cell sets, read without running it."""
    sources = (notebook.content["cells"][n]["source"] for n in parameters_cells(notebook.content))
    source = re.sub(r"(?m)^[%!].*", "", "\n".join(sources))
    try:
        statements = ast.parse(source).body
    except SyntaxError as error:
        raise InputError(f"{notebook.name}, parameters cell, line {error.lineno}: {error.msg}.") from None
    found = {}
    for statement in statements:
        match statement:
            case ast.AnnAssign(target=ast.Name(id=name), annotation=annotation, value=default):
                found[name] = Parameter(_annotated(annotation), ast.unparse(default) if default else "")
                continue
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=defaults)):
                pairs = list(zip(targets, defaults, strict=False))
            case ast.Assign(targets=targets, value=value):
                pairs = [(target, value) for target in targets]
            case _:
                continue
        for target, value in pairs:
            if isinstance(target, ast.Name):
                found[target.id] = Parameter(_implied(value), ast.unparse(value))
    return found


def checked(notebook: Notebook, given: Mapping[str, Any]) -> dict[str, Any]:
    """The given values, each fitted to its parameter's type."""
    if not isinstance(given, Mapping):
        raise InputError(f"parameters must be a dict of names and values, not {given!r}.")
    known = declared(notebook)
    fitted = {}
    for name, value in given.items():
        if name not in known:
            has = f"It has {', '.join(known)}." if known else "Set defaults in a cell tagged 'parameters'."
            hint = did_you_mean(name, known, cutoff=0.4)
            raise InputError(f"{notebook.name} has no parameter {name!r}.{hint} {has}")
        try:
            fitted[name] = parameter_types.fit(value, known[name].kind)
        except parameter_types.Misfit:
            wanted = parameter_types.describe(known[name].kind)
            raise InputError(
                f"{notebook.name}: {name} must be {wanted}, not {value!r}."
                + (f" Its default is {known[name].default}." if known[name].default else "")
            ) from None
    return fitted


def warn_of_derived(notebook: Notebook, given: Mapping[str, Any]) -> None:
    """Warn of a default that is computed from a given parameter, which is set only after that cell."""
    for name, parameter in declared(notebook).items():
        used = {node.id for node in ast.walk(ast.parse(parameter.default)) if isinstance(node, ast.Name)}
        if name not in given and (late := sorted(used & given.keys())):
            warnings.warn(
                f"{notebook.name}: {name} = {parameter.default} uses the default of {listing(late)}, not the "
                f"value given. Give {name} too, or set it in a later cell.",
                EvlabWarning,
                stacklevel=4,
            )
