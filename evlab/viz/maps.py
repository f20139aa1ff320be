"""One interactive map: as a file, as a part of a page, and as a widget."""

import base64
import gzip
import json
import os
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
from matplotlib.figure import Figure

from evlab.core.errors import InputError
from evlab.core.model import Network
from evlab.viz.drawing import map_size
from evlab.viz.figures import plot_map
from evlab.viz.layers import Layers, Result, layers_of
from evlab.viz.layout import NO_COORDINATES, has_coordinates, places
from evlab.viz.state import ground, state
from evlab.viz.theme import png_tag

if TYPE_CHECKING:
    from evlab.viz.widget import LiveMap

Background = str | Mapping[str, Any] | None  # a TileProvider of xyzservices, or its name
BACKGROUND = "Esri.WorldGrayCanvas"  # OpenStreetMap's own servers refuse pages that are opened from a file
SCRIPT = (files("evlab.viz") / "map.js").read_text("utf-8")
PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="evlab-provenance" content="{made}">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>body {{ margin: 1rem; font-family: system-ui, sans-serif; }} h1 {{ font-size: 1.2rem; }}</style>
</head>
<body>
<h1>{title}</h1>
<p>Drag to pan and scroll to zoom. Point at a road or a station for its figures, and click to keep them.
The legend shows and hides each layer.</p>
<div data-evlab-map="{content}"><noscript>This map needs JavaScript.</noscript></div>
<script>{script}</script>
</body>
</html>
"""


def save_map(
    result: Result,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    background: Background = BACKGROUND,
) -> Path:
    """Write the interactive map as one HTML file, which requests nothing from the network.

    Args:
        result: A result, a scenario or a network.
        path: The file to write.
        title: The page's heading. By default, the scenario's name.
        background: The street map that the reader may switch on where the coordinates are degrees: a
            provider of xyzservices, or its name. None offers none.

    Returns:
        The path.

    Raises:
        InputError: There is nothing to map, the background is unknown, or the file cannot be written.

    >>> import evlab, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     evlab.viz.save_map(evlab.examples.corridor(), f"{folder}/map.html").name
    'map.html'
    """
    layers, target = layers_of(result), Path(path).expanduser()
    heading = escape(str(title or layers.scenario.name or "Map"))
    made = escape(json.dumps(getattr(result, "provenance", {})))
    packed = _packed(layers, background, alone=True)
    page = PAGE.format(title=heading, made=made, content=packed, script=map_script())
    # On Windows, a file made in a temporary folder would keep that folder's owner-only access.
    draft = target.parent / f".evlab-{uuid4().hex}.html"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(page, "utf-8")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror or error}.") from None
    return target


def live_map(result: Result, *, background: Background = BACKGROUND) -> "LiveMap":
    """The interactive map as a Jupyter widget.

    Args:
        result: A result, a scenario or a network.
        background: The street map on offer, as for `save_map`.

    Returns:
        The widget. Its `show(result)` draws another result on the same roads, and keeps the view.

    Raises:
        InputError: There is nothing to map, or the background is unknown.

    >>> import evlab
    >>> evlab.viz.live_map(evlab.examples.corridor()).show(evlab.examples.corridor().replace(chargers=[]))
    """
    from evlab.viz.widget import LiveMap

    return LiveMap(result, background)


def map_html(result: Result, caption: str = "", *, background: Background = BACKGROUND) -> str:
    """The map as a part of a page.

    Args:
        result: A result, a scenario or a network.
        caption: Plain text to stand under the map.
        background: The street map on offer, as for `save_map`.

    Returns:
        A `<figure>` with no script in it, which shows the static map. On a page that ends with
        `map_script()` it becomes the interactive map, and is static again in print.

    Raises:
        InputError: There is nothing to map, or the background is unknown.

    >>> import evlab
    >>> evlab.viz.map_html(evlab.examples.corridor(), "The corridor").endswith("</figcaption></figure>")
    True
    """
    layers = layers_of(result)
    figure = Figure(map_size(layers.scenario.network), dpi=150, layout="compressed")
    return (
        '<figure class="evlab-map tex2jax_ignore mathjax_ignore" '
        f'data-evlab-map="{_packed(layers, background)}">'
        + png_tag(plot_map(layers, ax=figure.subplots()), caption or "A map", 760)
        + (f"<figcaption>{escape(caption)}</figcaption>" if caption else "")
        + "</figure>"
    )


def map_script() -> str:
    """The JavaScript, Bokeh's included, for one `<script>` after all of a page's `map_html`.

    Returns:
        The script's text. It needs no `eval`, so a content security policy can allow it by its hash.
    """
    return f"{library()}\n(() => {{\n{SCRIPT}\ndrawSavedMaps();\n}})();"


def library() -> str:
    """BokehJS, as Bokeh's package ships it."""
    from bokeh.resources import Resources

    return Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw[0]


def content(network: Network, background: Background, *, alone: bool = False) -> dict[str, Any]:
    """What `drawMap` in map.js starts from."""
    from evlab.viz.canvas import empty_plot

    placed = has_coordinates(network)
    wide, high = np.ptp(places(network), axis=0) + 1e-9
    height = int(np.clip(200 + 500 * high / wide, 400, 640))  # pixels
    geographic = placed and network.geographic
    plot = empty_plot(geographic=geographic, height=height, background=background, alone=alone)
    notes = filter(None, ["" if placed else NO_COORDINATES, "" if alone else "Hold Ctrl and scroll to zoom"])
    return {"plot": plot, "ground": ground(network), "note": ". ".join(notes)}


def _packed(layers: Layers, background: Background, *, alone: bool = False) -> str:
    """The whole map in base 64, where no name can be taken for markup."""
    network = layers.scenario.network
    whole = content(network, background, alone=alone) | {"state": state(layers, network)}
    return base64.b64encode(gzip.compress(json.dumps(whole).encode(), 6, mtime=0)).decode()
