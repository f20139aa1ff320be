"""The interactive map in Jupyter."""

import json
from collections.abc import Callable, Sequence

import anywidget
import numpy as np
from traitlets import List, Unicode

from evlab.core.errors import InputError
from evlab.viz import maps
from evlab.viz.layers import Result, layers_of
from evlab.viz.layout import places
from evlab.viz.state import state


class LiveMap(anywidget.AnyWidget):
    """The result of `evlab.viz.live_map`. The roads' shapes go to the browser once, and figures each time."""

    _esm = f"{maps.SCRIPT}\nexport default {{ render: renderWidget }};"
    library, content, state = (Unicode().tag(sync=True) for _ in range(3))
    marked: List = List().tag(sync=True)  # x, y and name

    def __init__(self, result: Result, background: maps.Background) -> None:
        layers = layers_of(result)
        self._network = layers.scenario.network
        content = maps.content(self._network, background)
        super().__init__(library=maps.library(), content=json.dumps(content))
        self.show(layers)

    def show(self, result: Result) -> None:
        """Draw a result on the same roads."""
        layers = layers_of(result)
        ours, theirs = self._network, layers.scenario.network
        if ours.ids != theirs.ids or not np.array_equal([ours.tail, ours.head], [theirs.tail, theirs.head]):
            raise InputError("This result has other roads than the map: give it a live_map of its own.")
        self.state = json.dumps(state(layers, ours))

    def mark(self, positions: Sequence[int]) -> None:
        """Point at the nodes with these positions, and bring a new one into view."""
        xy, names = places(self._network), self._network.labels
        self.marked = [[*xy[at].tolist(), names[at]] for at in positions]

    def on_click(self, pick: Callable[[int], None]) -> None:
        """Call `pick` with the position of the node nearest to each click."""
        xy = places(self._network)
        self.on_msg(lambda _, at, __: pick(int(np.hypot(*(xy - [at["x"], at["y"]]).T).argmin())))

    def __repr__(self) -> str:
        return f"<LiveMap of {self._network!r}>"
