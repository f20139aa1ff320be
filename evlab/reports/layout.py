"""The templates that every page is set in, and keeping this machine's paths out of it."""

import base64
import hashlib
import os
import platform
import re
import sys
from collections.abc import Iterable
from html import escape
from importlib import metadata, resources
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import jinja2

import evlab
from evlab.reports.cells import PRINTED_ROWS
from evlab.sweeps.sources import PACKAGE

LIBRARIES = ("gekko", "numba", "numpy", "scipy", "pandas", "networkx", "matplotlib", "papermill")
MAP = 'data-evlab-map="'


def _versions() -> dict[str, str]:
    versions = {"evlab": evlab.__version__, "Python": platform.python_version()}
    for library in LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    return versions


def _scripts(body: str) -> dict[str, str]:
    """The scripts that a page's tables and maps need, by their hashes. Its policy lets no other run."""
    scripts = []
    if 'class="evlab-sortable"' in body:
        scripts.append((resources.files("evlab.reports") / "templates" / "sorting.js").read_text("utf-8"))
    if MAP in body:
        scripts.append(evlab.viz.map_script())
    return {base64.b64encode(hashlib.sha256(text.encode()).digest()).decode(): text for text in scripts}


def _tile_server() -> str:
    """Where a map's street background comes from, if the reader switches it on."""
    from xyzservices import providers

    from evlab.viz.maps import BACKGROUND

    return "https://" + urlsplit(providers.query_name(BACKGROUND).build_url()).netloc


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("evlab.reports"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals["printed_rows"] = PRINTED_ROWS
    page, values = environment.get_template(template), values | {"versions": _versions()}
    bare = page.render(scripts={}, tiles="", **values)
    return page.render(scripts=_scripts(bare), tiles=_tile_server() if MAP in bare else "", **values)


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
