"""Drawing a network's arcs and nodes on matplotlib axes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize, to_rgb, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, ScaledTranslation
from scipy.spatial.distance import pdist

from evlab.core.model import Network
from evlab.core.model.tables import Floats
from evlab.viz.labels import BLANK, Labels
from evlab.viz.layers import Scale
from evlab.viz.layout import NO_COORDINATES, has_coordinates, is_small, places, shapes
from evlab.viz.theme import INK, plain

MOST_LETTERS = 14
LEAST_SIDES = (0.7, 0.25)  # the frame's width and height, over its longer side: labels need room
Style = dict[str, Any]  # of an entry in the legend


def shortened(name: object) -> str:
    """A name cut to fit a figure."""
    return plain(text if len(text := str(name)) <= MOST_LETTERS else f"{text[: MOST_LETTERS - 1]}…")


def map_size(network: Network) -> tuple[float, float]:
    """Inches that suit the network's shape."""
    wide, high = np.ptp(places(network), axis=0) + 1e-9
    sparse = sum(map(len, network.labels[:50])) <= 30  # a few nodes with short names
    return 7.6, float(np.clip(6.2 * high / wide + 0.9, 2.8, 4.2 if sparse else 7.0))


def square(fill: Any) -> Style:
    """A station in the legend."""
    return {"marker": "s", "linestyle": "", "markersize": 8, "markerfacecolor": fill, "markeredgecolor": INK}


def _along(line: Floats, fraction: float) -> Floats:
    """The point that far along a line."""
    run = np.append(0, np.hypot(*np.diff(line, axis=0).T).cumsum())
    return np.array([np.interp(fraction * run[-1], run, each) for each in line.T])


class Drawing:
    """A network on one axes. If it is small, arcs between the same two nodes each lie on their right."""

    def __init__(self, ax: Axes, network: Network) -> None:
        self.ax, self.network, self.xy, self.lines = ax, network, places(network), shapes(network)
        self.small, self.labels = is_small(network), Labels(ax)
        self.span = float(np.ptp(self.xy, axis=0).max()) or 1.0
        crowded = self.small and (pdist(self.xy) < 0.06 * self.span).sum() > 3
        self.frame(np.vstack([self.xy, *self.lines]), 0.16 if crowded else 0.06 if self.small else 0.04)
        ax.set_axis_off()
        if self.small:
            chord = self.xy[network.head] - self.xy[network.tail]
            self.length, nodes = np.hypot(*chord.T), len(network.ids)
            self.opposed = np.isin(network.tail * nodes + network.head, network.head * nodes + network.tail)
            ends = pd.DataFrame({"tail": network.tail, "head": network.head})
            lane = ends.groupby(["tail", "head"]).cumcount().to_numpy() + self.opposed / 2
            shifts = (0.016 * self.span * lane / np.where(self.length, self.length, 1))[:, None] * chord
            self.lines = [line + [y, -x] for line, (x, y) in zip(self.lines, shifts, strict=True)]
            self.labels.roads = np.array([line[[0, -1]] for line in self.lines])

    def frame(self, points: Floats, margin: float = 0.06) -> None:
        """Show at least these points."""
        sides, middle = np.ptp(points, axis=0), (points.min(axis=0) + points.max(axis=0)) / 2
        longer = sides.max() or self.span
        half = np.maximum(sides + 2 * margin * longer, np.multiply(longer, LEAST_SIDES)) / 2
        (left, bottom), (right, top) = middle - half, middle + half
        self.ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")

    def arcs(self, rows: Any, colour: Any, width: Any, *, arrows: bool | None = None) -> None:
        """Draw these arcs, with one colour and width or one for each. By default one-way arcs get arrows."""
        rows = np.asarray(rows, int)
        lines = [self.lines[row] for row in rows]
        self.ax.add_collection(LineCollection(lines, colors=colour, linewidths=width, capstyle="round"))
        if not self.small or not lines:
            return
        pointed = ~self.opposed[rows] if arrows is None else np.full(len(rows), arrows)
        middle, beyond = (np.array([_along(line, part) for line in lines]) for part in (0.64, 0.65))
        heading = (beyond - middle) / (np.hypot(*(beyond - middle).T)[:, None] + 1e-300)
        ahead = heading * np.minimum(0.02 * self.span, self.length[rows] / 5)[:, None]
        side = ahead[:, ::-1] * [1, -1] * (0.35 + 0.09 * np.reshape(width, (-1, 1)))
        heads = np.stack([middle - ahead + side, middle + ahead / 2, middle - ahead - side], axis=1)
        fills = np.broadcast_to(to_rgba_array(colour), (len(rows), 4))[pointed]
        self.ax.add_collection(
            PolyCollection(list(heads[pointed]), facecolors=fills, linewidths=0, zorder=2.5)
        )

    def arc_labels(self, texts: Mapping[int, str]) -> None:
        """Write on some arcs."""
        for row, text in texts.items():
            self.labels.add(_along(self.lines[row], 0.38), text, color=INK, bbox=BLANK)

    def nodes(self, stations: Mapping[int, Any], notes: Mapping[int, str], sizes: Any = 22) -> None:
        """Draw nodes, with notes under some. `stations` colours those with a charger, which are square."""
        edge: Style = {"edgecolors": INK, "linewidths": 0.7, "zorder": 3}
        if stations:  # backwards, so that the first lies on top
            x, y = self.xy[list(stations)][::-1].T
            sizes = np.broadcast_to(30 if self.small else sizes, len(stations))[::-1]
            self.ax.scatter(x, y, sizes, to_rgba_array([*stations.values()])[::-1], marker="s", **edge)
        if not self.small:
            self.labels.markers = self.xy[list({*stations, *notes})]
            for node, note in notes.items():
                self.labels.add(self.xy[node], note, rise=-13, bbox=BLANK)
            return
        self.labels.markers = self.xy
        x, y = np.delete(self.xy, list(stations), axis=0).T
        self.ax.scatter(x, y, 20, "white", **edge)
        for node, point in enumerate(self.xy):
            name, fill = shortened(self.network.labels[node]), stations.get(node, "white")
            shape = "square" if node in stations else "circle" if len(name) < 3 else "round"
            box = {"boxstyle": f"{shape},pad=0.3", "facecolor": fill, "edgecolor": INK, "linewidth": 0.8}
            ink = "black" if np.dot(to_rgb(fill), [0.3, 0.59, 0.11]) > 0.5 else "white"
            self.labels.add(point, name, notes.get(node, ""), color=ink, bbox=box)

    def rings(self, nodes: Any, colour: str, marker: str = "o") -> Style:
        """Draw an outline round some nodes."""
        style: Style = {"marker": marker, "linestyle": "", "fillstyle": "none", "color": colour, "mew": 2}
        self.ax.plot(*self.xy[nodes].T, markersize=27 if self.small else 14, zorder=2.7, **style)
        return style | {"markersize": 9}

    def discs(self, nodes: Any, sizes: Any, colour: str) -> Style:
        """Shade round some nodes, by sizes from 0 to 1."""
        areas = 450 + 1100 * sizes if self.small else 15 + 400 * sizes
        x, y = self.xy[nodes].T
        self.ax.scatter(x, y, areas, colour, alpha=0.35, linewidths=0, zorder=2.6)
        return {"marker": "o", "linestyle": "", "markersize": 10, "color": colour, "alpha": 0.35, "mew": 0}

    def band(self, line: Floats, colour: str) -> Style:
        """Shade along a line, under its roads and wider than both of their directions."""
        style: Style = {"color": colour, "solid_capstyle": "butt"}
        self.ax.plot(*line.T, linewidth=22 if self.small else 10, zorder=1, **style)
        return style | {"linewidth": 8}

    def links(self, pairs: Any, colour: str) -> None:
        """Join pairs of nodes by dotted lines."""
        self.ax.add_collection(LineCollection(list(self.xy[pairs]), colors=colour, linewidths=0.8, ls=":"))

    def key(self, entries: Mapping[str, Style]) -> None:
        """A legend under the map."""
        handles = [Line2D([], [], **style) for style in entries.values()]
        title = None if has_coordinates(self.network) else NO_COORDINATES
        if handles or title:
            where: Style = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.01), "columnspacing": 1.2}
            columns = len(handles) if sum(map(len, entries)) < 60 else 2
            self.ax.legend(
                handles, entries, title=title, fontsize=8, title_fontsize=8, ncols=columns or 1, **where
            )

    def colour_bars(self, scales: Iterable[Scale]) -> None:
        """The scales, side by side on the right."""
        figure, inches = self.ax.figure, 0.0
        for scale in scales:
            beside = self.ax.transAxes + ScaledTranslation(inches, 0, figure.dpi_scale_trans)
            bar = self.ax.inset_axes((1.02, 0.15, 0.022, 0.7), transform=beside)
            colours = ScalarMappable(Normalize(scale.low, scale.high), scale.palette)
            extend = "max" if scale.exceeded else "neither"
            ticks = MaxNLocator(5, steps=[1, 2, 5, 10])  # whatever the height, so that the width stays
            figure.colorbar(colours, cax=bar, label=scale.title, extend=extend, ticks=ticks)
            inches += Bbox.union([bar.bbox, bar.yaxis.get_tightbbox() or bar.bbox]).width / figure.dpi + 0.12
