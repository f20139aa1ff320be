"""What the explorer's views are made of."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import ipywidgets as widgets
import pandas as pd
from matplotlib.figure import Figure

from evlab.errors import EvlabWarning, Infeasible, InputError, SolverError
from evlab.model import Network
from evlab.viz.theme import STYLE, png

WIDE = {"style": {"description_width": "110px"}, "layout": {"width": "350px"}}
NARROW = {"style": {"description_width": "initial"}, "layout": {"width": "170px"}}
CSS = """<style>
.evlab table { float: left; border-collapse: collapse; line-height: 1.6; margin: 0 0 10px 12px; }
.evlab th, .evlab td { padding: 0 8px; text-align: right; white-space: nowrap; }
.evlab th:first-child, .evlab td:first-child { text-align: left; }
.evlab thead { border-bottom: 1px solid #999; }
.evlab p, .evlab pre { line-height: 1.4; margin: 4px 0; }
.evlab .problem { border-left: 4px solid #D55E00; padding: 6px 10px; }
</style>"""


def slider(description: str, value: float, low: float, high: float, step: float, form: str = ".2f") -> Any:
    """A slider that reports when it is let go."""
    return widgets.FloatSlider(
        value,
        min=low,
        max=high,
        step=step,
        description=description,
        readout_format=form,
        continuous_update=False,
        **WIDE,
    )


def node_menu(description: str, network: Network, position: int, look: dict[str, Any] = WIDE) -> Any:
    """A menu whose value is a node's position."""
    options = [(str(node), row) for row, node in enumerate(network.ids)]
    return widgets.Dropdown(options=options, value=int(position), description=description, **look)


def button(description: str, action: Callable[[], None]) -> Any:
    """A button."""
    made = widgets.Button(description=description, layout={"width": "auto"})
    made.on_click(lambda _: action())
    return made


def row(*children: Any) -> Any:
    """Widgets side by side, wrapping where the window is narrow."""
    return widgets.HBox(children, layout={"flex_flow": "row wrap", "align_items": "flex-start"})


def html_table(frame: pd.DataFrame) -> str:
    """A table in which names stay text."""
    return (
        frame.to_html(index=False, border=0, float_format="{:,.2f}".format, na_rep="") if len(frame) else ""
    )


class Panel(widgets.VBox):
    """A picture and its numbers, or the reason why there are none."""

    def __init__(self) -> None:
        self.message, self.numbers = widgets.HTML(), widgets.HTML(layout={"flex": "1 1 360px"})
        self.picture = widgets.Image(format="png", layout={"max_width": "100%", "object_fit": "contain"})
        self.answer = row(self.picture, self.numbers)
        super().__init__([self.message, self.answer])

    def draw(self, size: tuple[float, float], plot: Callable[[Figure], object]) -> None:
        """Replace the picture."""
        figure = Figure(size, dpi=0.85 * STYLE["figure.dpi"], layout="constrained")
        plot(figure)
        self.picture.value = png(figure)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show errors and warnings in place, since Jupyter would hide those of a widget's callback."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EvlabWarning)
            try:
                yield
            except Exception as error:
                self.answer.layout.display = "none"  # old numbers must not pass for new ones
                self.say(str(error), problem=True)
                if not isinstance(error, Infeasible | InputError | SolverError):
                    raise
            else:
                self.answer.layout.display = "flex"
                self.say(
                    " ".join(str(each.message) for each in caught if each.category is EvlabWarning),
                    problem=True,
                )

    def say(self, text: str, *, problem: bool = False) -> None:
        """Show a line of plain text above the picture."""
        self.message.value = paragraph(text, problem=problem)


def paragraph(text: str, *, problem: bool = False) -> str:
    """Plain text as HTML."""
    kind = "problem" if problem else "plain"
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""
