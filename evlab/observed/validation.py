"""`evlab.validate`: an assignment or a simulation against what was observed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, warn
from evlab.core.model import Scenario
from evlab.core.model.tables import Floats
from evlab.core.results import Flow
from evlab.core.results.base import Result, table
from evlab.observed.observations import Observations, left_out, named
from evlab.observed.reading import MEASURES
from evlab.simulation import Run

GOOD_GEH = 5
RATES = ("count", "visits")  # GEH is defined for vehicles an hour


def validate(result: Flow | Run, observed: Any, **options: Any) -> "Validation":
    """Compare a result with traffic counts, or with stations' visits, energy or occupancy.

    Each score stands beside that of a naive baseline, which gives every place the mean of what was observed.

    Args:
        result: A result of `assign` or `simulate`.
        observed: A CSV file, a workbook, a DataFrame, or a scenario file that names its `counts`. A row has
            a `count`, with an `arc`, or a `source` and a `target`, or coordinates. Or it has `visits`,
            `energy`, `occupancy` or `load`, with a `station`, a `node` or coordinates. It may state its
            `direction`, `hour`, `day` and `vehicle`.
        options: `per`, the period of values whose heading states none: "hour" (the default), "day", "week",
            "month" or "year". `two_way`, for counts of both directions. `far`, the km within which a point
            must find its arc or station. `crs`, `timezone`, `day_first`, `sheet`, `encoding`, `decimal` and
            `columns`, as for other tables.

    Returns:
        A `Validation`, with its scores, a `table` of the observations, and a `plot`.

    Raises:
        InputError: If the table is faulty, or none of its rows matches. A warning names any that do not.

    >>> import evlab
    >>> flow = evlab.assign(evlab.examples.seven_node())
    >>> validate(flow, {"source": [1, 1], "target": [2, 4], "count": [20, 90]}).geh_share
    0.5
    """
    if not isinstance(result, Flow | Run):
        raise InputError(
            f"result must come from evlab.assign or evlab.simulate, not be a {type(result).__name__}."
        )
    seen = Observations(observed, result.scenario, options)
    check = compared(seen, result)
    seen.check_period(check.table["modelled"])
    if check._unreached:
        warn(check._unreached)
    return check


def compared(seen: Observations, result: Flow | Run, held_out: Any = None) -> "Validation":
    """The validation of all rows, or of those `held_out`, whose baseline then knows only the others."""
    rows, modelled = seen.placed(), seen.modelled(result)
    known = rows["observed"] if held_out is None else rows["observed"].mask(held_out)
    rows = rows.assign(
        modelled=modelled,
        difference=modelled - rows["observed"],
        geh=geh(modelled, rows["observed"]).where(rows["measure"].isin(RATES)),
        baseline=known.groupby(rows["measure"]).transform("mean"),
        reached=(modelled > seen.background) | (rows["observed"] <= seen.background),
    )
    return Validation(result.scenario, rows if held_out is None else rows[held_out], seen.unmatched)


def geh(modelled: Any, observed: Any) -> Any:
    """The GEH statistic of hourly flows: their difference over the square root of their mean."""
    return np.abs(modelled - observed) / np.sqrt(np.maximum((modelled + observed) / 2, 1e-12))


def _score(column: str, meaning: str) -> Any:
    return property(lambda check: check.scores[column].tolist()[0], doc=meaning)


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Result):
    """The result of `evlab.validate`. Its figures are those of the first measure: `scores` has them all."""

    scenario: Scenario
    _compared: pd.DataFrame
    _unmatched: pd.DataFrame

    measure = _score("measure", "The first that was observed of count, visits, energy, occupancy and load.")
    observations = _score("observations", "How many values of that measure were compared.")
    geh_share = _score(
        "geh_share", "The share of counts or visits with a GEH under 5. NaN for other measures."
    )
    error = _score("error", "The root mean square of the differences.")
    bias = _score("bias", "The mean of modelled less observed.")
    rank_correlation = _score("rank_correlation", "Spearman's: 1 for the observed order, 0 for a constant.")

    _TABLES = ("table", "scores", "unmatched")
    _PLACED = ("arcs", "stations")
    _FIGURE = "plot_fit"

    @property
    def _UNITS(self) -> dict[str, str]:  # type: ignore[override]
        shares = {"geh_share": f"with a GEH under {GOOD_GEH}"} if self.measure in RATES else {}
        errors = {"error": f"{MEASURES[self.measure]}, root mean square", "bias": MEASURES[self.measure]}
        return {"observations": "", **shares, **errors, "rank_correlation": "", "beats_baseline": ""}

    @property
    def beats_baseline(self) -> bool:
        """Whether the error is below the baseline's."""
        return bool(self.error < self.scores["error"][1])

    @table
    def scores(self) -> pd.DataFrame:
        """For each `measure`, a row for the model and one for the baseline."""
        return pd.DataFrame(
            {
                "measure": measure,
                "of": name,
                **_scores(rows[column].to_numpy(), rows["observed"].to_numpy(), measure),
            }
            for measure, rows in self._compared.groupby("measure", sort=False)
            for name, column in (("model", "modelled"), ("baseline", "baseline"))
        )

    @table
    def unmatched(self) -> pd.DataFrame:
        """The `row`, `place` and `reason` of each observation that was left out."""
        return self._unmatched.reset_index(drop=True)

    @table
    def arcs(self) -> pd.DataFrame:
        """The rows of `table` that are traffic counts."""
        return self.table.query("measure == 'count'").dropna(axis=1, how="all")

    @table
    def stations(self) -> pd.DataFrame:
        """The rows of `table` that were observed at stations."""
        return self.table.query("measure != 'count'").dropna(axis=1, how="all")

    @table
    def table(self) -> pd.DataFrame:
        """A row for each observation, by the hour: `observed`, `modelled`, `geh` and the `baseline`."""
        return self._compared.reset_index(drop=True)

    @property
    def note(self) -> str:  # type: ignore[override]
        """Whether the model or the baseline wins, and which rows match nothing or see no trip."""
        return " ".join(filter(None, [self._verdicts, self._unreached, left_out(self._unmatched)]))

    @property
    def _verdicts(self) -> str:
        scores = self.scores.to_dict("records")
        return " ".join(map(_verdict, scores[::2], scores[1::2]))

    @property
    def _unreached(self) -> str:
        missed = self._compared[~self._compared["reached"]].drop_duplicates("row")
        return f"No trip reaches what was observed in {named(missed)}" if len(missed) else ""

    def _panels(self) -> list[tuple[str, str, pd.DataFrame]]:
        """What its figure shows: the title, the unit and the rows of each panel."""
        return [
            (_plural(m).capitalize(), MEASURES[m], rows)
            for m, rows in self._compared.groupby("measure", sort=False)
        ]

    def _title(self) -> str:
        return f"{self.scenario.name or 'The model'} against observed {_plural(self.measure)}"


def _scores(modelled: Floats, observed: Floats, measure: Any) -> dict[str, float]:
    ranks = pd.DataFrame({"modelled": modelled, "observed": observed}).round(9).rank()
    correlation = ranks["modelled"].corr(ranks["observed"]) if ranks.nunique().min() > 1 else 0.0
    return {
        "observations": len(observed),
        "geh_share": (geh(modelled, observed) < GOOD_GEH).mean() if measure in RATES else np.nan,
        "error": np.sqrt(np.mean((modelled - observed) ** 2)),
        "bias": round(np.mean(modelled - observed), 9) + 0.0,
        "rank_correlation": correlation,
    }


def _plural(measure: str) -> str:
    return "counts" if measure == "count" else measure


def _verdict(model: dict[Any, Any], naive: dict[Any, Any]) -> str:
    """A sentence on who wins, by error and by GEH."""
    what = _plural(model["measure"])
    ours, theirs = (
        f"{of['error']:,.0f}" if of["error"] >= 100 else f"{of['error']:.3g}" for of in (model, naive)
    )
    errors = f"the model's error is {ours} {MEASURES[model['measure']]}"
    if naive["error"] < 1e-9:
        return f"The observed {what} do not vary, so no model could beat a constant: {errors}."
    wins = model["error"] < naive["error"]
    lead = f"The model beats the baseline on {what}" if wins else f"The baseline wins on {what}"
    text = f"{lead}: {errors}, and that of a constant is {theirs}."
    if model["measure"] not in RATES:
        return text
    but = " The baseline wins on GEH." * (wins and naive["geh_share"] > model["geh_share"])
    shares = f"{model['geh_share']:.0%} of them, against the baseline's {naive['geh_share']:.0%}"
    return f"{text} GEH is under {GOOD_GEH} for {shares}.{but}"
