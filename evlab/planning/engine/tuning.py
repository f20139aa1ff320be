"""Every number that steers the search."""

from dataclasses import dataclass, fields

from evlab.core.errors import count, number


@dataclass(frozen=True)
class Tuning:
    """How hard `build` searches. No value changes what a reported figure means, except `levels`.

    Effort is counted in steps and never in seconds, so a search gives the same scheme on any machine. The
    *size* of a scenario is its origins times its arcs times its parts of the fleet, plus `overhead`.

    Args:
        levels: The load levels into which a profile is cut.
        assigning: The search may make this many assignments, divided by the size.
        pricing: Likewise, the searches for every sampled trip's best plan, which fill the menu.
        least_pricings: It may make so many of those however large the scenario is.
        estimating: How many plans of the menu its estimates may weigh in all.
        overhead: The size that an assignment's fixed work counts as. An estimate's is half as many plans.
        by_peak: The part of the effort that is made for a share with a wait in the worst hour. Each station's
            own queue then settles its plugs, and there is less to search.
        gap: That of the search's own assignments, on all but the smallest scenarios.
        trips: The size of the sample of trips that need a charge.
        blur: The minutes within which two plans share a sampled trip, which stands for many like it. It is a
            tenth of this if every trip is in the sample.
        program_trips: How many of the sampled trips are in the program, over all futures and levels.
        program_plans: How many plans they have in it together.
        program_nodes: The most nodes of its branch and bound.
        program_gap: The relative gap at which that stops.
        reserve: The part of the median plan's slack that the program keeps for waiting.
        covers: How many sets of the sites that cover most trips are starts too.
        few_sets: If no more sets of sites than this are affordable, each is tried.
        few_sites: Up to so many closed candidates are all tried at each step. Of more, so many are.
        substitutes: How many candidates are tried in place of each new site.
        refined: How many of the most promising sets of sites have their plugs searched at each step, and
            between how many pairs plugs are moved where there are more.
        pairs: Plugs are moved between every two stations if there are no more pairs than this.
        repairs: The most rounds of adding plugs to a scheme that falls short.
        no_queue: The minutes of wait below which a station gets plugs only one at a time.

    Raises:
        InputError: For a value that is not above 0, or a count that is not whole.

    >>> from evlab.planning import Tuning
    >>> patient = Tuning(assigning=3e7, estimating=1e8)
    """

    levels: int = 4
    assigning: float = 2e6
    pricing: float = 1.2e7
    least_pricings: int = 16
    estimating: float = 2e7
    overhead: float = 5000.0
    by_peak: float = 0.25
    gap: float = 1e-5
    trips: int = 5000
    blur: float = 1.0
    program_trips: int = 1000
    program_plans: int = 6000
    program_nodes: int = 10
    program_gap: float = 3e-3
    reserve: float = 0.25
    covers: int = 3
    few_sets: int = 200
    few_sites: int = 16
    substitutes: int = 3
    refined: int = 4
    pairs: int = 30
    repairs: int = 30
    no_queue: float = 0.5

    def __post_init__(self) -> None:
        for field in fields(self):
            name = f"Tuning: {field.name}"
            value = number(name, getattr(self, field.name), positive=True)
            object.__setattr__(self, field.name, count(name, value) if field.type is int else value)
