"""How well an assignment serves its electric trips: in all, by pair of nodes and by region."""

from functools import cached_property

import numpy as np
import pandas as pd

from evlab.core.model.tables import Floats
from evlab.core.results.assigned import Assigned
from evlab.core.results.base import table
from evlab.core.solvers.service import minutes_lost, need_a_charge, why_unserved


class Service(Assigned):
    """The figures and tables of a `Flow` that concern its electric trips."""

    @property
    def electric_demand(self) -> float:
        """Electric trips an hour, served or not."""
        trips = self._solution.trips
        return float(trips.rate[trips.vehicle < len(self.scenario.fleet)].sum())

    @property
    def served(self) -> float:
        """The share of electric demand that is driven electrically."""
        return 1 - float(self._unserved_flow.sum()) / (self.electric_demand or 1)

    @property
    def served_charging(self) -> float:
        """The share served, of the trips that need a charge. It is 1 if none does.

        A trip needs a charge if, at these road times, it would not be served with no station at all.
        """
        unserved = self._unserved_flow.sum()
        return 1 - float(unserved / self._needy_flow.sum()) if unserved else 1.0

    @cached_property
    def delay(self) -> float:
        """Mean minutes that an electric trip loses against a conventional car's best path.

        An unserved trip counts at its allowance, which for a dropped one with no patience is infinite.
        """
        times = self._plan_times()
        own = (times["charging_time"] + times["waiting_time"]).to_numpy() + sum(self._own_minutes)
        return minutes_lost(self.scenario, self._solution, self._times, own) / (self.electric_demand or 1)

    @property
    def electric_wait(self) -> float:
        """Mean minutes in queues for a served electric trip."""
        return float(self._waiting.sum()) / (float(self._solution.flow @ self._electric) or 1)

    @table
    def unserved(self) -> pd.DataFrame:
        """The electric trips that are not driven electrically, with their `flow` and `reason`."""
        reasons = why_unserved(self.scenario, self._solution, self._times)
        return self._solution.trips.with_reasons(self.scenario, reasons, self._unserved_flow)

    @table
    def pairs(self) -> pd.DataFrame:
        """One row for each origin, destination and electric vehicle type.

        `flow`, `needs_charge` and `unserved` are trips an hour. `served` and `served_charging` are shares.
        """
        return self._service_by(self._solution.trips.table(self.scenario, slice(None)))

    @table
    def regions(self) -> pd.DataFrame:
        """The figures of `pairs` by the `region` of the origin, which is empty for nodes that have none."""
        regions, origins = self.scenario.network.regions, self._solution.trips.origin
        keys = pd.DataFrame({"region": np.full(len(origins), "") if regions is None else regions[origins]})
        return self._service_by(keys).sort_values("region", ignore_index=True)

    def _service_by(self, keys: pd.DataFrame) -> pd.DataFrame:
        """The electric trips, added up by these columns, which have a row for every trip."""
        trips = self._solution.trips
        flows = keys.assign(flow=trips.rate, needs_charge=self._needy_flow, unserved=self._unserved_flow)
        electric = flows[trips.vehicle < len(self.scenario.fleet)]
        sums = electric.groupby(list(keys), sort=False, as_index=False).sum()
        return sums.assign(
            served=1 - sums["unserved"] / sums["flow"],
            served_charging=(1 - sums["unserved"] / sums["needs_charge"]).fillna(1.0),
        )

    @cached_property
    def _unserved_flow(self) -> Floats:
        """By trip: electric vehicles an hour that are dropped, or made by conventional car."""
        trips, plans, dropped = self._solution.trips, self._solution.plans, list(self._solution.dropped)
        flow = np.bincount(plans.trip, self._solution.flow * plans.unserved, len(trips)).astype(float)
        flow[dropped] = trips.rate[dropped]
        return flow * (trips.vehicle < len(self.scenario.fleet))

    @cached_property
    def _needy_flow(self) -> Floats:
        """By trip: electric vehicles an hour that need a charge.

        A slow road that needs no stop can fill up, so that some drivers give up. Those need a charge too.
        """
        needy = need_a_charge(self.scenario, self._solution, self._times)
        return np.maximum(needy * self._solution.trips.rate, self._unserved_flow)
