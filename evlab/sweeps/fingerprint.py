"""A hash of all that a result depends on, which is the same in every process.

A pickle will not do: it names functions without their code, and holds line numbers, file names and the
order of sets. Where this hash errs, it errs towards seeing a change.
"""

import dis
import hashlib
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cache, cached_property
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

import evlab
from evlab.sweeps.inputs import DATA_SUFFIXES, files_named
from evlab.sweeps.sources import PACKAGE, is_users, module_files

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_BOOKKEEPING = {
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__", "__warningregistry__"),
    *("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "__dataclass_fields__", "_abc_impl"),
}


@cache
def _release() -> str:
    """evlab's code as well as its version, since one version covers many commits of a checkout."""
    code = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(PACKAGE.rglob("*.py"))))
    return f"{code.hexdigest()} on Python {sys.version_info[:2]}"


def _is_library(module_name: str | None) -> bool:
    module = sys.modules.get(module_name or "")
    return module is not None and module_name != "__main__" and not is_users(module)


def _version(module_name: str) -> str:
    return str(getattr(sys.modules.get(module_name.partition(".")[0]), "__version__", ""))


def _members(owner: object) -> dict[str, Any]:
    return {name: value for name, value in sorted(vars(owner).items()) if name not in _BOOKKEEPING}


def _names(code: CodeType, *operations: str) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in operations)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant, *operations)


def _closure(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield "unbound"


class Fingerprint:
    """The hash of some values, and the files that their code names or imports as it runs."""

    def __init__(self, *values: Any) -> None:
        self.files: list[Path] = []
        self._known: dict[int, tuple[Any, bytes]] = {}  # holds each value, so that its id stays its own
        self.hex = self._digest([evlab.__version__, _release(), *values]).hex()
        self.files = sorted(set(self.files))

    def _digest(self, value: Any) -> bytes:
        if isinstance(value, str | PurePath) and str(value).lower().endswith(DATA_SUFFIXES):
            self.files += files_named(value, Path.cwd())
        if type(value) in _PLAIN:
            return hashlib.sha256(b"b:" + value if type(value) is bytes else ascii(value).encode()).digest()
        if id(value) not in self._known:
            self._known[id(value)] = value, b"cycle %d" % len(self._known)
            digest = hashlib.sha256(type(value).__qualname__.encode())
            for part in self._parts(value):
                digest.update(self._digest(part))
            self._known[id(value)] = value, digest.digest()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        match value:
            case list() | tuple() if type(value) in (list, tuple):
                return value
            case dict() if type(value) is dict:
                return value.items()
            case set() | frozenset() if type(value) in (set, frozenset):
                return sorted(map(self._digest, value))
            case np.ndarray() if type(value) is np.ndarray:
                return str(value.dtype), value.shape, _content(value)
            case pd.DataFrame():
                return value.columns, value.index, *(column for _, column in value.items())
            case pd.Series():
                return value.name, str(value.dtype), value.index, value.to_numpy()
            case pd.Index():
                return list(value.names), str(value.dtype), value.to_numpy()
            case CodeType():
                shape = (value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames)
                return value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, shape
            case FunctionType():
                return self._function(value)
            case ModuleType() if is_users(value):
                return value.__name__, _members(value)
            case ModuleType():
                return value.__name__, _version(value.__name__)
            case type() if _is_library(value.__module__):
                return value.__module__, value.__qualname__, _version(value.__module__)
            case type():
                return value.__qualname__, value.__bases__, _members(value)
            case property():
                return value.fget, value.fset
            case cached_property():
                return [value.func]
            case staticmethod() | classmethod():
                return [value.__func__]
        return self._object(value)

    def _function(self, function: FunctionType) -> Iterator[Any]:
        code, home = function.__code__, function.__globals__.get("__name__")
        yield from (function.__defaults__, function.__kwdefaults__)
        if _is_library(home):
            yield from (home, code.co_qualname, _version(str(home)), *_closure(function))
            return
        yield from (code, _members(function), *_closure(function))
        for name in sorted(set(_names(code, "LOAD_GLOBAL", "LOAD_NAME")) & function.__globals__.keys()):
            yield name, function.__globals__[name]
        imported = sorted({name.partition(".")[0] for name in _names(code, "IMPORT_NAME")})
        self.files += module_files(imported)

    def _object(self, value: Any) -> Iterable[Any]:
        state = getattr(value, "__dict__", {})
        if "__wrapped__" in state and _is_library(type(value).__module__):
            # numba and functools.cache: the rest of their state differs from process to process.
            return type(value), state["__wrapped__"], state.get("targetoptions")
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # a view of a dict, or something with no content, such as a lock
            items = value.items() if isinstance(value, Mapping) else value
            return type(value), list(items) if isinstance(items, Collection) else None
        if isinstance(recipe, str):
            return type(value), getattr(value, "__module__", None), recipe
        return type(value), *(list(part) if isinstance(part, Iterator) else part for part in recipe)


def _content(array: np.ndarray) -> Any:
    if not array.dtype.hasobject:
        return array.tobytes()
    plain = set(map(type, array.flat)) <= set(_PLAIN)
    return repr(array.tolist()) if plain else array.tolist()  # as one text is far quicker than one by one
