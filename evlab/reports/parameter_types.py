"""Fitting a value, often typed as text, to a parameter's type."""

import ast
import collections.abc
import math
import os
import re
from contextlib import suppress
from pathlib import Path, PurePath
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import yaml

from evlab.sweeps.grid import plain

_WORDS = {"true": True, "false": False, "none": None, "null": None}
_SEQUENCES = (list, tuple, collections.abc.Sequence, collections.abc.Iterable)
_MAPPINGS = (dict, collections.abc.Mapping)
_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
    NoneType: "None",
}


class Misfit(Exception):
    """The value is not of the type."""


def parse(text: str) -> Any:
    """What a text means when nothing is known of its type: `false`, `1e-4`, `[1, 2]`, `[a, b]`, or itself."""
    bare = text.strip().replace("−", "-")
    if bare.lower() in _WORDS:
        return _WORDS[bare.lower()]
    with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        value = ast.literal_eval(bare)
        if re.fullmatch(r"""[\[({'"].*|[-+]?\.?\d[-+\d.eE]*""", bare, re.DOTALL):
            return value
    if re.fullmatch(r"[-+]?inf(inity)?", bare, re.IGNORECASE):
        return float(bare)
    if bare.startswith(("[", "{")):
        with suppress(yaml.YAMLError, TypeError, RecursionError):
            return from_yaml(yaml.compose(bare))
    return text


def from_yaml(node: Any) -> Any:
    """A YAML node read as `parse` reads, since YAML's own rules make `1e-4` text and `no` a flag."""
    if isinstance(node, yaml.SequenceNode):
        return [from_yaml(item) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        pairs = {from_yaml(key): from_yaml(value) for key, value in node.value}
        if len(pairs) < len(node.value):
            raise yaml.MarkedYAMLError(problem="a name is given twice", problem_mark=node.start_mark)
        return pairs
    if node is None or not node.style and node.value in ("", "~"):
        return None
    return node.value if node.style else parse(node.value.replace(".inf", "inf", node.tag.endswith("float")))


def type_of(default: Any) -> Any:
    """The type that a default without annotation implies."""
    if isinstance(default, list | tuple):
        kinds = {type(item) for item in default}
        item = int | float if kinds == {int} else float if kinds == {int, float} else Any
        item = kinds.pop() if kinds in ({str}, {float}, {bool}) else item
        return list[item] if isinstance(default, list) else tuple[item, ...]  # type: ignore[valid-type]
    return Any if default is None else type(default)


def describe(kind: Any) -> str:
    origin, arguments = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        return " or ".join(describe(each) for each in arguments if each is not int or float not in arguments)
    if origin is Literal:
        return "one of " + ", ".join(map(repr, arguments))
    if origin in _SEQUENCES:
        if origin is tuple and arguments and ... not in arguments:
            return f"a list of {len(arguments)}: {', '.join(map(describe, arguments))}"
        each = f", each {describe(arguments[0])}" if arguments and arguments[0] is not Any else ""
        return f"a list in [brackets]{each}"
    if origin in _MAPPINGS:
        return "a mapping such as {a: 1}"
    return _NAMES.get(kind, "a number, a flag, text, a path, None, or a list or mapping of them")


def fit(value: Any, kind: Any) -> Any:
    """The value as plain Python of this type. Text is parsed, unless it is text that is wanted."""
    if not isinstance(value, str):
        return _fit(value, kind)
    parsed = parse(value)
    if not isinstance(parsed, str) or kind is Any:
        with suppress(Misfit):
            return _fit(parsed, kind)
    if kind is bool and value.strip().lower() in ("yes", "no"):
        return value.strip().lower() == "yes"
    return _fit(value, kind)


def _fit(value: Any, kind: Any) -> Any:
    value = plain(value)
    if isinstance(value, range) or hasattr(value, "tolist"):
        value = list(value) if isinstance(value, range) else value.tolist()
    origin, arguments = get_origin(kind) or kind, get_args(kind)
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and not math.isnan(value)
    if origin in (Union, UnionType):
        for option in sorted(arguments, key=lambda option: option is not type(value)):
            with suppress(Misfit):
                return _fit(value, option)
    elif origin is Literal:
        if value in arguments:
            return arguments[arguments.index(value)]
    elif origin in _SEQUENCES:
        if isinstance(value, list | tuple):
            fixed = origin is tuple and arguments and ... not in arguments
            kinds = arguments if fixed else (arguments[:1] or (Any,)) * len(value)
            if len(kinds) == len(value):
                return (tuple if origin is tuple else list)(map(_fit, value, kinds))
    elif origin in _MAPPINGS:
        if isinstance(value, collections.abc.Mapping):
            keys, items = arguments or (Any, Any)
            return {_fit(key, keys): _fit(item, items) for key, item in value.items()}
    elif kind is float:
        if is_number:
            return float(value)
    elif kind is int:
        if is_number and math.isfinite(value) and value == int(value):
            return int(value)
    elif kind in (str, Path):
        if isinstance(value, str | os.PathLike):
            return kind(os.fspath(value))
    elif kind in (bool, NoneType):
        if type(value) is kind:
            return value
    elif isinstance(value, list | tuple | dict | PurePath):  # from here on, any type will do
        return os.fspath(value) if isinstance(value, PurePath) else _fit(value, type(value))
    elif type(value) in (bool, int, float, str, NoneType):
        return value
    raise Misfit


def source_of(value: Any) -> str:
    """Python source that makes a fitted value."""
    if isinstance(value, PurePath):
        return f'__import__("pathlib").Path({value.as_posix()!r})'
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    if isinstance(value, dict):
        return "{" + ", ".join(f"{source_of(key)}: {source_of(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(source_of, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(source_of, value))}{',' if len(value) == 1 else ''})"
    return repr(value)
