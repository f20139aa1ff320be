"""Public docstrings are complete, since the reference is made from them."""

import importlib
import inspect
import re

import pytest

from evlab.core.results.base import Result

PUBLIC = "datasets examples io planning programs reports reports.steps reports.wording rules viz"
MODULES = ["evlab", *(f"evlab.{name}" for name in PUBLIC.split())]


def is_ours(value):
    return getattr(value, "__module__", "").startswith("evlab.")


def public_callables():
    """Each public function, class and method once, under the first name that leads to it."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value) and is_ours(value):
                found.setdefault(value, f"{module.__name__}.{name}")
    for owner, path in list(found.items()):
        for name, method in inspect.getmembers(owner, inspect.isroutine) if inspect.isclass(owner) else ():
            if not name.startswith("_") and is_ours(method):
                found.setdefault(method, f"{path}.{name}")
    return found


def omissions(value):
    """What a docstring leaves out. An argument is named by an entry under Args, or in backticks."""
    text = inspect.getdoc(value) or ""
    if not text:
        return ["a docstring"]
    if inspect.isclass(value) and issubclass(value, Result | BaseException):
        return []  # only evlab makes these
    entries = re.findall(r"^    ([\w*, ]+):", text, re.MULTILINE)
    named = re.findall(r"\w+", " ".join(entries + re.findall(r"`(\w+)[`=]", text)))
    signature = inspect.signature(value)
    missing = [name for name in signature.parameters if name not in (*named, "self") and name[0] != "_"]
    is_function = not inspect.isclass(value) and "." not in value.__qualname__
    returns = is_function and signature.return_annotation not in (None, "None")
    if returns and not re.search(r"^(Returns|Yields)\b", text, re.MULTILINE):
        missing.append("Returns")
    return missing


def test_an_omission_is_found():
    def speed(km, minutes, unit) -> float:
        """The mean speed over some km, in a `unit`.

        Args:
            minutes: How long they take.
        """

    speed.__qualname__ = "speed"
    assert omissions(speed) == ["km", "Returns"]


@pytest.mark.parametrize("module", MODULES)
def test_docstrings_name_each_argument_and_what_is_returned(module):
    own = {path: value for value, path in public_callables().items() if path.startswith(f"{module}.")}
    assert not {path: missing for path, value in own.items() if (missing := omissions(value))}
