"""Numbers, lists and tables as a report's sentences give them."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from evlab import datasets
from evlab.core.model import Network, Node, Scenario
from evlab.core.results import Flow
from evlab.reports.display import say, table
from evlab.viz.hours import hour_name

__all__ = [
    "allowance",
    "amount",
    "change",
    "counted",
    "credit",
    "effect",
    "hour_name",
    "joined",
    "labels",
    "money",
    "named",
    "per_cent",
    "percent",
    "places",
    "power",
    "show",
    "span",
    "station",
    "tell",
]

MOST_ROWS = 3000  # a page shows no more, though the CSV file has them all
HEADINGS = {
    **dict.fromkeys(["origin", "source"], "from"),
    **dict.fromkeys(["destination", "target"], "to"),
    **{f"{part}_time": part for part in ("driving", "charging", "waiting", "break")},
    "mean_time": "trip (min)",
    "name": "station",
    "power": "kW",
    "plugs": "plugs",
    "flow": "vehicles/h",
    "visits": "visits/h",
    "load": "plugs busy",
    "wait": "wait (min)",
    "energy": "kWh/h",
    "revenue": "revenue/h",
    "unserved": "unserved/h",
    "reason": "why",
    "needs_charge": "need a charge/h",
    "served": "served of all (%)",
    "served_charging": "served of those that need a charge (%)",
    "delay": "delay (min)",
    "worst_wait": "longest wait (min)",
    "worst_hour": "worst hour",
    "site_count": "new sites",
    "added": "new plugs",
    "added_mw": "new MW",
    "peak_mw": "peak MW",
}
SHARES = [
    "served",
    "served_charging",
    "served_charging_before",
    "lost",
    "bound",
    "diverted",
    "gave_up",
    "geh_share",
    "weight",
]


def amount(value: float) -> str:
    """Returns a `value` to about three figures.

    >>> [amount(value) for value in (12345.6, 42.37, 3, 0.0512, 0.001, 0)]
    ['12,346', '42.4', '3', '0.05', 'under 0.01', '0']
    """
    if value == math.inf:
        return "unlimited"
    if 1e-9 < value < 0.005:
        return "under 0.01"
    text = f"{value:z,.{0 if abs(value) >= 100 else 1 if abs(value) >= 1 else 2}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def money(value: float, currency: str = "") -> str:
    """Returns a `value` as a sum of money. A `currency`'s symbol goes in front, and its letters behind.

    >>> money(3e6), money(30_640_000, "€"), money(999_999.9, "NOK"), money(2.5)
    ('3 million', '€30.6 million', '1 million NOK', '2.5')
    """
    text = amount(value)
    for size, word in ((1e6, "million"), (1e9, "billion"), (1e12, "trillion")):
        if value >= size * (1 - 5e-4):
            text = f"{float(f'{value / size:.3g}'):,g} {word}"
    return f"{text} {currency}" if currency.isalpha() else f"{currency}{text}"


def span(values: Iterable[float | None], worded: Callable[[float], str] = amount) -> str:
    """Returns the least and the most of those `values` that are not blank, each as `worded` puts it.

    >>> span([3, None, 8]), span([2, 2]), span([])
    ('3 to 8', '2', '')
    """
    given = sorted(value for value in values if value is not None and not pd.isna(value))
    return " to ".join(dict.fromkeys(map(worded, given[:1] + given[-1:])))


def percent(share: float) -> str:
    """Returns a `share` in per cent, which is 0% or 100% only if it really is.

    >>> [percent(share) for share in (0, 0.0002, 0.125, 0.9998, 1)]
    ['0%', 'under 0.1%', '12.5%', 'over 99.9%', '100%']
    """
    if 1e-9 < min(share, 1 - share) < 0.0005:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{100 * share:z.1f}".removesuffix(".0") + "%"


def counted(value: float, noun: str) -> str:
    """Returns a `value` with its `noun`, in the plural unless it is 1.

    >>> counted(1, "plug"), counted(2.5, "minute")
    ('1 plug', '2.5 minutes')
    """
    return f"{amount(value)} {noun}{'' if amount(value) == '1' else 's'}"


def power(kw: float) -> str:
    """Returns a power of `kw` kW, in the unit that suits it.

    >>> power(60), power(2540)
    ('60 kW', '2.5 MW')
    """
    return f"{amount(kw)} kW" if kw < 1000 else f"{amount(kw / 1000)} MW"


def station(name: str) -> str:
    """Returns a station's `name` for a sentence, where a bare number could be taken for a figure.

    >>> station("Perth"), station("37")
    ('Perth', 'station 37')
    """
    return f"station {name}" if name.isdecimal() else name


def places(network: Network, nodes: Iterable[Node], *, degrees: bool = True) -> list[str]:
    """Returns `nodes` of a `network` as a reader can find them.

    That is by name, with the id too if the name is shared. With `degrees`, a numbered node that has no name
    gets its latitude and longitude.
    """
    uses = Counter(network.labels)

    def place(at: int) -> str:
        node, name, x, y = network.ids[at], network.labels[at], network.x[at], network.y[at]
        if name != str(node):
            return name if uses[name] == 1 else f"{name} ({node})"
        if isinstance(node, str) or not (degrees and network.geographic) or pd.isna(x + y):
            return name
        return f"{node} at {abs(y):.3f}° {'S' if y < 0 else 'N'} {abs(x):.3f}° {'W' if x < 0 else 'E'}"

    return [*map(place, network.positions(list(nodes), "nodes"))]


def named(network: Network, frame: pd.DataFrame) -> pd.DataFrame:
    """Returns `frame` with the names that `network` has for its nodes, in place of their ids."""
    ends = frame.filter(["origin", "destination", "commonest", "source", "target"] * network.has_names)
    return frame.assign(**{end: places(network, ends[end], degrees=False) for end in ends})


def labels(network: Network, stations: pd.DataFrame) -> list[str]:
    """Returns a name for each row of `stations`. One with none is called by its place in `network`."""
    rows = zip(stations["node"], stations["name"], places(network, stations["node"]), strict=True)
    return [
        name if name != str(node) else place if isinstance(node, str) else f"node {place}"
        for node, name, place in rows
    ]


def joined(items: Iterable[Any], most: int = 4, rest: str = "other") -> str:
    """Returns `items` as a list in a sentence. Beyond the first `most`, they are counted by the noun `rest`.

    >>> joined("AB"), joined("ABCDE", most=3)
    ('A and B', 'A, B, C and 2 others')
    """
    texts = list(map(str, items))
    if len(texts) > most:
        texts[most:] = [counted(len(texts) - most, rest)]
    *first, last = texts
    return f"{', '.join(first)} and {last}" if first else last


def allowance(scenario: Scenario) -> str:
    """Returns what an electric driver may lose in `scenario`, in words."""
    if not scenario.limits_patience:
        return "any time"
    minutes = counted(scenario.patience or 0, "minute")
    detour = f"{100 * (scenario.detour or 0):g}% of the trip's time on empty roads"
    return minutes if not scenario.detour else f"{minutes} plus {detour}" if scenario.patience else detour


def change(before: str, after: str) -> str:
    """Returns what becomes of a figure, from its words `before` and `after`.

    >>> change("3", "3"), change("3", "4")
    ('stays at 3', 'goes from 3 to 4')
    """
    return f"stays at {before}" if before == after else f"goes from {before} to {after}"


def effect(before: Flow, after: Flow, *, charging: bool = False) -> str:
    """Returns a clause on what changes for electric drivers, from the flow `before` to that `after`.

    With `charging`, the share served is of the trips that need a charge.
    """
    delay = f"{change(amount(before.delay), amount(after.delay))} minutes"
    if charging:
        served = change(percent(before.served_charging), percent(after.served_charging))
        return f"the share served of trips that need a charge {served}, and an electric trip's delay {delay}"
    served = change(percent(before.served), percent(after.served))
    return f"the share of electric trips served {served}, and the time that one loses {delay}"


def credit(scenario: Scenario) -> str:
    """Returns a sentence that credits the public roads and trips of `scenario`, or "" if it has none."""
    if scenario.name in datasets.names():
        data = datasets.info(scenario.name)
        return f"Its roads and trips come from {data.source}. {data.terms.removesuffix(' Name the source.')}"
    if "osmid" in scenario.network.arcs:
        return "Its roads are © OpenStreetMap contributors, under the ODbL."
    return ""


def per_cent(frame: pd.DataFrame) -> pd.DataFrame:
    """Returns `frame` with its shares in per cent."""
    return frame.assign(**100 * frame.filter(SHARES).astype(float))


def tell(*sentences: Any, aside: bool = False) -> None:
    """Say as one paragraph, or as an `aside`, those `sentences` that are not empty or false."""
    if text := " ".join(sentence for sentence in sentences if sentence):
        say(text, aside=aside)


def show(frame: pd.DataFrame, name: str, caption: str, columns: str | None, /, **headings: str) -> None:
    """Show a sortable table, with headings for a reader. Blank columns and empty tables are left out.

    Args:
        frame: The table.
        name: The name of its files.
        caption: Plain text to show above it.
        columns: The names of those to show, with spaces between, or None for all.
        headings: A heading for each column whose usual one does not suit.
    """
    shown = (frame.filter(columns.split()) if columns else frame).infer_objects().reset_index(drop=True)
    shown = shown.loc[:, (shown.notna() & shown.ne("")).any()]
    figures = shown.select_dtypes(float)
    shown = shown.assign(**figures.mask(figures.abs() < 0.005, 0.0))  # rather than 1e-12
    known = HEADINGS | headings
    for column in shown:
        figure, _, when = column.rpartition("_")
        known.setdefault(column, f"{known[figure]} {when}" if figure in known else column)
    if len(shown):
        table(shown.rename(columns=known), name, caption, digits=2, rows=MOST_ROWS, sortable=True)
