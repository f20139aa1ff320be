"""One look for every figure."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, _, INK = PALETTE
GREY, PALE_GREEN = "#C4C4C4", "#CDEBDD"
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.use": True,
    "figure.figsize": (7.0, 3.6),
    "figure.dpi": 110,
    "font.size": 9.5,
    "grid.color": "#E8E8E8",
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
}


def use_style() -> None:
    """Give your own matplotlib and seaborn figures evlab's look."""
    mpl.rcParams.update(STYLE)


@contextmanager
def styled() -> Iterator[None]:
    """That look, for a while. `rc_context` would also undo what Jupyter sets on seeing its first figure."""
    before = {key: mpl.rcParams[key] for key in STYLE}
    use_style()
    try:
        yield
    finally:
        mpl.rcParams.update(before)


def plain(name: object) -> str:
    """Make a name safe to write in a figure.

    Args:
        name: A user's name for something, such as a station.

    Returns:
        Its text with each dollar sign escaped, so that matplotlib will not read it as maths.
    """
    return str(name).replace("$", r"\$")


def png(figure: Figure) -> bytes:
    """The figure as a picture."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", pil_kwargs={"compress_level": 1})
    return picture.getvalue()


def png_tag(figure: Figure, description: str, width: int) -> str:
    """The figure as an `<img>` that needs no file."""
    picture = base64.b64encode(png(figure)).decode()
    return f'<img src="data:image/png;base64,{picture}" alt="{escape(description)}" width="{width}">'


class _ShownOnce(Figure):
    """As the last line of a cell, a plain figure would appear twice: as its value, and as an open figure."""

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display
        from matplotlib import pyplot

        pyplot.close(self)
        display(Image(png(self)))


def new_figure(width: float, height: float, **options: Any) -> Figure:
    """A figure that pyplot knows, so that `plt.show()` works."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), FigureClass=_ShownOnce, **options)
