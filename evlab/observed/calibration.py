"""`evlab.calibrate`: the demand that meets traffic counts with the least change."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.assignment import _told, warn_of_site_limits
from evlab.core.deadline import Deadline
from evlab.core.errors import Infeasible, InputError, choice, count, number, warn
from evlab.core.model import Scenario
from evlab.core.model.scenario import checked_scenario
from evlab.core.model.tables import Floats
from evlab.core.results.base import Result, table
from evlab.core.results.flow import Flow, solved_flow
from evlab.observed.fitting import Fit, fitted, terms_of
from evlab.observed.observations import Observations, left_out
from evlab.observed.validation import GOOD_GEH, Validation, compared

WORKING_GAP, FINAL_GAP = 1e-5, 1e-8
MOST_ROUNDS = 100  # of an assignment within the fit, so that a step into gridlock is soon given up
MOST_SITES = 10_000  # the fit's memory grows with their square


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
    **options: Any,
) -> "Calibration":
    """Change the demand as little as will meet traffic counts.

    Every origin, destination, pair and named vehicle type gets a factor, so a pair with no trips keeps none.
    A trial fit leaves some counted sites out and predicts them. The final fit then uses them all.

    Args:
        counts, options: As for `validate`. Observations at stations are compared, but not fitted.
        optimum, unreachable: As for `assign`.
        hold_out: The share of counted sites that the trial leaves out. With 0 there is no trial.
        seed: The same seed leaves out the same sites.
        time_limit: Seconds, after which the best fit so far is returned, as on Ctrl-C.
        progress: Whether a run of more than a few seconds shows how far it is.

    Returns:
        A `Calibration`, with the fitted `scenario`, and validations `before`, `after` and `held_out`.

    Raises:
        InputError: If the table is faulty, or has no traffic count that matches an arc.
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
    share, rng = (
        number("hold_out", hold_out, at_most=0.9),
        np.random.default_rng(count("seed", seed, at_least=0)),
    )
    seen = Observations(counts, scenario, options)
    sites = seen.rows["site"][seen.counted].unique()
    if not 0 < len(sites) <= MOST_SITES:
        raise InputError(f"calibrate needs traffic counts at 1 to {MOST_SITES:,} sites, not {len(sites):,}.")
    held_out = (
        seen.counted & seen.rows["site"].isin(rng.permutation(sites)[: int(share * len(sites))]).to_numpy()
    )
    warn_of_site_limits(scenario)
    demand, said = scenario.demand, "The demand was fitted to traffic counts."
    demand.attrs["estimate"] = f"{scenario.pairs.estimate.removesuffix(said).strip()} {said}".strip()

    with Deadline("Calibrating", time_limit, progress=progress, keeps_best=True) as deadline:
        assigned, tried = (
            partial(solved_flow, optimum=optimum, drop=unreachable == "drop"),
            itertools.count(1),
        )

        def solve(factors: Floats, start: Flow) -> Flow | None:
            deadline.report(f"assignment {next(tried)}")
            changed = scenario.replace(demand=demand.assign(flow=scenario.rates * factors))
            try:
                flow = assigned(
                    changed, deadline=deadline.part(), start=start, gap=WORKING_GAP, max_rounds=MOST_ROUNDS
                )
            except Infeasible:  # too much demand for the roads or the plugs, so a shorter step is tried
                return None
            return flow if flow.converged or flow.gap < 100 * WORKING_GAP else None

        first = assigned(scenario, deadline=deadline.part(), gap=FINAL_GAP)
        before = compared(seen, first)
        seen.check_period(before.table["modelled"])
        fit, predicted = Fit(np.zeros(terms_of(scenario).shape[1]), first), None
        if held_out.any():
            half = deadline.part(deadline.left / 2)
            fit = fitted(seen, seen.counted & ~held_out, fit, solve, half)
            predicted = (
                compared(seen, fit.flow, held_out) if fit.flow is not first or half.in_time() else None
            )
        flow = fitted(seen, seen.counted, fit, solve, deadline).flow
        if flow is not first and deadline.in_time():
            # The figures claimed are those of a plain assignment, since queues may have several equilibria.
            cold = assigned(flow.scenario, deadline=deadline.part(), gap=FINAL_GAP)
            flow = cold if cold.converged or deadline.in_time() else flow
        stopped = deadline.reason and f"Stopped by {deadline.reason}: this is the best fit so far."

    after = compared(seen, flow)
    for doubt in filter(None, (after._unreached, stopped)):
        warn(doubt)
    return Calibration(flow.scenario, flow if stopped else _told(flow), before, after, predicted, stopped)


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """The result of `evlab.calibrate`.

    Attributes:
        scenario, flow: The scenario with the fitted demand, and its assignment.
        before, after: The validations of the given and the fitted demand, on all counts.
        held_out: That of the trial fit, on the counts that it never saw. None if there was no trial.
    """

    scenario: Scenario
    flow: Flow
    before: Validation
    after: Validation
    held_out: Validation | None
    _stopped: str

    _TABLES = ("table", "demand", "scores", "unmatched")
    _PLACED = ("arcs",)
    _FIGURE = "plot_fit"
    _UNITS = {
        "geh_before": f"of counts with a GEH under {GOOD_GEH}",
        "geh_after": "the same, fitted",
        "geh_held_out": "the same, predicted",
        "change": "of the demand was added or removed",
        "status": "",
    }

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
    def scores(self) -> pd.DataFrame:
        """The scores of the validations, each under its `stage`."""
        stages = {stage: check.scores for stage, check in self._stages.items()}
        return pd.concat(stages, names=["stage", None]).reset_index("stage").reset_index(drop=True)

    @table
    def unmatched(self) -> pd.DataFrame:
        """The counts that were left out, and why."""
        return self.after.unmatched

    @table
    def arcs(self) -> pd.DataFrame:
        """The rows of `table` that are traffic counts."""
        return self.table.query("measure == 'count'")

    @table
    def table(self) -> pd.DataFrame:
        """The table of `after`, with what was modelled `before`, and predicted for the rows `held_out`."""
        predicted = self.held_out._compared["modelled"] if self.held_out else np.nan
        return self.after.table.assign(before=self.before.table["modelled"], held_out=predicted)

    @property
    def note(self) -> str:  # type: ignore[override]
        """How well the held-out counts were predicted, and which counts could not be used."""
        tested = "No count was held out, so the fit is untested."
        if self.held_out:
            earlier = self.before._compared.loc[self.held_out._compared.index]
            tested = (
                f"A trial fit predicted {self.held_out.observations:,} counts that it never saw. "
                f"{self.held_out._verdicts} The given demand met {(earlier['geh'] < GOOD_GEH).mean():.0%}."
            )
        return " ".join(
            filter(None, [self._stopped, tested, self.after._unreached, left_out(self.unmatched)])
        )

    @property
    def _stages(self) -> dict[str, Validation]:
        return {"before": self.before, "after": self.after} | (
            {"held out": self.held_out} if self.held_out else {}
        )

    def _panels(self) -> list[tuple[str, str, pd.DataFrame]]:
        titles = {"before": "Before", "after": "After (fitted)", "held out": "Held out (predicted)"}
        return [(titles[stage], *check._panels()[0][1:]) for stage, check in self._stages.items()]

    def _drawn(self) -> dict[str, Any]:
        return self.flow._drawn()

    def _title(self) -> str:
        return f"{self.scenario.name or 'The demand'} fitted to {self.after.observations:,} counts"
