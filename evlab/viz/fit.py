"""Modelled values against observed ones."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from evlab.core.errors import InputError
from evlab.viz.theme import BLUE, INK, PALE_GREEN, VERMILION, new_figure, styled

MOST_POINTS = 20_000  # in a panel: a longer series is sampled


def plot_fit(result: Any) -> Figure:
    """Modelled against observed values, beside the best baseline and the band in which GEH is under 5.

    Args:
        result: A result of `evlab.validate`, which gets a panel for each measure; or of `evlab.calibrate`,
            which gets one for each stage.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: For any other result.

    >>> import evlab
    >>> flow = evlab.assign(evlab.examples.seven_node())
    >>> len(plot_fit(evlab.validate(flow, flow.arcs)).axes)
    1
    """
    if not hasattr(result, "_panels"):
        raise InputError(f"plot_fit draws a result of validate or calibrate, not a {type(result).__name__}.")
    panels = result._panels()
    with styled():
        figure = new_figure(max(3.1 * len(panels), 4.6), 4.0 if panels[1:] else 4.8)
        for ax, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            rows, errors = panel["rows"], panel["errors"]
            alike = [other["rows"] for other in panels if other["unit"] == panel["unit"]]
            top = 1.05 * max(other[["observed", "modelled"]].max(axis=None) for other in alike) or 1
            if panel["band"]:
                x = np.linspace(0, top, 200)
                ax.fill_between(x, *panel["band"](x), color=PALE_GREEN, label="GEH under 5")
            ax.axline((0, 0), slope=1, color=INK, linewidth=0.8)
            shown = rows.sample(min(len(rows), MOST_POINTS), random_state=0)
            size = np.clip(1500 / len(rows), 5, 24)
            best = errors[1:].fillna(np.inf).idxmin()
            if best in shown:
                style = {"marker": "x", "alpha": 0.5, "linewidths": 0.7, "label": "Best baseline"}
                ax.scatter(shown["observed"], shown[best], size, VERMILION, **style)
            ax.scatter(
                shown["observed"], shown["modelled"], size, BLUE, alpha=0.7, linewidths=0, label="Model"
            )
            texts = errors.map(lambda error: f"{error:,.0f}" if error >= 100 else f"{error:.3g}")
            rival = best.replace("baseline", "a constant")
            ax.set_title(f"{panel['title']}\nerror {texts['model']}; {rival}: {texts[best]}")
            ax.set(
                xlabel=f"Observed ({panel['unit']})",
                ylabel="Modelled",
                xlim=(0, top),
                ylim=(0, top),
                aspect=1,
            )
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        return figure
