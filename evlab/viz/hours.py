"""A simulation's waits and power, by station and hour."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from evlab.core.errors import InputError, count
from evlab.viz.theme import BLUE, new_figure, plain, styled

DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
TICKS = "{x:,.10g}"
PANELS = {"wait": ("Mean wait (min)", "Oranges"), "power": ("Mean power (kW)", "Blues")}


def plot_hours(run: Any, *, stations: int = 15) -> Figure:
    """Waits and power at each station through the day or the week, above the power of all stations together.

    Args:
        run: A result of `evlab.simulate` with `days` or a profile.
        stations: The most to show: those where drivers wait the most minutes in all, and then draw the most.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: If the run is steady, or has no chargers.

    >>> import evlab
    >>> run = evlab.simulate(evlab.examples.corridor().scaled(demand=0.5), "informed", days=1)
    >>> plot_hours(run, stations=3).axes[0].get_title()
    'The 3 stations with the most waiting, of 12'
    """
    chargers = run.scenario.chargers
    if not run.settings.days or not chargers:
        raise InputError("A plot by hour needs chargers, and a simulation with days or a profile.")
    places = run.scenario.network.labels
    names = [
        each.name or places[node] for each, node in zip(chargers, run.scenario.charger_nodes, strict=True)
    ]
    hours = run.hours
    values = {name: hours[name].to_numpy().reshape(len(chargers), -1) for name in (*PANELS, "visits")}
    totals = np.nansum([values["power"], values["visits"] * values["wait"]], axis=2)
    rows = np.lexsort(-totals)[: count("stations", stations)]
    edges, height = np.arange(values["wait"].shape[1] + 1), max(0.17 * len(rows), 1.1)
    with styled():
        figure = new_figure(7.5, 2 * height + 2.2)
        *maps, total = figure.subplots(3, sharex=True, height_ratios=[height, height, 1.1])
        for ax, (name, (label, colours)) in zip(maps, PANELS.items(), strict=True):
            shown = values[name][rows]
            mesh = ax.pcolormesh(edges, range(len(rows) + 1), shown, cmap=colours, vmin=0)
            mesh.set_clim(0, np.nanmax(shown) or 1)
            figure.colorbar(mesh, ax=ax, label=label, pad=0.015, aspect=8 * height, format=TICKS)
            ax.set_yticks(np.arange(len(rows)) + 0.5, [plain(names[row][:24]) for row in rows], size=8)
            ax.invert_yaxis()
            ax.grid(False)
        if len(rows) < len(chargers):
            maps[0].set_title(f"The {len(rows)} stations with the most waiting, of {len(chargers):,}")
        total.stairs(values["power"].sum(axis=0), edges, color=BLUE, fill=True)
        total.set(ylabel="All stations (kW)", xlim=(0, edges[-1]))
        total.yaxis.set_major_formatter(TICKS)
        if edges[-1] == 24:
            total.set(xticks=edges[::3], xlabel="Hour of the day")
        else:
            total.set_xticks(edges[::24], [""] * 8)
            total.set_xticks(edges[12::24], DAYS, minor=True)
            total.tick_params(which="minor", length=0)
        return figure


def hour_name(hour: int, profile: Sequence[float] | None) -> str:
    """An hour of a profile as people say it.

    Args:
        hour: Hours from midnight, which in a week is that at the start of Monday.
        profile: The scenario's hourly factors, if it has any.

    Returns:
        A text such as "17:00", or "Wed 17:00" if the profile covers a week.
    """
    clock = f"{hour % 24:02}:00"
    return f"{DAYS[hour // 24]} {clock}" if len(profile or ()) > 24 else clock
