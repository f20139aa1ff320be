"""What a notebook calls to show a figure, a table or a sentence. Under the runner they also save files."""

import base64
import io
import json
import os
import re
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

import evlab
from evlab.errors import InputError, count
from evlab.reports.cells import NO_MATHS, as_html, as_latex, cell_text
from evlab.sweeps.store import encode
from evlab.sweeps.tidy import flat

SAVE_VARIABLE = "EVLAB_REPORT_FILES"  # the runner names a folder in it
HEADLINE_FILE = "headline.jsonl"
FIRST_SENTENCE = ""  # its name in that file: it stands in for the figures of a report that names none
PNG_DPI = 200
PIXELS_PER_INCH = 100


def show(html: str, text: str, **other_forms: str) -> None:
    from IPython.core.getipython import get_ipython
    from IPython.display import display

    if get_ipython() is None:
        print(text)
    else:
        display({"text/html": html, "text/plain": text} | other_forms, raw=True)


def save_folder(kind: str = "") -> Path | None:
    """Where the runner collects files of this kind, or None in a live notebook."""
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
    import matplotlib.pyplot as plt

    _check_name(name)
    fig = getattr(fig, "figure", fig)
    if not hasattr(fig, "savefig"):
        raise InputError(f"fig must be a matplotlib figure or axes, not {type(fig).__name__}.")
    png = io.BytesIO()
    try:
        fig.savefig(png, format="png", dpi=PNG_DPI, bbox_inches="tight", metadata={"Software": None})
        if path := _target("figures", name, ".png"):
            path.write_bytes(png.getvalue())
            undated = dict.fromkeys(("CreationDate", "Creator", "Producer"))
            with plt.rc_context({"pdf.fonttype": 42}):  # journals refuse the default, Type 3
                fig.savefig(path.with_suffix(".pdf"), bbox_inches="tight", metadata=undated)
    finally:
        plt.close(fig)
    data = base64.b64encode(png.getvalue()).decode()
    width = int.from_bytes(png.getvalue()[16:20], "big") * PIXELS_PER_INCH // PNG_DPI
    alt = str(caption) or name.replace("_", " ")
    html = (
        f'<figure class="evlab-figure {NO_MATHS}">'
        f'<img src="data:image/png;base64,{data}" alt="{escape(alt)}" width="{width}">'
        + (f"<figcaption>{escape(str(caption))}</figcaption>" if caption else "")
        + "</figure>"
    )
    show(html, f"Figure: {alt}", **{"image/png": data})


def table(frame: Any, name: str, caption: str = "", *, digits: int = 4, rows: int | None = None) -> None:
    """Show a table. The runner saves all its rows as `name`.csv, unrounded, and as `name`.tex.

    Args:
        frame: A DataFrame or a Series. Its index is shown unless it is a plain range.
        name: The name of its files.
        caption: Plain text to show above it.
        digits: The most decimal places to show.
        rows: The most rows to show. All, by default.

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
    show(as_html(shown, str(caption), digits, note), shown.to_string(index=False, na_rep=""))


def say(text: str) -> None:
    """Show a computed sentence as a paragraph of plain text.

    >>> say(f"A trip takes {31.4504:.1f} minutes.")
    A trip takes 31.5 minutes.
    """
    _keep_headline({FIRST_SENTENCE: str(text)})
    show(f'<p class="evlab-say {NO_MATHS}">{escape(str(text))}</p>', str(text))


def headline(figures: Mapping[str, Any], *, digits: int = 2) -> None:
    """Show a report's few main figures. The index of a grid run has a column for each.

    Args:
        figures: A dict or a Series of numbers or short texts, each under a name that gives its unit.
        digits: The most decimal places to show. The index's CSV file has them all.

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
    text = ", ".join(f"{name}: {cell_text(value, digits)}" for name, value in named.items())
    show(as_html(pd.DataFrame([named]), "", digits), text)


def _keep_headline(figures: Mapping[str, Any]) -> None:
    lines = [json.dumps([name, encode(value)]) + "\n" for name, value in figures.items()]
    if folder := save_folder():
        with (folder / HEADLINE_FILE).open("a", encoding="ascii") as file:
            if FIRST_SENTENCE not in figures or not file.tell():
                file.writelines(lines)
