"""What the explorer's views are made of."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

import ipywidgets as widgets

from evlab.core.errors import InputError, did_you_mean
from evlab.core.model import Scenario

WIDE = {"style": {"description_width": "110px"}, "layout": {"width": "320px"}}
NARROW = {"style": {"description_width": "initial"}, "layout": {"width": "auto"}}
MOST_SUGGESTED = 12
CSS = """<style>
.evlab table { width: 100%; border-collapse: collapse; line-height: 1.55; margin: 0 0 12px; }
.evlab th, .evlab td { padding: 0 0 0 8px; text-align: right; white-space: nowrap; }
.evlab th:first-child, .evlab td:first-child { padding: 0; text-align: left; white-space: normal;
  overflow-wrap: anywhere; }
.evlab .widget-text input[type=number] { width: 92px; flex: none; margin-right: 8px; }
.evlab .widget-dropdown select { flex: 1 0 140px; }
.evlab .widget-hbox > .widget-hbox { margin-right: 24px; }
.evlab thead { border-bottom: 1px solid #999; }
.evlab p, .evlab pre { line-height: 1.4; margin: 6px 0; white-space: pre-wrap; }
.evlab .problem { border-left: 4px solid #D55E00; padding: 0 10px; }
.evlab .evlab-stale { opacity: 0.4; transition: opacity 0.2s 0.3s; }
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


def percent_slider(description: str, fraction: float) -> Any:
    """A slider whose value is in per cent, since the browser reads a typed "20%" as 20."""
    return slider(description, 100 * fraction, 0, 100, 1, ".1f")


def number_box(description: str, step: float, value: float = 0) -> Any:
    """A box for a number, whose arrows change it by `step`."""
    return widgets.FloatText(value, description=description, step=step, **NARROW)


class NodeBox(widgets.Combobox):
    """A node, found by typing its name or a station's. Only the best matches go to the browser."""

    def __init__(self, description: str, scenario: Scenario, position: int) -> None:
        self._ids, self._labels = scenario.network.ids, scenario.network.labels
        stations = zip(
            (each.label for each in scenario.chargers), scenario.charger_nodes.tolist(), strict=True
        )
        named = dict.fromkeys([*stations, *zip(self._labels, range(len(self._ids)), strict=True)])
        counts = Counter(name for name, _ in named)  # a name that several nodes share picks none of them
        self._known = {name: row for name, row in named if counts[name] == 1}
        self._known |= {str(node): row for row, node in enumerate(self._ids)}
        super().__init__(description=description, placeholder="Type, or click the map", **WIDE)
        self.observe(self._suggest, "value")
        self.pick(position)

    def pick(self, position: int) -> None:
        """Choose the node at this position."""
        name = self._labels[position]
        name = name if self._known.get(name) == position else str(self._ids[position])
        self._known[name] = int(position)  # the ids 1 and "1" read alike
        self.value = name

    @property
    def found(self) -> int | None:
        """The position of the node that the text names, if it names one."""
        if self.value in self._known:
            return self._known[self.value]
        typed = self.value.strip().casefold()
        alike = {row for name, row in self._known.items() if name.casefold() == typed}
        return alike.pop() if len(alike) == 1 else None

    @property
    def node(self) -> Any:
        """Its id, or else an InputError."""
        if (position := self.found) is None:
            near = did_you_mean(self.value, self._known)
            raise InputError(f"{self.description}: there is no node {self.value!r}.{near}")
        return self._ids[position]

    def _suggest(self, _: object) -> None:
        typed = self.value.strip().casefold()
        matches = [name for name in self._known if typed in name.casefold()]
        matches.sort(key=lambda name: (not name.casefold().startswith(typed), len(name)))
        self.options = [] if matches == [self.value] else matches[:MOST_SUGGESTED]


def button(description: str, action: Callable[[], None]) -> Any:
    """A button."""
    made = widgets.Button(description=description, layout={"width": "auto"})
    made.on_click(lambda _: action())
    return made


def row(*children: Any) -> Any:
    """Widgets side by side, wrapping where the window is narrow."""
    return widgets.HBox(children, layout={"flex_flow": "row wrap", "align_items": "flex-start"})


def html_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table in which names stay text. With no rows there is none."""

    def cells(tag: str, values: Sequence[Any]) -> str:
        texts = (f"{value:,.2f}" if isinstance(value, float) else escape(str(value)) for value in values)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    body = "".join(cells("td", values) for values in rows)
    return body and f"<table><thead>{cells('th', headings)}</thead><tbody>{body}</tbody></table>"


def paragraph(text: str, *, problem: bool = False) -> str:
    """Plain text as HTML."""
    kind = "problem" if problem else "plain"
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""
