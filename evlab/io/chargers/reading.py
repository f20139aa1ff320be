"""`read_chargers` and `with_chargers`, with an account of every plug that is left out."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, count, did_you_mean, listing, number
from evlab.core.model import Charger, Network, Scenario
from evlab.core.model.scenario import checked_scenario
from evlab.io import plausibility
from evlab.io.chargers.lists import Register, open_list
from evlab.io.chargers.plugs import assumed_powers, counts_in, plug_groups
from evlab.io.files import blaming, note, warn
from evlab.io.fleet import curves
from evlab.io.formats import keywords
from evlab.io.options import TEXT_OPTIONS, Options, check_flags, check_keys
from evlab.io.placing.nearest import FAR_KM, ONE_POINT_KM, place, warn_if_far
from evlab.io.tables.cells import FLAGS, MISSING, UNLIMITED, readings, text_of
from evlab.io.tables.columns import key
from evlab.io.tables.table import Table

ONE_SITE_KM = 0.05  # along a road, within which rows that may be merged share a node
_FAULTY = "faulty"
_SIZES = ["plugs", "grid", "room", "most_plugs"]
_AMOUNTS = ("setup", "price", "fee", "site_cost", "plug_cost")
# The fields of a Charger that an option may give, for the rows that state none.
FIELDS = ("power", *_SIZES, *_AMOUNTS, "efficiency", "operator", "required")
_LEVELS = {"level1": "Level 1 plug", "level2": "Level 2 plug", "dc": "DC fast plug"}
_TELL_LEVELS = ("level", "current", "power1", "plugs1", "level1_plugs", "level2_plugs", "dc_plugs")
_FIGURES = (*_SIZES, "setup", "price", "fee", "efficiency", "volts", "amps", "phases")
_WITHIN = " To leave out those that are far, give within (km)."
_ON_ROADS = " To put them on the nearest road, use evlab.with_chargers, or cut=true in a scenario file."


def with_chargers(
    scenario: Scenario, source: Any, *, keep: bool = False, candidates: bool = False, **options: Any
) -> Scenario:
    """The scenario with the chargers of a list, each on the nearest road, which is cut there.

    A two-way road is cut in both directions, and a dual carriageway on the nearer side. No total of time,
    length, energy or toll changes. Each piece's `road` is the row of the arc that it was cut from.

    Args:
        scenario: The scenario whose roads they stand on.
        source: Anything that `read_chargers` takes.
        keep: Whether the scenario's own chargers stay beside the new ones.
        candidates: Whether the list is one of candidates for `site` and `build`.
        options: Those of `read_chargers`. Here `within` and `far` are distances to a road.

    Returns:
        The scenario with the cut network and the chargers.

    Raises:
        InputError: As for `read_chargers`.

    >>> import evlab
    >>> road = evlab.Network([("A", "B", 40)], {"node": ["A", "B"], "x": [0, 60], "y": 0})
    >>> sites = pd.DataFrame({"x": [15], "y": [1], "power": [150]})
    >>> evlab.with_chargers(evlab.Scenario(road), sites).network.time.tolist()
    [10.0, 30.0]
    """
    check_flags(keep=keep, candidates=candidates)
    network, chargers = placed_chargers(source, checked_scenario(scenario).network, **options)
    field = "candidates" if candidates else "chargers"
    return scenario.replace(network=network, **{field: [*getattr(scenario, field) * keep, *chargers]})


def read_chargers(
    source: Any,
    network: Network | None = None,
    *,
    far: float = FAR_KM,
    within: float | None = None,
    least_power: float | None = None,
    merge: bool | None = None,
    assumed_power: Any = None,
    layer: str | None = None,
    crs: Any = None,
    assumed_plugs: int | None = None,
    leave_out: Mapping[str, Any] | None = None,
    **options: Any,
) -> list[Charger]:
    """Chargers from a table, JSON, a GIS layer of points, or a public register as it was downloaded.

    Each goes to the nearest node; `evlab.with_chargers` puts it on the nearest road instead. A register's
    stations that are not public and open are left out, as are the faulty rows of any list of ten or more.
    One warning counts the plugs that are left out, and another states what is assumed.

    Args:
        source: A register, or a list with `power`, and `node` or else coordinates.
        network: Where they stand. Coordinates move to the nearest node of its main network.
        far: A move longer than this many km gives a warning, unless `within` is given.
        within: Leave out chargers further than this many km from the nearest node.
        least_power: Leave out plugs of fewer kW.
        merge: Whether like rows at one node become one station with one queue. Those of a register do.
        assumed_power: kW of the plugs whose power is not stated. Where the list tells AC from DC, it is that
            of DC plugs, or a dict with any of "level1", "level2" and "dc".
        layer: The layer of a GIS file that has several.
        crs: The coordinate reference system of `x` and `y`, or of a layer that states none: "EPSG:27700".
        assumed_plugs: The plugs of a row that states no count. By default they are unlimited.
        leave_out: For some headings, the values whose rows are left out: `{"Status": ["Planned"]}`.
        options: `sheet`, `encoding`, `decimal` and `columns`, as for `read_network`. Or fields of
            `Charger`, such as `setup=5` or `site_cost=300_000`, for the rows that state none.

    Returns:
        The chargers, in the order of their rows.

    Raises:
        InputError: The list has no place or no power, a short table has a faulty row, or every row is faulty.

    >>> pillars = pd.DataFrame({"node": ["A", "A", "B"], "power": [150, 150, 50], "plugs": 2})
    >>> [(charger.node, charger.plugs) for charger in read_chargers(pillars, merge=True)]
    [('A', 4), ('B', 2)]
    """
    options |= {"far": far, "within": within, "least_power": least_power, "merge": merge, "layer": layer}
    options |= {"assumed_power": assumed_power, "assumed_plugs": assumed_plugs, "leave_out": leave_out}
    return placed_chargers(source, network, cut=False, crs=crs, **options)[1]


def placed_chargers(
    source: Any,
    network: Any,
    *,
    cut: bool = True,
    far: float = FAR_KM,
    within: float | None = None,
    least_power: float | None = None,
    merge: bool | None = None,
    assumed_power: Any = None,
    layer: str | None = None,
    crs: Any = None,
    assumed_plugs: int | None = None,
    leave_out: Mapping[str, Any] | None = None,
    **options: Any,
) -> tuple[Network, list[Charger]]:
    """The network, which is `cut` at the chargers unless they go to its nodes; and the chargers."""
    check_flags(merge=merge, cut=cut)
    check_keys(options, (*keywords(placed_chargers), *TEXT_OPTIONS, *FIELDS), "option")
    usual = {name: value for name in FIELDS if (value := options.pop(name, None)) is not None}
    Charger("any node", 1).replace(**usual)  # refuses a bad value before any row is blamed for it
    table, register = open_list(source, Options(**options), layer, crs)
    if register:
        table.rewrite("name", lambda name: " ".join(name.split()))
    else:
        _set_aside_words(table)
    closed = _closed(table, register, leave_out or {})
    if not register:
        table.warn_of_others(kept=False)
    merge = True if merge is None and (register or "plug_id" in table or "plugs_of" in table) else merge
    levels = bool(register) or any(column in table for column in _TELL_LEVELS)
    groups = plug_groups(table, closed, register=bool(register), levels=levels)
    figures = _figures(table, usual)
    groups = groups.join(figures.assign(place=table.places, why=closed), on="row").reset_index(drop=True)
    for name, value in usual.items():
        if groups[name].notna().all():
            warn(f"{table.name} states {name} in every row, so the option {name} is not used.")
        groups[name] = np.where(groups[name].isna(), value, groups[name])
    _leave(groups, groups["place"].isin(list(table.faults or ())), _FAULTY)
    _leave(groups, groups.filter(["grid", "most_plugs"]).min(axis=1) <= 0, "with no spare capacity")
    _leave(groups, groups["plugs"] == 0, "with no plug")
    if assumed_power is None and not levels:
        _require_power(groups, table)
    _assume(groups, table, assumed_power, assumed_plugs, levels=levels)
    if least_power is not None:
        _leave(groups, groups["power"] < number("least_power", least_power), f"below {least_power:g} kW")

    rows, reach = groups.index[groups["why"] == ""], np.inf if within is None else number("within", within)
    table.keep(groups["row"].to_numpy()[rows])
    together = ONE_SITE_KM if merge else ONE_POINT_KM
    network, nodes, moved = place(table, network, cut=cut, crs=crs, within=reach, together=together)
    if within is not None and moved.any() and not network.geographic:
        raise InputError("within is in km, so it needs a network in longitude and latitude.")
    groups["node"] = pd.Series(nodes, rows, object)
    _leave(groups, groups["place"].isin(list(table.faults or ())), _FAULTY)
    _leave(groups, groups.index.isin(rows[moved > reach]), f"more than {reach:g} km from the network")
    _account(groups, table)
    if len(near := moved[(moved > 0) & (moved <= reach)]):
        unit, goal = "km" if network.geographic else "units", "road" if cut else "node"
        far_off = f"a median {np.median(near):.3g} {unit}, at most {near.max():.3g}"
        note(f"{table.name}: moved to the nearest {goal} by {far_off}.")
    if within is None:
        warn_if_far(table, network, nodes, moved, number("far", far), _WITHIN + _ON_ROADS * (not cut))
    table.keep((groups["why"][rows] == "").to_numpy())
    stations = groups[groups["why"] == ""][["node", "power", "plugs", *figures]].reset_index(drop=True)
    chargers = _built(_pooled(stations, table, merge), table)
    plausibility.check_chargers(chargers, table)
    return network, chargers


def _set_aside_words(table: Table) -> None:
    """In a long list, pass over optional columns of figures that hold more words than numbers."""
    table.rewrite("price", lambda cell: "0" if cell.lower() == "free" else cell)
    table.rewrite("required", lambda cell: "yes" if cell.lower() in ("x", "✓", "required") else cell)
    if not any(cell.lower() in FLAGS for cell in table.cells("required")) and any(table.cells("required")):
        table.set_aside("required", marked=False)  # it says what is required, and not whether the site is
    for column in _FIGURES if table.faults is not None else ():
        if column in table and column not in table.schema.chosen and not table.is_parsed(column):
            filled = [cell for cell in table.cells(column)[:1000] if cell.lower() not in MISSING | UNLIMITED]
            plain = [found and not re.search(r"\d", unit) for found, unit in map(readings, filled)]
            if 2 * sum(map(bool, plain)) < len(filled):
                table.set_aside(column, marked=False)


def _closed(table: Table, register: Register | None, leave_out: Any) -> Any:
    """Why each row is left out, by its register's rules or the user's; empty if it is not."""
    if not isinstance(leave_out, Mapping):
        raise InputError(f"leave_out must be like {{'Status': ['Planned']}}, not {leave_out!r}.")
    columns = table.others | {heading: table.cells(column) for column, heading in table.headings.items()}
    closed = register.closed if register else {}
    rules = [(key(name), pattern, why) for why, rule in closed.items() for name, pattern in rule.items()]
    for heading, values in leave_out.items():
        if key(heading) not in map(key, columns):
            raise InputError(
                f"{table.name} has no heading {heading!r} for leave_out.{did_you_mean(heading, columns)}"
            )
        for value in values if isinstance(values, list | tuple) else [values]:
            rules.append((key(heading), f"{re.escape(str(value))}$", f"{heading} is {value!r}"))
    why = np.full(len(table), "", object)
    for name, pattern, reason in reversed(rules):
        for heading in filter(lambda heading: key(heading) == name, columns):
            fits = {cell for cell in set(columns[heading]) if re.match(pattern, text_of(cell), re.I)}
            why[[cell in fits for cell in columns[heading]]] = reason
            table.others.pop(heading, None)
    return why


def _figures(table: Table, usual: Collection[str]) -> pd.DataFrame:
    """Each row's fields of a `Charger`, but for its place, plugs and power. An empty cell is NaN or None."""
    figures: dict[str, Any] = {
        # A list of substations may give an overloaded one a spare capacity below 0.
        "grid": table.numbers("grid", signed=table.faults is not None, unlimited=True),
        "room": table.numbers("room", unlimited=True),
        "most_plugs": counts_in(table, "most_plugs"),
        "efficiency": table.numbers("efficiency", positive=True),
        "required": np.array(table.flags("required"), float),
        **{name: table.numbers(name) for name in _AMOUNTS},
    }
    table.refuse(figures["efficiency"] > 1, "efficiency", "must be a fraction, such as 0.93 or 93%")
    over = (counts_in(table, "plugs") > figures["most_plugs"]) & (figures["most_plugs"] > 0)
    table.refuse(over, "most_plugs", "must not be less than the row's plugs")
    for cost in ("site_cost", "plug_cost"):  # the default of 1 would make such a site the cheapest by far
        if cost not in usual and (empty := np.isnan(figures[cost])).any() and not empty.all():
            figures[cost][empty] = most = np.nanmax(figures[cost])
            warn(
                f"{table.where(int(empty.argmax()), cost)} is empty, beside stated costs. Such rows "
                f"({empty.sum():,}) are given the highest, {most:,.10g}. Write 0 for one that costs nothing."
            )
    texts = {"name": table.texts("name"), "operator": table.texts("operator"), "curve": curves(table)}
    figures |= {name: pd.Series(cells, dtype=object) for name, cells in texts.items()}
    return pd.DataFrame(figures)[[name for name in figures if name in table or name in usual]]


def _leave(groups: pd.DataFrame, which: Any, why: str) -> None:
    groups.loc[which & (groups["why"] == ""), "why"] = why


def _some(number: float, thing: str) -> str:
    return f"{number:,.0f} {thing}{'' if number == 1 else 's'}"


def _require_power(groups: pd.DataFrame, table: Table) -> None:
    """Refuse or leave out the rows with no power, where neither the user nor a level of plug suggests one."""
    if "power" not in table and groups["power"].isna().all():
        found = listing([*table.headings.values(), *table.others], 60)
        raise InputError(
            f"{table.name} needs a column 'power', but has {found}. "
            "Name its heading, as in columns={'power': 'its heading'}, or give assumed_power=50."
        )
    if table.faults is None:
        rows = groups["row"][groups["power"].isna() & (groups["why"] == "")]
        table.refuse(np.isin(range(len(table)), rows), "power", "must be above 0. Or give assumed_power=50")
    _leave(groups, groups["power"].isna(), "with no power (give assumed_power)")


def _assume(groups: pd.DataFrame, table: Table, power: Any, plugs: Any, *, levels: bool) -> None:
    """Fill in the powers and counts that the list does not state, and say so."""
    assumed, kept, unknown = assumed_powers(power), groups["why"] == "", groups["power"].isna()
    groups["power"] = groups["power"].fillna(groups["level"].map(assumed))
    if plugs is not None:
        groups["plugs"] = groups["plugs"].fillna(count("assumed_plugs", plugs))
    guesses = groups["guess"].mask(unknown, groups["level"])
    totals = groups["plugs"].fillna(1)[kept & (guesses != "")].groupby(guesses, sort=False).sum()
    told = [
        f"{assumed[guess]:g} kW for {_some(total, _LEVELS[guess] if levels else 'plug')}"
        if guess in assumed
        else f"{guess} for {_some(total, 'plug')}"
        for guess, total in totals.items()
    ]
    # In evlab's own tables, no count is known to mean no limit.
    if (uncounted := (groups["plugs"].isna() & kept).sum()) and table.others and "node" not in table:
        told.append(f"unlimited plugs in {_some(uncounted, 'row')} with no count (give assumed_plugs=1)")
    if told:
        mend = " To change a power, give assumed_power={'dc': 150}, or 'level1' or 'level2'."
        mend = mend if levels and (unknown & kept).any() else ""
        warn(f"{table.name} does not state every power or count. Assumed: {'; '.join(told)}.{mend}")


def _account(groups: pd.DataFrame, table: Table) -> None:
    """Count the plugs that are left out, by reason, and list the faulty rows. Unlimited plugs count as 0."""
    amount, out = groups["plugs"].where(groups["plugs"].between(0, 1e9), 0), groups["why"] != ""
    thing = "plug"
    if not amount.any():  # as in a list of candidates
        amount, thing = ~groups["place"].duplicated(), "site"
    faults = [
        f"{table.label(place)}, where {(table.faults or {})[place]}"
        for place in groups["place"][groups["why"] == _FAULTY].unique().tolist()
    ]
    mends = "".join(table.mends.values())
    if faults and (groups["why"] == _FAULTY).all():
        raise InputError(f"{table.name}: every row is faulty: {listing(faults, 3)}.{mends}")
    counts = []
    for why, rows in groups["place"][out].groupby(groups["why"], sort=False):
        in_rows = f" in {_some(rows.nunique(), 'row')}" if thing == "plug" else ""
        counts.append(f"{why}, {_some(amount[rows.index].sum(), thing)}{in_rows}")
    if counts:
        warn(
            f"{table.name}: {amount[~out].sum():,.0f} of {_some(amount.sum(), thing)} are kept, and "
            f"{amount[out].sum():,.0f} left out: {'; '.join(counts)}."
            + (f" Faulty: {listing(faults, 20)}.{mends}" if faults else "")
        )


def _pooled(stations: pd.DataFrame, table: Table, merge: bool | None) -> pd.DataFrame:
    """Rows are alike if they differ only in their name and size. Unless told, only warn of them."""
    sizes = stations.columns.intersection(_SIZES)
    limited = np.isfinite(stations[sizes])
    traits = stations.drop(columns="name", errors="ignore").assign(**limited)
    alike = traits.groupby(list(traits), sort=False, dropna=False).ngroup()
    if merge:
        table.keep((first := ~alike.duplicated()).to_numpy())
        return stations.assign(**stations[sizes].groupby(alike).transform("sum").where(limited))[first]
    apart = alike[alike.duplicated(keep=False) & limited["plugs"]]
    if len(apart) and merge is None and not table.saved:
        warn(
            f"{table.where(apart.index[0])} is one of {(apart == apart.iloc[0]).sum():,} like rows at the "
            f"node {stations['node'][apart.index[0]]!r}, which do not share a queue, so waits are longer "
            f"than at one station. Sets of like rows: {apart.nunique():,}. Give merge=True to pool each, or "
            "merge=False."
        )
    return stations


def _built(stations: pd.DataFrame, table: Table) -> list[Charger]:
    """A charger for each row. One of each kind is checked and then copied, which is many times quicker."""
    models: dict[Any, dict[str, Any]] = {}
    chargers = []
    for row, record in enumerate(stations.to_dict("records")):
        fields = {name: value for name, value in record.items() if value == value}  # NaN takes the default
        own = {"node": fields.pop("node"), "name": fields.pop("name", None)}
        if (kind := tuple(fields.items())) not in models:
            with blaming(table.where(row)):
                models[kind] = vars(Charger(**own, **fields))
        chargers.append(object.__new__(Charger))
        vars(chargers[-1]).update(models[kind], **own)
    return chargers
