"""A table's cells as text, and the table as HTML or LaTeX in which every name stays text."""

import math
import unicodedata
from collections.abc import Sequence
from html import escape
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

# MathJax, in a live notebook, leaves alone whatever is inside these classes.
NO_MATHS = "tex2jax_ignore mathjax_ignore"
ROWS_IN_VIEW, PRINTED_ROWS = 13, 50  # how many rows of a sortable table are seen at once, and printed

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " "}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}", "\r": ""}
    | {"→": r"$\rightarrow$", "−": "$-$", "·": r"$\cdot$", "∞": r"$\infty$", "≤": r"$\le$", "≥": r"$\ge$"}
    | {"≈": r"$\approx$", "Δ": r"$\Delta$", "Σ": r"$\Sigma$", "λ": r"$\lambda$"}
    | {letter: f"$\\{unicodedata.name(letter).split()[-1].lower()}$" for letter in "αβγδεζηθικμνξπρστυφχψω"}
    | {digit: f"$_{n}$" for n, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_blank(value: Any) -> bool:
    return pd.api.types.is_scalar(value) and bool(pd.isna(value))


def _is_ordinary(value: float, digits: int) -> bool:
    """Whether a number reads well with a fixed point."""
    return value == 0 or 0.5 * 10 ** -max(digits, 3) <= abs(value) < 1e9


def cell_text(value: Any, digits: int, decimals: int | None = None, joint: str = ", ") -> str:
    if _is_blank(value):
        return ""
    if isinstance(value, list | tuple | np.ndarray):
        return joint.join(cell_text(item, digits) for item in value)
    if not isinstance(value, float | np.floating):
        return str(value)
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if not _is_ordinary(float(value), digits):
        return np.format_float_scientific(value, precision=2, trim="-", exp_digits=1).replace("e+", "e")
    return f"{value:z.{_decimals(float(value), digits) if decimals is None else decimals}f}"


def _decimals(value: float, digits: int) -> int:
    return len(f"{value:.{digits}f}".partition(".")[2].rstrip("0"))


def _are_large_amounts(values: Sequence[Any]) -> bool:
    """Whether these are whole floats that need thousands marks, as money does. Integers may be ids."""
    whole = all(isinstance(value, float) and value.is_integer() for value in values)
    return whole and 1e4 <= max(map(abs, values)) < 1e15


def text_columns(frame: pd.DataFrame, digits: int) -> list[tuple[str, bool, list[str]]]:
    """For each column, give its heading, whether it holds numbers, and its cells with equal decimals."""
    columns = []
    for name, column in frame.items():
        values = [value for value in column if not _is_blank(value)]
        numeric = bool(values) and all(map(_is_number, values))
        floats = (v for v in values if isinstance(v, float | np.floating) and _is_ordinary(float(v), digits))
        decimals = max((_decimals(float(v), digits) for v in floats), default=0) if numeric else None
        joint = " → " if name == "path" else ", "
        if numeric and _are_large_amounts(values):
            cells = ["" if _is_blank(value) else f"{value:,.0f}" for value in column]
        else:
            cells = [cell_text(value, digits, decimals, joint) for value in column]
        columns.append((str(name), numeric, cells))
    return columns


def as_html(
    frame: pd.DataFrame,
    caption: str,
    digits: int,
    note: str = "",
    right: Sequence[str] = (),
    sortable: bool = False,
) -> str:
    """The table as HTML. Numbers and the columns named in `right` align right, and other text aligns left."""
    columns = text_columns(frame, digits)
    sides = ["" if numeric or name in right else ' style="text-align: left"' for name, numeric, _ in columns]

    def row(tag: str, cells: Any) -> str:
        inner = "".join(
            f"<{tag}{side}>{escape(cell)}</{tag}>" for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{inner}</tr>\n"

    body = "".join(row("td", cells) for cells in zip(*(cells for *_, cells in columns), strict=True))
    table = f"<table><thead>{row('th', [name for name, *_ in columns])}</thead><tbody>{body}</tbody></table>"
    if sortable:
        table = f'<div class="evlab-sortable" style="max-height: 27rem; overflow: auto">{table}</div>'
    if sortable and len(frame) > ROWS_IN_VIEW:
        table += f'<p class="evlab-note evlab-scrolls">Scroll for all {len(frame):,} rows.</p>'
    if sortable and len(frame) > PRINTED_ROWS:
        table += (
            f'<p class="evlab-note evlab-printed" hidden>The first {PRINTED_ROWS} of {len(frame):,} rows.</p>'
        )
    return (
        f'<div class="evlab-table {NO_MATHS}">'
        + (f'<p class="evlab-caption">{escape(caption)}</p>' if caption else "")
        + table
        + (f'<p class="evlab-note">{escape(note)}</p>' if note else "")
        + "</div>"
    )


def as_latex(frame: pd.DataFrame, caption: str, digits: int) -> str:
    """A `tabular` for the booktabs package, with the caption as a comment above it."""
    columns = text_columns(frame, digits)
    head, *body = [
        " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"
        for cells in zip(*([name, *cells] for name, _, cells in columns), strict=True)
    ] or [""]
    sides = "".join("r" if numeric else "l" for _, numeric, _ in columns)
    lines = [f"% {caption.translate(_LATEX)}"] if caption else []
    lines += [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}", ""])
