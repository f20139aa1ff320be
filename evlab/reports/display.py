"""What a notebook calls to show a figure, a table or a sentence. Under the runner they also save files."""

import base64
import io
import os
import re
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

import evlab
from evlab.errors import InputError, count
from evlab.reports.cells import NO_MATHS, as_html, as_latex
from evlab.sweeps.tidy import flat

SAVE_VARIABLE = "EVLAB_REPORT_FILES"  # the runner names a folder in it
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

    Axes or a seaborn grid stand for their figure. The caption is plain text, and is also the alt text.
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
    """Show a computed sentence as a paragraph of plain text."""
    show(f'<p class="evlab-say {NO_MATHS}">{escape(str(text))}</p>', str(text))
