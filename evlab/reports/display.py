"""What a notebook calls to show a figure, a table or a sentence. Under the runner they also save files."""

import base64
import io
import json
import os
import re
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

import evlab
from evlab.core.errors import InputError, count
from evlab.reports.cells import NO_MATHS, PRINTED_ROWS, as_html, as_latex, cell_text
from evlab.sweeps.store import encode
from evlab.sweeps.tidy import flat

SAVE_VARIABLE = "EVLAB_REPORT_FILES"  # the runner sets this to the folder in which files are to be saved
WIDTH_VARIABLE = "EVLAB_FIGURE_WIDTH"  # and this to the millimetres of a column, if it was given any
HEADLINE_FILE = "headline.jsonl"
FIRST_SENTENCE = ""  # that file keeps the first sentence under this key, for reports with no headline
PNG_DPI = 200
PIXELS_PER_INCH = 100


def _in_notebook() -> bool:
    from IPython.core.getipython import get_ipython

    return get_ipython() is not None


def _display(thing: Any, text: str) -> None:
    from IPython.display import display

    if _in_notebook():
        display(thing, raw=isinstance(thing, dict))
    else:
        print(text)


def show(html: str, text: str, **other_forms: str) -> None:
    _display({"text/html": html, "text/plain": text} | other_forms, text)


def save_folder(kind: str = "") -> Path | None:
    """Returns the folder for a report's files of one `kind`, such as "tables". In JupyterLab it is None."""
    if not os.environ.get(SAVE_VARIABLE):
        return None
    folder = Path(os.environ[SAVE_VARIABLE], kind)
    folder.mkdir(exist_ok=True)
    return folder


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(
        r'[^\x00-\x1f<>:"/\\|?*.][^\x00-\x1f<>:"/\\|?*]{0,99}', name
    ):
        raise InputError(f"name must serve as a file's name, such as 'mean_time', but is {name!r}.")


def _target(kind: str, name: str, suffix: str) -> Path | None:
    folder = save_folder(kind)
    if folder and any(file.name.lower() == f"{name}{suffix}".lower() for file in folder.iterdir()):
        raise InputError(f"Two {kind} are named {name!r}: give each its own name, since each is a file.")
    return folder / f"{name}{suffix}" if folder else None


def _png(fig: Any, name: str) -> bytes:
    """Draw a figure and close it. Under the runner, save its files too."""
    import matplotlib.pyplot as plt

    from evlab.reports.column import fitted

    png = io.BytesIO()
    try:
        fig.savefig(png, format="png", dpi=PNG_DPI, bbox_inches="tight", metadata={"Software": None})
        if path := _target("figures", name, ".png"):
            path.write_bytes(png.getvalue())
            width = os.environ.get(WIDTH_VARIABLE)
            box = fitted(fig, float(width)) if width else "tight"
            undated = dict.fromkeys(("CreationDate", "Creator", "Producer"))
            # Journals refuse the default fonts, of Type 3. The salt makes the same figure the same file.
            with plt.rc_context({"pdf.fonttype": 42, "svg.hashsalt": name}):
                fig.savefig(path.with_suffix(".pdf"), bbox_inches=box, metadata=undated)
                if width:
                    fig.savefig(path.with_suffix(".svg"), bbox_inches=box, metadata={"Date": None})
    finally:
        plt.close(fig)
    return png.getvalue()


def figure(fig: Any, name: str, caption: str = "") -> None:
    """Show a matplotlib figure once and close it. The runner saves it as `name`.png and `name`.pdf.

    Args:
        fig: The figure. Axes or a seaborn grid stand for theirs.
        name: The name of its files.
        caption: Plain text to show below it, which is also the alt text.

    Raises:
        InputError: `name` cannot be a file's name, or another figure of the report has it.

    >>> import matplotlib.pyplot as plt
    >>> figure(plt.subplots()[1], "axes", "Empty axes.")
    Figure: Empty axes.
    """
    _check_name(name)
    fig = getattr(fig, "figure", fig)
    if not hasattr(fig, "savefig"):
        raise InputError(f"fig must be a matplotlib figure or axes, not {type(fig).__name__}.")
    png = _png(fig, name)
    data = base64.b64encode(png).decode()
    width = int.from_bytes(png[16:20], "big") * PIXELS_PER_INCH // PNG_DPI
    alt = str(caption) or name.replace("_", " ")
    html = (
        f'<figure class="evlab-figure {NO_MATHS}">'
        f'<img src="data:image/png;base64,{data}" alt="{escape(alt)}" width="{width}">'
        + (f"<figcaption>{escape(str(caption))}</figcaption>" if caption else "")
        + "</figure>"
    )
    show(html, f"Figure: {alt}", **{"image/png": data})


def map_figure(result: Any, name: str, caption: str = "") -> None:
    """Show the interactive map of a result, which is static in print. The runner saves that as `figure` does.

    Args:
        result: A result, a comparison, a scenario or a network.
        name: The name of its files.
        caption: Plain text to show below it.

    Raises:
        InputError: There is nothing to map, or `name` is wrong as for `figure`.

    >>> map_figure(evlab.examples.corridor(), "corridor", "Roads and stations.")
    Map: Roads and stations.
    """
    _check_name(name)
    text = f"Map: {caption or name.replace('_', ' ')}"
    if save_folder():
        _png(evlab.viz.plot_map(result), name)
        show(evlab.viz.map_html(result, str(caption)), text)
    else:
        _display(evlab.viz.live_map(result), text)
        if caption and _in_notebook():
            show(f'<p class="evlab-caption {NO_MATHS}">{escape(str(caption))}</p>', text)


def table(
    frame: Any,
    name: str,
    caption: str = "",
    *,
    digits: int = 4,
    rows: int | None = None,
    sortable: bool = False,
) -> None:
    """Show a table. The runner saves all its rows as `name`.csv, unrounded, and as `name`.tex.

    Args:
        frame: A DataFrame or a Series. Its index is shown unless it is a plain range.
        name: The name of its files.
        caption: Plain text to show above it.
        digits: The most decimal places to show.
        rows: The most rows to show. All, by default.
        sortable: Whether it scrolls if it is long, and a report's reader can sort it by its headings.

    Raises:
        InputError: `name` cannot be a file's name, or another table of the report has it.

    >>> table(pd.DataFrame({"station": ["Perth"], "minutes": [4.5]}), "waits")
    station  minutes
      Perth      4.5
    """
    _check_name(name)
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise InputError(f"frame must be a pandas DataFrame or Series, not {type(frame).__name__}.")
    digits = count("digits", digits, at_least=0, at_most=17)
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    whole = flat(frame)
    shown = whole if rows is None else whole.head(count("rows", rows, at_least=0))
    if path := _target("tables", name, ".csv"):
        evlab.io.write_table(whole, path)
        path.with_suffix(".tex").write_text(as_latex(whole, str(caption), digits), "utf-8", newline="\n")
    if list(shown.columns[:1]) == ["index"] and frame.index.names == [None] and "index" not in frame:
        shown = shown.rename(columns={"index": ""})
    rest = len(whole) - len(shown)
    note = f"{rest:,} more {'row is' if rest == 1 else 'rows are'} not shown." if rest else ""
    html = as_html(shown, str(caption), digits, note, sortable=sortable)
    show(html, shown.to_string(index=False, na_rep="", max_rows=PRINTED_ROWS if sortable else None))


def downloads(files: Iterable[str | os.PathLike[str]]) -> None:
    """Show a link to each of `files`. The page holds their contents, so the links work wherever it is sent.

    >>> downloads([evlab.assign(evlab.examples.seven_node()).save("arcs.csv")])
    Download: arcs.csv
    """
    contents = {Path(file).name: base64.b64encode(Path(file).read_bytes()).decode() for file in files}
    links = (
        f'<a download="{escape(name)}" href="data:application/octet-stream;base64,{data}">{escape(name)}</a>'
        for name, data in contents.items()
    )
    show(
        f'<p class="evlab-note {NO_MATHS}">Download: {", ".join(links)}</p>',
        f"Download: {', '.join(contents)}",
    )


def heading(text: str, level: int = 2) -> None:
    """Show a computed `text` as a heading. The first of `level` 1 is the report's title.

    Raises:
        InputError: `level` is not from 1 to 6.

    >>> heading(evlab.examples.corridor().name, 1)
    Corridor (synthetic)
    """
    tag = f"h{count('level', level, at_most=6)}"
    show(f'<{tag} class="{NO_MATHS}">{escape(str(text))}</{tag}>', str(text))


def say(text: str, *, aside: bool = False) -> None:
    """Show a computed `text` as a plain paragraph. An `aside` is set apart, as an assumption is.

    >>> say(f"A trip takes {31.4504:.1f} minutes.")
    A trip takes 31.5 minutes.
    """
    _keep_headline({FIRST_SENTENCE: str(text)})
    show(f'<p class="evlab-{"aside" if aside else "say"} {NO_MATHS}">{escape(str(text))}</p>', str(text))


def headline(figures: Mapping[str, Any], *, digits: int = 2, texts: Mapping[str, str] | None = None) -> None:
    """Show a report's few main figures. The index of a grid run has a column for each.

    Args:
        figures: A dict or a Series of numbers or short texts, each under a name that gives its unit.
        digits: The most decimal places to show. The index's CSV file has them all.
        texts: What to show in place of the figures, such as {"cost": "3 million"}. The index keeps those.

    Raises:
        InputError: `figures` is not such a dict.

    >>> headline({"served (%)": 97.512, "worst station": "Perth"})
    served (%): 97.51, worst station: Perth
    """
    named = {str(k): v for k, v in figures.items()} if isinstance(figures, Mapping | pd.Series) else {}
    if not named or FIRST_SENTENCE in named:
        raise InputError(f"figures must be a dict such as {{'served (%)': 97.5}}, not {figures!r}.")
    digits = count("digits", digits, at_least=0, at_most=17)
    _keep_headline(named)
    texts = texts or {name: cell_text(value, digits) for name, value in named.items()}
    tiles = "".join(f"<div><dt>{escape(n)}</dt><dd>{escape(text)}</dd></div>" for n, text in texts.items())
    html = f'<dl class="evlab-headline {NO_MATHS}">{tiles}</dl>'
    show(html, ", ".join(f"{name}: {text}" for name, text in texts.items()))


class EndOfReport(Exception):
    """Raise this in a cell to end the report there, with no failure. In Jupyter it stops Run All."""

    def _render_traceback_(self) -> list[str]:
        return []


def keep_records(name: str, records: Iterable[Any]) -> None:
    """Hand values to the runner, by adding each to a file as a line of JSON."""
    if folder := save_folder():
        with (folder / name).open("a", encoding="ascii") as file:
            file.writelines(json.dumps(record, default=str) + "\n" for record in records)


def _keep_headline(figures: Mapping[str, Any]) -> None:
    folder = save_folder()
    if not (FIRST_SENTENCE in figures and folder and (folder / HEADLINE_FILE).exists()):
        keep_records(HEADLINE_FILE, [(name, encode(value)) for name, value in figures.items()])
