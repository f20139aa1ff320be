"""Drawing a network's arcs and nodes on matplotlib axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb, to_rgba_array
from matplotlib.patheffects import withStroke

from evlab.model import Network
from evlab.model.tables import Floats
from evlab.viz.layout import places
from evlab.viz.theme import INK, plain

MOST_NAMED = 40  # nodes; larger networks are drawn without names and arrows
MOST_LETTERS = 14
BLANK = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}  # behind text on an arc
HALO = [withStroke(linewidth=2.5, foreground="white")]


def shortened(name: object) -> str:
    """A name cut to fit a figure."""
    return plain(text if len(text := str(name)) <= MOST_LETTERS else f"{text[: MOST_LETTERS - 1]}…")


class Drawing:
    """A network on one axes. Arcs between the same two nodes lie side by side, each on its right."""

    def __init__(self, ax: Axes, network: Network) -> None:
        self.ax, self.network, self.xy = ax, network, places(network)
        self.small = len(network.ids) <= MOST_NAMED
        self.span = float(np.ptp(self.xy, axis=0).max()) or 1.0
        start, end = self.xy[network.tail], self.xy[network.head]
        self.length = np.hypot(*(end - start).T)
        self.heading = (end - start) / np.where(self.length, self.length, 1)[:, None]
        ends = pd.DataFrame({"tail": network.tail, "head": network.head})
        nodes = np.int64(len(network.ids))
        self.opposed = np.isin(network.tail * nodes + network.head, network.head * nodes + network.tail)
        lane = ends.groupby(["tail", "head"]).cumcount().to_numpy() + self.opposed / 2
        shift = lane[:, None] * self.heading[:, ::-1] * [1, -1] * self.span * (0.016 if self.small else 0.004)
        self.lines = np.stack([start + shift, end + shift], axis=1)
        self.frame(self.xy)
        ax.set_axis_off()

    def frame(self, points: Floats) -> None:
        """Show at least these points."""
        margin = (float(np.ptp(points, axis=0).max()) or self.span) * (0.06 if self.small else 0.03)
        low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
        self.ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")

    def arcs(self, rows: Any, colour: Any, width: Any, *, arrows: bool | None = None) -> None:
        """Draw these arcs, with one colour and width or one for each. By default one-way arcs get arrows."""
        lines = self.lines[rows]
        self.ax.add_collection(LineCollection(list(lines), colors=colour, linewidths=width, capstyle="round"))
        pointed = ~self.opposed[rows] if arrows is None else np.full(len(lines), arrows)
        if not self.small or not pointed.any():
            return
        ahead = self.heading[rows] * np.minimum(0.02 * self.span, self.length[rows] / 5)[:, None]
        middle = lines[:, 0] + (lines[:, 1] - lines[:, 0]) * 0.64
        side = ahead[:, ::-1] * [1, -1] * (0.35 + 0.09 * np.reshape(width, (-1, 1)))
        heads = np.stack([middle - ahead + side, middle + ahead / 2, middle - ahead - side], axis=1)
        fills = np.broadcast_to(to_rgba_array(colour), (len(lines), 4))[pointed]
        self.ax.add_collection(
            PolyCollection(list(heads[pointed]), facecolors=fills, linewidths=0, zorder=2.5)
        )

    def arc_labels(self, texts: Mapping[int, str]) -> None:
        """Write on some arcs."""
        for row, text in texts.items():
            x, y = self.lines[row].T @ [0.62, 0.38]
            self.ax.text(x, y, text, size=8, ha="center", va="center", color=INK, bbox=BLANK)

    def nodes(self, stations: Mapping[int, Any], sizes: Any = 22) -> None:
        """Draw nodes. `stations` gives the colour of those with a charger, which are square."""
        if not self.small:
            if stations:
                x, y = self.xy[list(stations)].T
                self.ax.scatter(
                    x, y, sizes, list(stations.values()), marker="s", edgecolors=INK, linewidths=0.7, zorder=3
                )
            return
        for node, (x, y) in enumerate(self.xy):
            name, fill = shortened(self.network.ids[node]), stations.get(node, "white")
            shape = "square" if node in stations else "circle" if len(name) < 3 else "round"
            box = {"boxstyle": f"{shape},pad=0.3", "facecolor": fill, "edgecolor": INK, "linewidth": 0.8}
            ink = "black" if np.dot(to_rgb(fill), [0.3, 0.59, 0.11]) > 0.5 else "white"
            self.ax.text(x, y, name, size=8, ha="center", va="center", color=ink, bbox=box, zorder=4)

    def notes(self, texts: Mapping[int, str]) -> None:
        """Write under some nodes, leaving out any that would cover an earlier one."""
        taken: list[Floats] = []
        width = np.ptp(self.ax.get_xlim())
        for node, text in texts.items():
            if all((abs(self.xy[node] - other) > [0.07 * width, 0.03 * width]).any() for other in taken):
                taken.append(self.xy[node])
                where: dict[str, Any] = {
                    "xytext": (0, -9),
                    "textcoords": "offset points",
                    "ha": "center",
                    "va": "top",
                }
                self.ax.annotate(text, tuple(self.xy[node]), size=7.5, bbox=BLANK, zorder=5, **where)
