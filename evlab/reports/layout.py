"""The templates that every page is set in, and keeping this machine's paths out of it."""

import os
import platform
import re
import sys
from collections.abc import Iterable
from html import escape
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2

import evlab
from evlab.sweeps.sources import PACKAGE

LIBRARIES = ("gekko", "numba", "numpy", "scipy", "pandas", "networkx", "matplotlib", "papermill")


def _versions() -> dict[str, str]:
    versions = {"evlab": evlab.__version__, "Python": platform.python_version()}
    for library in LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    return versions


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("evlab.reports"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template(template).render(versions=_versions(), **values)


def without_paths(html: str, private: Iterable[str]) -> str:
    """The HTML with this machine's folders cut from the front of any path."""
    folders = {*private, sys.prefix, sys.base_prefix, str(PACKAGE.parent), os.path.expanduser("~")}
    spellings = {
        escape(spelling, quote=False)
        for folder in folders
        for real in (folder, os.path.realpath(folder))
        for spelling in (real, real.replace("\\", "/"), real.replace("\\", "\\\\"))
        if len(Path(real).parts) > 1
    }
    either = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
    pattern = rf"(?<![\w/+.<])(?:{either})(?:([/\\]+)|(?![\w+-]))"
    return re.sub(pattern, lambda found: "" if found[1] else ".", html)
