"""What the explorer's views share: a worker, and the answer that is on show."""

from collections.abc import Callable

import ipywidgets as widgets

from evlab.explorer.worker import Worker
from evlab.viz.layers import Layers


class View(widgets.VBox):
    """Controls. The explorer lays out their `worker` and `numbers`, and maps their `layers`."""

    def __init__(self, worker: Worker, on_change: Callable[[], None]) -> None:
        super().__init__()
        self.on_change, self.worker, self.numbers = on_change, worker, widgets.HTML()
        self.layers: Layers | None = None
        self.stale = True  # whether the numbers and layers are those of an earlier setting

    def outdate(self) -> None:
        """Say that a control has changed."""
        self.stale = True
        self.on_change()

    def show(self, layers: Layers, numbers: str) -> None:
        """Put up the answer for the present setting."""
        self.layers, self.numbers.value, self.stale = layers, numbers, False
        self.on_change()
