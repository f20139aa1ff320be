"""Modelled values against observed ones."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from evlab.core.errors import InputError
from evlab.viz.theme import BLUE, INK, PALE_GREEN, VERMILION, new_figure, styled


def plot_fit(result: Any) -> Figure:
    """Modelled against observed values, beside the naive baseline and the band in which GEH is under 5.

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
        for ax, (title, unit, rows) in zip(
            figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
        ):
            alike = [
                other[["observed", "modelled"]].max(axis=None) for _, same, other in panels if same == unit
            ]
            top = 1.05 * max(alike) or 1
            errors = rows[["modelled", "baseline"]].sub(rows["observed"], axis=0).pow(2).mean() ** 0.5
            if rows["geh"].notna().any():
                # These are the roots, in m, of 2 (m − x)² = 25 (m + x).
                x = np.linspace(0, top, 200)
                half = np.sqrt(25 * x + 6.25**2)
                ax.fill_between(x, x + 6.25 - half, x + 6.25 + half, color=PALE_GREEN, label="GEH under 5")
            ax.axline((0, 0), slope=1, color=INK, linewidth=0.8)
            ax.axhline(rows["baseline"].iloc[0], color=VERMILION, linestyle="--", label="Baseline")
            size = np.clip(1500 / len(rows), 5, 24)
            ax.scatter(rows["observed"], rows["modelled"], size, BLUE, alpha=0.7, linewidths=0, label="Model")
            shown = [f"{error:,.0f}" if error >= 100 else f"{error:.3g}" for error in errors]
            ax.set_title(f"{title}\nerror {shown[0]}, baseline's {shown[1]}")
            ax.set(xlabel=f"Observed ({unit})", ylabel="Modelled", xlim=(0, top), ylim=(0, top), aspect=1)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        return figure
