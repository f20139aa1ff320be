"""Labels that never cover one another. textalloc finds room for those that would."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox, IdentityTransform
from textalloc.non_overlapping_boxes import get_non_overlapping_boxes

from evlab.core.model.tables import Floats

BLANK = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}  # behind text on an arc
# In points:
NOTE_DROP = 13.0
MARKER = 4.0  # half the side of a node's marker
GAP = 0.75
NEAREST = 7.0
# How far a moved label is sought, in turn, and whether it then keeps off roads and others' lines.
SEARCHES = ((50.0, True), (100.0, True), (100.0, False), (300.0, False))
# Options of textalloc that have no default.
UNUSED: dict[str, Any] = {
    **dict.fromkeys(["verbose", "draw_all", "draw_lines"], False),
    **dict.fromkeys(["avoid_label_lines_overlap", "avoid_crossing_label_lines"], False),
    **dict.fromkeys(["scatter_xy", "scatter_sizes", "text_scatter_sizes", "direction", "priority_strategy"]),
}


@dataclass
class _Label:
    text: str
    note: str
    rise: float
    main: Annotation
    below: Annotation


class Labels(Artist):
    """Texts that stay at their points where they fit, and otherwise stand aside at the end of a line.

    They are placed each time the figure is drawn, since only then is the size of the axes known.
    Earlier labels come first, and one with no room anywhere is left out.
    """

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self.ax, self.zorder = ax, 2.8  # drawn, and so placed, before its texts
        self.markers: Floats = np.empty((0, 2))  # points that no label but their own may cover
        self.roads: Floats = np.empty((0, 2, 2))  # segments that moved labels keep off
        self._labels: list[_Label] = []
        self.set_in_layout(False)
        ax.add_artist(self)

    def add(self, point: Any, text: str, note: str = "", *, rise: float = 0.0, **style: Any) -> None:
        """Centre a text `rise` points above a point, with a note under it."""
        both: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 4, "in_layout": False}
        both |= {"xy": tuple(point), "xytext": (0, 0), "textcoords": "offset points"}
        main = self.ax.annotate(text, size=8, **both, **style)
        below = self.ax.annotate(note, size=7.5, bbox=BLANK, **both)
        self._labels.append(_Label(text, note, rise, main, below))

    def draw(self, renderer: Any) -> None:
        """Place the texts, and draw a line to each one that had to move."""
        point, to_pixels = renderer.points_to_pixels(1.0), self.ax.transData.transform
        taken = [Bbox([xy - MARKER * point, xy + MARKER * point]) for xy in to_pixels(self.markers)]
        markers, crowded = len(taken), []
        for label in self._labels:
            anchor = to_pixels(label.main.xy)
            boxes = self._at_home(label, renderer) if self.ax.bbox.contains(*anchor) else []
            others = [
                box for box in taken[:markers] if not np.allclose(box.get_points().mean(axis=0), anchor)
            ]
            if any(box.count_overlaps(others + taken[markers:]) for box in boxes):
                crowded.append(label)
            else:
                taken += boxes
        roads = list(to_pixels(self.roads.reshape(-1, 2)).reshape(-1, 2, 2))
        lines: list[Any] = []
        for label in crowded:
            anchor = to_pixels(label.main.xy)
            label.main.set_text(f"{label.text}\n{label.note}".strip())
            label.below.set_text("")
            if room := self._room(anchor, _box(label.main, renderer), taken, roads + lines, point):
                centre = room.get_points().mean(axis=0)
                label.main.xyann = (centre - anchor) / point
                taken.append(room)
                lines.append([anchor, centre])
            else:
                label.main.set_text("")
        leaders = LineCollection(lines, colors="#555555", linewidths=0.6, transform=IdentityTransform())
        leaders.set_figure(self.ax.figure)
        leaders.draw(renderer)

    def _at_home(self, label: _Label, renderer: Any) -> list[Bbox]:
        """Put a label and its note at their point, but within the axes. Returns their boxes."""
        label.main.set_text(label.text)
        label.below.set_text(label.note)
        label.main.xyann, label.below.xyann = (0, label.rise), (0, label.rise - NOTE_DROP)
        texts = [text for text in (label.main, label.below) if text.get_text()]
        if not texts:
            return []
        boxes = [_box(text, renderer) for text in texts]
        whole, frame = Bbox.union(boxes), self.ax.bbox
        nudge = np.subtract(frame.min, whole.min).clip(min=0) + np.subtract(frame.max, whole.max).clip(max=0)
        for text in texts:
            text.xyann = text.xyann + nudge / renderer.points_to_pixels(1.0)
        return [box.translated(*nudge) for box in boxes]

    def _room(
        self, anchor: Floats, box: Bbox, taken: list[Bbox], lines: list[Any], point: float
    ) -> Bbox | None:
        """The nearest free place for a box."""
        frame = self.ax.bbox
        for farthest, strict in SEARCHES:
            avoided: Any = np.reshape(lines, (-1, 4)) if strict and lines else None
            found, _ = get_non_overlapping_boxes(
                [(*anchor, box.width, box.height, 0)],
                xlims=frame.intervalx,
                ylims=frame.intervaly,
                aspect_ratio=frame.width / frame.height,
                margin=GAP * point / frame.width,
                min_distance=NEAREST * point / frame.width,
                max_distance=farthest * point / frame.width,
                nbr_candidates=600,
                scatter_plot_bbs=np.array([each.extents for each in taken]),
                lines_xyxy=avoided,
                **UNUSED,
            )
            if found:
                return Bbox.from_bounds(*found[0][:4])
        return None


def _box(text: Annotation, renderer: Any) -> Bbox:
    """The pixels that a text covers, with its frame."""
    text.update_positions(renderer)
    text.update_bbox_position_size(renderer)
    return (text.get_bbox_patch() or text).get_window_extent(renderer)
