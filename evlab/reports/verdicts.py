"""Setting a value that the paper prints beside ours, with a verdict worked out from the two."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import pandas as pd

from evlab.core.errors import EvlabWarning, InputError, number
from evlab.reports.cells import as_html, as_latex
from evlab.reports.display import keep_records, show
from evlab.sweeps.grid import plain

VERDICTS = {
    "reproduced": "Ours matches the printed value.",
    "reproduced with the guard": "It matches once the congestion law has a small guard term.",
    "fitted": "It matches on inputs fitted to the paper, which proves less.",
    "predicted": "Inputs fitted to other values predict it, within a stated tolerance.",
    "not recoverable": "The paper omits something that the value depends on, so nothing is claimed.",
    "not computed": "The solver that it needs cannot run on this machine.",
    "differs": "Ours does not match.",
}
COLUMNS = ("source", "quantity", "printed", "ours", "difference", "verdict", "note")
ROWS_FILE = "scorecard.jsonl"
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*%?")


def _as_number(printed: str) -> Decimal | None:
    found = _NUMBER.fullmatch(printed.strip().replace("−", "-"))
    return Decimal(found[1]) if found else None


def _last_place(printed: Decimal) -> int:
    return int(printed.as_tuple().exponent)


def compare(
    source: str,
    quantity: str,
    printed: str,
    ours: Any,
    *,
    guarded: Any = None,
    fitted: bool = False,
    predicted: bool = False,
    recoverable: bool = True,
    computed: bool = True,
    tolerance: float | None = None,
    note: str = "",
) -> dict[str, Any]:
    """One row of a scorecard.

    Args:
        source: Where the value is printed, such as "Table 2".
        quantity: What it measures.
        printed: The text as printed. Text that is no number must equal ours.
        ours: Our value. None or infinity where there is none.
        guarded: Our value with the guard in the congestion law.
        fitted: Whether our inputs were fitted to the paper, so that a match is only "fitted".
        predicted: Whether our inputs were fitted to other values than this one. It needs a `tolerance`,
            which the note then states. A match is "predicted".
        recoverable: False where the paper omits what the value depends on. That excuses a miss only if
            nothing is claimed: with `fitted`, `predicted` or a `tolerance`, a miss "differs".
        computed: False where the solver that it needs cannot run. Say which in the note.
        tolerance: The most that a match may differ by. By default it must differ by less than one unit
            of the last printed digit, which allows for rounding and for truncation.
        note: A remark to show with it.

    Returns:
        A dict of source, quantity, printed, ours, difference (ours less printed), verdict and note.

    Raises:
        InputError: `printed` is a number and `ours` is not, or a prediction has no tolerance.

    >>> compare("Table 2", "N = 2", "37.077", 37.083333, guarded=37.077006)["verdict"]
    'reproduced with the guard'
    >>> compare("Table 3", "N = 15", "57.764", 57.9, predicted=True, tolerance=0.005)["verdict"]
    'differs'
    """
    printed, ours, guarded = str(printed), plain(ours), plain(guarded)
    target = _as_number(printed)
    if tolerance is not None:
        number("tolerance", tolerance)
        if target is None:
            text = f"{quantity}: {printed!r} is no number, so the tolerance is not used."
            warnings.warn(text, EvlabWarning, stacklevel=2)
    if predicted:
        if tolerance is None or fitted:
            raise InputError(f"{quantity}: a predicted value needs a tolerance, and cannot also be fitted.")
        note = f"{note} The tolerance is {tolerance:g}.".strip()

    def difference(value: Any) -> float | None:
        if target is None or value is None:
            return None
        if not isinstance(value, Real):
            raise InputError(
                f"{quantity}: {printed} is a number, so ours must be one or None, not {value!r}."
            )
        return float(Decimal(str(float(value))) - target) if math.isfinite(value) else None

    def matches(value: Any) -> bool:
        if target is None:
            return value is not None and str(value).split() == printed.split()
        if (gap := difference(value)) is None:
            return False
        return abs(gap) < float(f"1e{_last_place(target)}") if tolerance is None else abs(gap) <= tolerance

    weaker = "fitted" if fitted else "predicted" if predicted else None
    if not computed:
        ours, verdict = None, "not computed"
    elif matches(ours):
        verdict = weaker or "reproduced"
    elif matches(guarded):
        ours, verdict = guarded, weaker or "reproduced with the guard"
    else:
        verdict = "differs" if recoverable or weaker or tolerance is not None else "not recoverable"
    return dict(zip(COLUMNS, (source, quantity, printed, ours, difference(ours), verdict, note), strict=True))


def _readable(row: Mapping[str, Any]) -> dict[str, str]:
    """A row as text, with ours given to two more places than are printed."""
    printed, ours, gap = _as_number(str(row["printed"])), row["ours"], row["difference"]
    if isinstance(ours, float) and not math.isfinite(ours):
        ours = None if math.isnan(ours) else "∞"
    elif isinstance(ours, float) and printed is not None:
        places = 2 - _last_place(printed)
        fixed = "e" not in str(row["printed"]).lower() and (ours == 0 or 10**-places <= abs(ours) < 1e9)
        ours = f"{ours:.{places}f}" if fixed else f"{ours:.5g}"
    shown = {**row, "ours": ours, "difference": None if pd.isna(gap) else f"{gap:+.2g}" if gap else "0"}
    return {name: "" if value is None else str(value) for name, value in shown.items()}


def scorecard(rows: Iterable[Mapping[str, Any]]) -> None:
    """Show `rows` made by `compare`. `evlab reproduce` gathers them into its index and `scorecard.csv`.

    Raises:
        InputError: A row was not made by `compare`.

    >>> scorecard([compare("Table 1", "Arcs", "10", 10)])
     source quantity printed ours difference    verdict
    Table 1     Arcs      10   10          0 reproduced
    """
    given = list(rows)
    if not all(isinstance(row, Mapping) and row.keys() >= set(COLUMNS) for row in given):
        raise InputError("rows must be a list of what evlab.reports.compare returns.")
    records = [{name: plain(row[name]) for name in COLUMNS} for row in given]
    keep_records(ROWS_FILE, records)
    show(scorecard_html(records), _frame(records).to_string(index=False))


def _frame(rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    frame = pd.DataFrame(map(_readable, rows), columns=list(COLUMNS))
    return frame if any(frame["note"]) else frame.drop(columns="note")


def scorecard_latex(rows: Iterable[Mapping[str, Any]]) -> str:
    return as_latex(_frame(rows), "", digits=0)


def scorecard_html(rows: Iterable[Mapping[str, Any]]) -> str:
    html = as_html(_frame(rows), "", digits=0, right=("printed", "ours", "difference"))
    for verdict in VERDICTS:
        html = html.replace(f">{verdict}</td>", f'><span data-verdict="{verdict}">{verdict}</span></td>')
    return html.replace("evlab-table", "evlab-table evlab-scorecard", 1)
