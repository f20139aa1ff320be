"""`evlab.calibrate`: the scenario that meets observations with the least change, and a test of it."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import diags_array

from evlab.core.assignment import _told, warn_of_site_limits
from evlab.core.deadline import Deadline
from evlab.core.errors import Infeasible, InputError, choice, count, number, warn
from evlab.core.model import Scenario
from evlab.core.model.scenario import checked_scenario
from evlab.core.model.tables import Flags, Floats
from evlab.core.results.base import Result, table
from evlab.core.results.flow import Flow, solved_flow
from evlab.core.results.provenance import recorded
from evlab.observed.baselines import GOOD_GEH, geh
from evlab.observed.factors import FACTORS, fitted_factors, given_factors
from evlab.observed.fitting import by_plan, fitted_pairs, indicator
from evlab.observed.observations import Observations, left_out, named
from evlab.observed.validation import Validation, compared, joined

STEPS = (*FACTORS, "pairs")
WORKING_GAP = 1e-5
FINAL_GAP = 1e-8
MOST_ROUNDS = 100  # of an assignment within the fit, so that a step into gridlock is soon given up
MOST_SERIES = 10_000  # the fit's memory grows with their square
TWINS = 0.8  # the overlap of two places' trips, from which one gives the other away
FAR_OFF = 4  # times the median GEH, and at least 10, by which a bad count is missed
SUSPECT_RATIO = 8  # to the model after the first stage, from which a count is named even if it is met
_CHANGES = {
    "scale": "multiplied the trips by {:.3g}",
    "electric": "set the electric share to {:.1%}",
    "local": "multiplied the local visits by {:.3g}",
    "background": "added {:.3g} vehicles an hour to every arc",
}


@recorded
def calibrate(
    scenario: Scenario,
    counts: Any,
    *,
    optimum: str = "user",
    hold_out: float = 0.2,
    seed: int = 0,
    unreachable: str = "raise",
    time_limit: float | None = None,
    progress: bool = True,
    fit: Collection[str] = STEPS,
    **options: Any,
) -> "Calibration":
    """Fit a scenario to traffic counts and to the use of stations.

    A few factors on the whole scenario are fitted first. Then every origin, destination, pair and named
    vehicle type gets a factor, as near to 1 as will meet the observations. A pair with no trips keeps none.
    A trial fit leaves out some whole roads and stations, and predicts them. The final fit then uses them all.

    Args:
        scenario: The scenario whose demand is to be fitted.
        counts: The observations, as for `validate`.
        optimum: "user" or "system", as for `assign`.
        hold_out: The share of observed places that the trial predicts, up to 0.9. With 0 there is no trial.
        seed: The same seed leaves out the same places.
        unreachable: "raise" or "drop", as for `assign`.
        time_limit: Seconds, after which the best fit so far is returned, as on Ctrl-C.
        progress: Whether a run of more than a few seconds shows how far it is.
        fit: What may change. "scale" is a factor on all trips along roads, "electric" their electric share,
            and "local" a factor on trips that start and end at one node, as local visits to stations do.
            "background" is the same added flow on every arc, and "pairs" the factors on single pairs.
        options: Those of `validate`.

    Returns:
        A `Calibration`, with the fitted `scenario` and `factors`, and validations `before`, `after` and
        `held_out`. A warning names any count that looks faulty.

    Raises:
        InputError: If the table is faulty, or none of its rows matches, or it has over 10,000 places.
        Infeasible: As `assign` does, for the demand that was given.

    >>> import evlab
    >>> road = evlab.Network([("A", "B", 10)])
    >>> found = calibrate(evlab.Scenario(road, [("A", "B", 400)]), {"arc": [0], "count": [600]})
    >>> found.scenario.demand["flow"].round().tolist()
    [600.0]
    """
    checked_scenario(scenario)
    choice("optimum", optimum, ("system", "user"))
    choice("unreachable", unreachable, ("raise", "drop"))
    fit = fit if isinstance(fit, list | tuple | set) else [fit]  # type: ignore[list-item]
    for step in fit:
        choice("Each of fit", step, STEPS)
    share = number("hold_out", hold_out, at_most=0.9)
    rng = np.random.default_rng(count("seed", seed, at_least=0))
    seen = Observations(counts, scenario, options)
    if len(seen.series) > MOST_SERIES:
        raise InputError(f"calibrate takes at most {MOST_SERIES:,} places, not {len(seen.series):,}.")
    warn_of_site_limits(scenario)
    said = f"The demand was fitted to {'traffic counts' if seen.counted.any() else 'the use of stations'}."
    demand = scenario.demand
    demand.attrs["estimate"] = f"{scenario.pairs.estimate.removesuffix(said).strip()} {said}".strip()

    with Deadline("Calibrating", time_limit, progress=progress, keeps_best=True) as deadline:
        assigned = partial(solved_flow, optimum=optimum, drop=unreachable == "drop")
        tried = itertools.count(1)

        def solve(changed: Scenario, start: Flow) -> Flow | None:
            deadline.report(f"assignment {next(tried)}")
            changed = changed.replace(demand=demand.assign(flow=changed.rates))
            try:
                flow = assigned(
                    changed, deadline=deadline.part(), start=start, gap=WORKING_GAP, max_rounds=MOST_ROUNDS
                )
            except Infeasible:  # too much demand for the roads or the plugs, so a shorter step is tried
                return None
            return flow if flow.converged or flow.gap < 100 * WORKING_GAP else None

        def fitted(used: Flags, time: Deadline) -> tuple[Floats, Flow, Flow]:
            """The factors, and the flows after each stage."""
            factors, rough = fitted_factors(seen, used, first, fit, solve, time)
            return factors, rough, fitted_pairs(seen, used, rough, solve, time) if "pairs" in fit else rough

        first = assigned(scenario, deadline=deadline.part(), gap=FINAL_GAP)
        before = compared(seen, first)
        seen.check_period(before._compared["modelled"])
        held_out, known = _split(seen, first, share, rng)
        predicted = None
        if held_out.any():
            half = deadline.part(deadline.left / 2)
            trial = fitted(known, half)[2]
            if trial is not first or half.in_time():
                predicted = compared(seen, trial, held_out, known)
        factors, rough, flow = fitted(held_out | True, deadline)
        if flow is not first and deadline.in_time():
            # The figures claimed are those of a plain assignment, since queues may have several equilibria.
            cold = assigned(flow.scenario, deadline=deadline.part(), gap=FINAL_GAP)
            flow = cold if cold.converged or deadline.in_time() else flow
        stopped = deadline.reason and f"Stopped by {deadline.reason}: this is the best fit so far."

    after = compared(seen, flow)
    suspects = "" if stopped else _suspects(seen, rough, after)
    for doubt in filter(None, (after._unreached, suspects, stopped)):
        warn(doubt)
    flow = flow if stopped else _told(flow)
    return Calibration(flow.scenario, flow, before, after, predicted, stopped, factors, suspects)


def _split(seen: Observations, flow: Flow, share: float, rng: np.random.Generator) -> tuple[Flags, Flags]:
    """The series that a trial predicts, and those that it is fitted to. None of these is a twin of those.

    Twins lie between the same two nodes, or see mostly the same trips, in either direction. A place is held
    out together with its twins, which make up its road. Their own twins are neither fitted nor predicted.
    """
    ends = np.sort([flow.scenario.origins, flow.scenario.destinations], axis=0)
    pairs = pd.MultiIndex.from_arrays(ends).factorize()[0]
    trips = seen.passes(flow) @ by_plan(flow).maximum(0) @ indicator(pairs)
    roots = (diags_array(1 / (trips.sum(axis=1) + 1e-300)) @ trips).sqrt()
    stretch = pd.MultiIndex.from_arrays(
        np.sort(seen.series[["tail", "head"]].to_numpy(), axis=1).T
    ).factorize()[0]

    twins = (roots @ roots.T).toarray() >= TWINS  # by Bhattacharyya's coefficient
    twins |= stretch[:, None] == stretch
    held_out = np.zeros(len(stretch), bool)
    known = ~held_out
    for place in rng.permutation(stretch.max() + 1):
        if held_out.sum() >= int(share * len(stretch)):
            break
        road = twins[stretch == place].any(axis=0)
        rest = known & ~twins[road].any(axis=0)
        if rest.sum() >= (1 - share) * len(stretch) / 2:  # or a trunk road would leave too little to fit
            held_out, known = held_out | road, rest
    return held_out, known


def _suspects(seen: Observations, rough: Flow, after: Validation) -> str:
    """A sentence that names the counts which the fit misses by far, or meets only by a huge change."""
    observed = seen.mean(seen.rows["observed"])
    expected = seen.mean(seen.modelled(rough))
    fitted = seen.mean(after._compared["modelled"])
    judged = seen.counted & (seen.mean(after._compared["reached"]) > 0)
    if not judged.any():
        return ""
    misses = geh(fitted, observed)
    missed = misses > max(2 * GOOD_GEH, FAR_OFF * np.quantile(misses[judged], 0.5, method="lower"))
    forced = (observed > SUSPECT_RATIO * expected) & (geh(expected, observed) > 10 * GOOD_GEH)
    rows = seen.rows.drop_duplicates("series").iloc[np.argsort(-misses)]
    rows = rows[(judged & (missed | forced))[rows["series"]]]
    if rows.empty:
        return ""
    return (
        "These counts disagree with the others or with the demand, so check their period, direction and "
        f"place: {named(seen.labelled(rows))}"
    )


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """The result of `evlab.calibrate`.

    Attributes:
        scenario, flow: The fitted scenario, and its assignment.
        before, after: The validations of the given and the fitted scenario, on all observations.
        held_out: That of the trial fit, on the places that it never saw. None if there was no trial.
    """

    scenario: Scenario
    flow: Flow
    before: Validation
    after: Validation
    held_out: Validation | None
    _stopped: str
    _factors: Floats
    _suspects: str

    _TABLES = ("table", "demand", "scores", "unmatched", "factors")
    _PLACED = ("arcs", "stations")
    _FIGURE = "plot_fit"

    @property
    def _UNITS(self) -> dict[str, str]:  # type: ignore[override]
        shares = {
            "geh_before": f"of counts with a GEH under {GOOD_GEH}",
            "geh_after": "the same, fitted",
            "geh_held_out": "the same, predicted",
        }
        rest = {"change": "of the demand was added or removed", "status": ""}
        return shares | rest if self.after.measure == "count" else rest

    @property
    def geh_before(self) -> float:
        """The share of counts that the given demand meets with a GEH under 5."""
        return self.before.geh_share

    @property
    def geh_after(self) -> float:
        """The same for the fitted demand. It is no test of the model, since it was fitted to these counts."""
        return self.after.geh_share

    @property
    def geh_held_out(self) -> float:
        """The same on counts that the trial fit never saw, or NaN."""
        return self.held_out.geh_share if self.held_out else np.nan

    @property
    def change(self) -> float:
        """The sum of all changes to flows, up or down, over the given demand."""
        given = self.before.scenario.rates
        return float(np.abs(self.scenario.rates - given).sum() / given.sum())

    @property
    def status(self) -> str:
        """Either "fitted", or "stopped" by the time limit or Ctrl-C."""
        return "stopped" if self._stopped else "fitted"

    @table
    def demand(self) -> pd.DataFrame:
        """The fitted demand, with the flow that was `given` beside it."""
        return self.scenario.demand.assign(given=self.before.scenario.rates)

    @table
    def factors(self) -> pd.DataFrame:
        """What the first stage changed: each `factor` as it was `given` and `fitted`.

        "scale" and "local" multiply trips, "electric" is a share, and "background" is vehicles an hour.
        """
        given = given_factors(self.before.scenario)
        return pd.DataFrame({"factor": FACTORS, "given": given, "fitted": self._factors})

    @table
    def scores(self) -> pd.DataFrame:
        """The scores of the validations, each under its `stage`."""
        stages = {stage: check.scores for stage, check in self._stages.items()}
        return pd.concat(stages, names=["stage", None]).reset_index("stage").reset_index(drop=True)

    @table
    def unmatched(self) -> pd.DataFrame:
        """The counts that were left out, and why."""
        return self.after.unmatched

    arcs = Validation.arcs
    stations = Validation.stations

    @table
    def table(self) -> pd.DataFrame:
        """The table of `after`, with what was modelled `before`, and predicted for the rows `held_out`."""
        predicted = self.held_out._compared["modelled"] if self.held_out else np.nan
        return self.after.table.assign(before=self.before._compared["modelled"], held_out=predicted)

    @property
    def note(self) -> str:  # type: ignore[override]
        """How well the held-out places were predicted, what was changed, and which rows could not be used."""
        tested = "No place was held out, so the fit is untested."
        if self.held_out:
            earlier = replace(self.before, _compared=self.before._compared.loc[self.held_out._compared.index])
            met = f", and it met {earlier.geh_share:.0%}" if earlier.measure == "count" else ""
            tested = (
                f"A trial fit predicted {self.held_out.observations:,} observations at places that it never "
                f"saw. {self.held_out._verdicts} "
                f"The given scenario's error there was {earlier.error:,.4g}{met}."
            )
        if self.after.scores["error"][1] > 1e-9 and not self.after.beats_baseline:
            tested += " Even on the observations that it was fitted to, a baseline wins."
        changes = [
            _CHANGES[name].format(fitted)
            for name, given, fitted in self.factors.itertuples(index=False)
            if not np.isclose(given, fitted, 0.005)
        ]
        changed = f"The fit first {joined(changes)}." if changes else ""
        told = self._stopped, tested, changed, self._suspects, self.after._unreached, left_out(self.unmatched)
        return " ".join(filter(None, told))

    @property
    def _stages(self) -> dict[str, Validation]:
        return {"before": self.before, "after": self.after} | (
            {"held out": self.held_out} if self.held_out else {}
        )

    def _panels(self) -> list[dict[str, Any]]:
        titles = {"before": "Before", "after": "After (fitted)", "held out": "Held out (predicted)"}
        return [check._panels()[0] | {"title": titles[stage]} for stage, check in self._stages.items()]

    def _drawn(self) -> dict[str, Any]:
        return self.flow._drawn()

    def _title(self) -> str:
        return f"{self.scenario.name or 'The demand'} fitted to {self.after.observations:,} observations"
