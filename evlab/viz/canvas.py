"""The interactive map's Bokeh plot, with empty layers. `map.js` fills them, by name, from a `state`."""

import math
from typing import Any

from bokeh.embed import json_item
from bokeh.models.annotations import ColorBar
from bokeh.models.mappers import LinearColorMapper
from bokeh.models.renderers import TileRenderer
from bokeh.models.sources import ColumnDataSource
from bokeh.models.tiles import WMTSTileSource
from bokeh.models.tools import HoverTool, TapTool, WheelZoomTool
from bokeh.plotting import figure
from xyzservices import TileProvider, providers

from evlab.core.errors import InputError, did_you_mean
from evlab.viz.theme import BLUE, GREEN, INK, PALE_GREEN, PURPLE, VERMILION

POINTS = ("x", "y", "size", "shade", "name")
LINES = ("xs", "ys", "size", "shade", "alpha")


def _source(name: str, columns: tuple[str, ...]) -> Any:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def _provider(name: str) -> TileProvider:
    try:
        return providers.query_name(str(name))
    except ValueError:
        near = did_you_mean(name, providers.flatten())
        raise InputError(f"background must name a provider in xyzservices, not {name!r}.{near}") from None


def _tiles(background: str | TileProvider) -> Any:
    """The street background. It is hidden, and asks for nothing, until the reader shows it."""
    provider = background if isinstance(background, TileProvider) else _provider(background)
    if provider.requires_token():
        mend = f"xyzservices.providers.{provider.name}(...)"
        raise InputError(f"The background {provider.name} needs your account's key: give it in {mend}.")
    credit = provider.get("html_attribution", provider.attribution)
    tiles = WMTSTileSource(
        url=provider.build_url(), attribution=credit, max_zoom=provider.get("max_zoom", 18)
    )
    return TileRenderer(tile_source=tiles, visible=False, level="image", name="background")


def empty_plot(*, geographic: bool, height: int, background: Any, alone: bool) -> Any:
    """The plot as Bokeh's JSON. Unless it is `alone` on its page, the wheel zooms only with Ctrl held."""
    axis: Any = "mercator" if geographic else None
    wheel = WheelZoomTool(zoom_on_axis=False, modifiers={} if alone else {"ctrl": True})
    plot: Any = figure(
        height=height,
        sizing_mode="stretch_width",
        match_aspect=True,
        x_axis_type=axis,
        y_axis_type=axis,
        tools=["pan", wheel, "zoom_in", "zoom_out", "reset", "save"],
        active_scroll=wheel,
        toolbar_location="above",
        min_border_bottom=26 if geographic else 5,
        min_border_left=44 if geographic else 5,
        lod_threshold=20_000,
        name="plot",
    )
    plot.toolbar.logo, plot.grid.visible = None, False
    plot.axis.axis_line_color = plot.axis.minor_tick_line_color = None
    plot.axis.major_label_text_color = plot.axis.major_tick_line_color = "gray"
    if background is not None:
        tiles = _tiles(background)
        plot.renderers += [tiles] if geographic else []

    shades = {}
    for layer, blank in (("road", BLUE), ("station", PALE_GREEN)):
        scale = LinearColorMapper(palette=[blank], low=0, high=1, nan_color=blank, name=f"{layer} scale")
        bar = ColorBar(color_mapper=scale, width=12, visible=False, name=f"{layer} bar")
        bar.title_text_font_style = "normal"
        plot.add_layout(bar, "right")
        shades[layer] = {"field": "shade", "transform": scale}

    def points(name: str, **style: Any) -> Any:
        return plot.scatter(
            "x", "y", size="size", source=_source(name, POINTS), name=f"{name} layer", **style
        )

    def lines(name: str, **style: Any) -> Any:
        source = _source(name, LINES)
        return plot.multi_line("xs", "ys", source=source, name=f"{name} layer", line_join="round", **style)

    frame = points("frame", alpha=0)
    frame.data_source.data = dict.fromkeys(POINTS, [0, 1])  # Bokeh asks for a range from the start
    plot.x_range.renderers = plot.y_range.renderers = [frame]
    plot.x_range.range_padding = plot.y_range.range_padding = 0.14  # room for the outermost names
    gaps = lines("gaps", color="shade", line_width=18)
    lines("ground", color="#B4B4B4", line_width=0.8)
    flows = lines("roads", color=shades["road"], alpha="alpha", line_width="size", line_cap="round")
    lines("pairs", color=VERMILION, alpha=0.6, line_dash="dotted")
    unserved = points("unserved", color=VERMILION, fill_alpha=0.3, line_alpha=0.6)
    points("nodes", fill_color="white", line_color=INK)
    chosen = points("chosen", fill_alpha=0, line_color=GREEN, line_width=3)
    points("enlarged", marker="square", angle=math.pi / 4, fill_alpha=0, line_color=PURPLE, line_width=2.5)
    stations = points("stations", marker="square", fill_color=shades["station"], line_color=INK)
    points("marked", marker="star", color=INK, line_color="white")
    plot.text(
        "x",
        "y",
        "name",
        source=_source("names", ("x", "y", "name", "drop")),
        anchor="center",
        y_offset="drop",
        text_font_size="11px",
        text_color=INK,
        background_fill_color="white",
        background_fill_alpha=0.85,
    )

    asked = [stations, chosen, unserved, gaps, flows]
    hover = HoverTool(renderers=asked, tooltips=None, visible=False, name="hover")
    plot.add_tools(hover, TapTool(renderers=asked, behavior="inspect", visible=False, name="tap"))
    return json_item(plot)
