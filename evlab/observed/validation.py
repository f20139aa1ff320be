"""`evlab.validate`: an assignment or a simulation against what was observed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, warn
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats
from evlab.core.results import Flow
from evlab.core.results.base import Result, table
from evlab.core.results.provenance import recorded
from evlab.observed.baselines import GOOD_GEH, baselines, good_flows
from evlab.observed.baselines import geh as geh
from evlab.observed.observations import Observations, left_out, named
from evlab.observed.words import MEASURES
from evlab.simulation import Run

RIVALS = {  # how the note calls each row of the scores
    "model": "the model",
    "baseline": "the best constant",
    "neighbours": "the neighbouring counters",
    "plugs": "use in proportion to plugs",
    "population × plugs": "use in proportion to population times plugs",
}


@recorded
def validate(result: Flow | Run, observed: Any, **options: Any) -> "Validation":
    """Compare a result with traffic counts, or with stations' visits, energy or occupancy.

    Each score stands beside those of baselines that need no model: the best constant, the neighbouring
    counters, and a station's plugs alone or times the population.

    Args:
        result: A result of `assign` or `simulate`.
        observed: A CSV file, a workbook, a GIS layer, a DataFrame, or a scenario file that names its
            `counts`. A row has a `count`, with an `arc`, or a `source` and a `target`, or coordinates. Or it
            has `visits`, `energy`, `occupancy` or `load`, with a `station`, a `node` or coordinates; or it is
            one visit in a log. It may state its `direction`, its time and its `vehicle`.
        options: `per` is the period that each value covers, such as "hour", "day", "month" or "15 min". A
            log is added up by that period, or else over all its days. `two_way` says whether counts are of
            both directions, and `directions` what the table's own words mean, as in `{"1": "N"}`. `far` is
            the km within which a point is matched to its road or station. `place` gives columns that the
            table lacks, as in `{"station": "Hub"}`. `year` is the year or years to use, or "all". `log` says
            whether the rows are to be added up, with all other time idle. `measure` chooses the one to
            score, and says what a column for each hour holds. `crs`, `layer`, `timezone`, `day_first`,
            `sheet`, `encoding`, `decimal` and `columns` are as for other tables.

    Returns:
        A `Validation`, with its scores, a `table` of how each row was understood and met, and a `plot`.

    Raises:
        InputError: If the table is faulty, or none of its rows matches. A warning names the rows that are
            left out, and those whose place, direction or period is in doubt.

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
    seen.check_period(check._compared["modelled"])
    if unreached := check._unreached:
        warn(unreached)
    return check


def compared(
    seen: Observations, result: Flow | Run, scored: Flags | None = None, known: Flags | None = None
) -> "Validation":
    """The validation of all series, or of those `scored`, whose baselines then have only those `known`."""
    rows = seen.rows
    of = rows["series"].to_numpy()
    modelled = seen.modelled(result)
    background = seen.background(result.scenario.network.background)
    unreached = (seen.mean(modelled) <= background + 1e-9) & (seen.mean(rows["observed"]) > background)
    found = pd.DataFrame(
        {
            "measure": pd.Categorical(seen.series["measure"], [*MEASURES])[of],
            "observed": rows["observed"],
            "modelled": modelled,
            "difference": modelled - rows["observed"],
            "geh": geh(modelled, rows["observed"]).where(seen.counted[of]),
            **baselines(seen, np.ones(len(background), bool) if known is None else known),
            "reached": ~unreached[of],
        },
        copy=False,
    )
    return Validation(result.scenario, found if scored is None else found[scored[of]], seen)


def _score(column: str, meaning: str) -> Any:
    return property(lambda check: check.scores[column].tolist()[0], doc=meaning)


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Result):
    """The result of `evlab.validate`. Its figures are those of the first measure: `scores` has them all."""

    scenario: Scenario
    _compared: pd.DataFrame
    _seen: Observations

    measure = _score("measure", "The first that was observed of count, visits, energy, occupancy and load.")
    observations = _score("observations", "How many values of that measure were compared.")
    geh_share = _score("geh_share", "The share of road counts with a GEH under 5. It is NaN for stations.")
    error = _score("error", "The root mean square of the differences, in the measure's unit.")
    bias = _score("bias", "The mean of modelled less observed, in the measure's unit.")
    rank_correlation = _score("rank_correlation", "Spearman's: 1 for the observed order, 0 for a constant.")

    _TABLES = ("table", "scores", "unmatched")
    _PLACED = ("arcs", "stations")
    _FIGURE = "plot_fit"

    @property
    def _UNITS(self) -> dict[str, str]:  # type: ignore[override]
        shares = {"geh_share": f"with a GEH under {GOOD_GEH}"} if self.measure == "count" else {}
        errors = {"error": f"{MEASURES[self.measure]}, root mean square", "bias": MEASURES[self.measure]}
        return {"observations": "", **shares, **errors, "rank_correlation": "", "beats_baseline": ""}

    @property
    def beats_baseline(self) -> bool:
        """Whether the model's error is below that of every baseline, and no baseline wins on GEH."""
        scores = self.scores
        return {*_winners(scores[scores["measure"] == self.measure])} == {"model"}

    @table
    def scores(self) -> pd.DataFrame:
        """For each `measure`, a row `of` the model, one of the best constants ("baseline"), and others.

        The others are "neighbours" for counts, and "plugs" and "population × plugs" for stations.
        """
        scores = []
        for measure, rows in self._compared.groupby("measure", observed=True):
            observed = rows["observed"].to_numpy()
            ranks = _ranks(observed)
            for name in RIVALS:
                guess = rows.get(
                    "modelled" if name == "model" else name, rows["observed"] * np.nan
                ).to_numpy()
                if name in ("model", "baseline") or np.isfinite(guess).all():
                    flows = rows.get("geh_baseline", guess) if name == "baseline" else guess
                    correlation = _ranks(guess) @ ranks if np.ptp(guess) else 0.0
                    scores.append(
                        {
                            "measure": measure,
                            "of": name,
                            "observations": len(rows),
                            "geh_share": np.mean(geh(flows, observed) < GOOD_GEH)
                            if measure == "count"
                            else np.nan,
                            "error": np.sqrt(np.mean((guess - observed) ** 2)),
                            "bias": round(np.mean(guess - observed), 9) + 0.0,
                            "rank_correlation": correlation,
                        }
                    )
        return pd.DataFrame(scores)

    @table
    def unmatched(self) -> pd.DataFrame:
        """The `row`, `place` and `reason` of each observation that was left out."""
        return self._seen.unmatched.reset_index(drop=True)

    @table
    def arcs(self) -> pd.DataFrame:
        """The rows of `table` that are traffic counts."""
        return self.table.loc[lambda rows: rows["measure"] == "count"].dropna(axis=1, how="all")

    @table
    def stations(self) -> pd.DataFrame:
        """The rows of `table` that were observed at stations."""
        return self.table.loc[lambda rows: rows["measure"] != "count"].dropna(axis=1, how="all")

    @table
    def table(self) -> pd.DataFrame:
        """A row for each observation: how it was understood, and what the model and the baselines give.

        Its place is an `arc` from `source` to `target`, or a `station` at a `node`, at a `distance` in km
        from the row's point. `direction` is "both", or a compass point, or "one way". Its period starts at
        its `date`, `day` and `hour`, and lasts so many `hours`. `observed` and `modelled` are by the hour.
        """
        rows = self._compared.drop(columns=["measure", "observed", "geh_baseline"], errors="ignore")
        return self._seen.understood(self._seen.rows.loc[rows.index]).join(rows).reset_index(drop=True)

    @property
    def note(self) -> str:  # type: ignore[override]
        """Whether the model or a baseline wins, and which rows match nothing or see no trip."""
        return " ".join(filter(None, [self._verdicts, self._unreached, left_out(self._seen.unmatched)]))

    @property
    def _verdicts(self) -> str:
        return " ".join(_verdict(scores) for _, scores in self.scores.groupby("measure", sort=False))

    @property
    def _unreached(self) -> str:
        missed = self._seen.rows.loc[self._compared.index[~self._compared["reached"]]].drop_duplicates(
            "series"
        )
        places = self._seen.labelled(missed).drop_duplicates()
        return f"No trip reaches what was observed in {named(places)}" if len(missed) else ""

    def _panels(self) -> list[dict[str, Any]]:
        """What its figure shows: each panel's title, unit, rows and scores, and the band of good counts."""
        scores = self.scores
        return [
            {
                "title": _plural(measure).capitalize(),
                "unit": MEASURES[measure],
                "rows": rows,
                "errors": scores[scores["measure"] == measure].set_index("of")["error"],
                "band": good_flows if measure == "count" else None,
            }
            for measure, rows in self._compared.groupby("measure", observed=True)
        ]

    def _title(self) -> str:
        return f"{self.scenario.name or 'The model'} against observed {_plural(self.measure)}"


def _ranks(values: Floats) -> Floats:
    """Ranks with a mean of 0 and a length of 1, so that the product of two sets is their correlation."""
    codes = pd.factorize(values.round(9), sort=True, use_na_sentinel=False)[0]
    sizes = np.bincount(codes)
    ranks = (sizes.cumsum() - (sizes + len(values)) / 2)[codes]
    return ranks / (np.linalg.norm(ranks) or 1)


def joined(items: list[str]) -> str:
    """Some items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _plural(measure: str) -> str:
    return "counts" if measure == "count" else measure


def _winners(scores: pd.DataFrame) -> list[str]:
    """Who wins on error, and for counts on GEH. The model loses a tie on error, and wins one on GEH."""
    scores = scores.set_index("of")
    rivals = scores["error"].iloc[1:].fillna(np.inf)
    winners = ["model" if scores["error"].iloc[0] < rivals.min() else str(rivals.idxmin())]
    return [*winners, str(scores["geh_share"].idxmax())] if scores["geh_share"].notna().any() else winners


def _verdict(scores: pd.DataFrame) -> str:
    """Sentences on who wins on one measure, and by how much."""
    measure = scores["measure"].iloc[0]
    what = _plural(measure)
    errors = [f"{error:,.0f}" if error >= 100 else f"{error:.3g}" for error in scores["error"]]
    error = f"The model's error is {errors[0]} {MEASURES[measure]}"
    if not scores["error"].iloc[1] > 1e-9:
        reason = "do not vary" if scores["error"].notna().all() else "have nothing known to compare them with"
        return f"The observed {what} {reason}, so no baseline tests the model. {error}."

    def against(figures: list[str]) -> str:
        return joined(
            [f"{figure} for {RIVALS[of]}" for figure, of in zip(figures, scores["of"], strict=True)][1:]
        )

    winners = dict(zip(("error", "GEH"), _winners(scores), strict=False))
    lead = f"The model beats the baselines on {what}."
    if {*winners.values()} != {"model"}:
        won = " and ".join(f"{RIVALS[of]} on {score}" for score, of in winners.items() if of != "model")
        lead = f"The baseline wins on {what}: {won}."
    text = f"{lead} {error}, against {against(errors)}."
    if measure != "count":
        return text
    shares = [f"{share:.0%}" for share in scores["geh_share"]]
    return f"{text} Its GEH is under {GOOD_GEH} for {shares[0]} of them, against {against(shares)}."
