"""Laying a figure out again at the width of a journal's column, so that its type stays legible."""

import textwrap
from typing import Any

from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox

POINTS = 7  # journals ask for type of about this size
LETTERS = 15  # so many of that size fit in an inch, with room for an axis
LEAST_PANEL = 2.2  # inches: panels that would be narrower side by side are stacked
SHRINK = 0.7  # markers shrink about as much as the type


def fitted(figure: Figure, millimetres: float) -> Bbox:
    """Change a figure in place, and return the box to save, which is exactly that wide."""
    width = millimetres / 25.4
    figure.set_layout_engine(figure.get_layout_engine() or "tight")
    panels = {ax: cell for ax in figure.axes if (cell := ax.get_subplotspec())}
    cells = list(dict.fromkeys(panels.values()))  # twin axes share a cell
    rows, columns = cells[0].get_topmost_subplotspec().get_geometry()[:2] if cells else (1, 1)
    is_grid = len({cell.get_gridspec() for cell in cells}) == 1  # and no colour bar takes part of a cell
    if is_grid and columns > 1 and width / columns < LEAST_PANEL:
        rows = len(cells)
        columns = 1
        stack = figure.add_gridspec(rows)
        for ax, cell in panels.items():
            ax.set_subplotspec(stack[cells.index(cell)])
            if ax.yaxis.get_label_position() == "left":
                ax.tick_params(labelleft=True, labelbottom=True)
        height = rows * 0.6 * width
    else:
        # Text needs as many lines in a narrow figure, so the height shrinks only as the type does.
        height = figure.get_figheight() * max(SHRINK, width / figure.get_figwidth())
    figure.set_size_inches(width, height)

    for text in figure.findobj(Text):
        text.set_fontsize(min(text.get_fontsize(), POINTS))
    for line in figure.findobj(Line2D):
        line.set_markersize(SHRINK * line.get_markersize())
    for ax in panels:
        for text in (ax.title, ax.xaxis.label, ax.yaxis.label):
            inches = height / rows if text is ax.yaxis.label else width / columns
            text.set_text(textwrap.fill(text.get_text(), int(LETTERS * inches), break_long_words=False))

    # Several legends stay with their panels, since they may give one colour different meanings.
    legends = figure.findobj(Legend)
    lone: Any = legends[0] if len(legends) == 1 else None
    if lone:
        lone.remove()
    for _ in range(6):  # labels and colour bars may stand out of the figure
        figure.draw_without_rendering()
        box = figure.get_tightbbox()
        if box.width <= width:
            break
        figure.set_figwidth(max(figure.get_figwidth() - 1.1 * (box.width - width), width / 2))
    middle = box.intervalx.mean()
    if lone:
        labels = [text.get_text() for text in lone.get_texts()]
        entry = max(map(len, labels), default=0) + 4  # in letters, with its handle
        figure.legend(
            lone.legend_handles,
            labels,
            title=lone.get_title().get_text(),
            loc="upper center",
            bbox_to_anchor=(middle / figure.get_figwidth(), box.y0 / height),
            ncols=max(1, int(LETTERS * width / entry)),
            fontsize=POINTS,
            title_fontsize=POINTS,
        )
    box = figure.get_tightbbox().padded(0.02)
    return Bbox.from_bounds(middle - width / 2, box.y0, width, box.height)
