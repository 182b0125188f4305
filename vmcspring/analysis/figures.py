"""The figures that compare curves: convergence, the norm constraint's q, and cost."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmcspring.analysis.curves import CHEMICAL_ACCURACY, Curve, grouped
from vmcspring.analysis.lines import (
    Entries,
    Quantity,
    combine_seeds,
    draw_lines,
    linear_limits,
    logarithmic_limits,
)
from vmcspring.analysis.style import add_legend, colour_of, literal, new_figure
from vmcspring.errors import InputError

LEGEND_ON_THE_RIGHT = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}


def _panels(curves: Sequence[Curve]) -> dict[str, list[Curve]]:
    if not curves:
        raise InputError("There are no curves to draw.")
    return grouped(curves, lambda curve: curve.panel)


def _abscissa(curves: Sequence[Curve], by: str) -> tuple[Quantity, str]:
    if by == "iteration":
        return lambda curve: curve.iteration, "Iteration"
    if by != "time":
        raise InputError(f"by must be 'iteration' or 'time', not {by!r}.")
    longest = max(curve.seconds[-1] for curve in curves)
    unit, length = ("h", 3600) if longest > 10_800 else ("min", 60) if longest > 300 else ("s", 1)
    return lambda curve: curve.seconds / length, f"Wall time without compilation ({unit})"


def _note_window(axes: Axes, curves: Sequence[Curve]) -> None:
    if (window := max(curve.window for curve in curves)) > 1:
        text = f"sliding mean over {window:,} iterations"
        axes.set_title(text, loc="right", fontsize="small", color="0.4")


def _draw_energy(axes: Axes, curves: Sequence[Curve], x_of: Quantity) -> Entries:
    reference = curves[0].reference
    if reference is None:
        lines = combine_seeds(curves, x_of, lambda curve: curve.energy)
        axes.set_ylabel("Energy (Ha)")
        axes.ticklabel_format(axis="y", useOffset=False)
        return draw_lines(axes, lines, linear_limits(lines))
    lines = combine_seeds(curves, x_of, lambda curve: 1000 * (curve.energy - reference))
    axes.set(yscale="log", ylabel="Energy error (mHa)")
    level = 1000 * CHEMICAL_ACCURACY
    low, high = map(float, logarithmic_limits(lines, level))
    entries = draw_lines(axes, lines, (low, high))
    accuracy = axes.axhline(level, color="0.3", linestyle="--", linewidth=1)
    where = ", below the axis" * (level < low) + ", above the axis" * (level > high)
    return [*entries, (accuracy, f"chemical accuracy{where}")]


def convergence_figure(curves: Sequence[Curve], by: str = "iteration") -> Figure:
    """A row for each panel: the energy error, and the variance beside it."""
    panels = _panels(curves)
    figure, grid = new_figure(len(panels), 2, width=5.8)
    x_of, x_label = _abscissa(curves, by)
    for (left, right), (title, members) in zip(grid, panels.items(), strict=True):
        entries = _draw_energy(left, members, x_of)
        variances = combine_seeds(members, x_of, lambda curve: curve.variance)
        right.set(yscale="log", xlabel=x_label, ylabel="Variance of the local energy (Ha²)")
        draw_lines(right, variances, logarithmic_limits(variances))
        left.set_xlabel(x_label)
        left.set_title(literal(title), loc="left")
        _note_window(right, members)
        add_legend(right, entries, **LEGEND_ON_THE_RIGHT)
    return figure


def q_figure(curves: Sequence[Curve], by: str = "iteration") -> Figure:
    """q_k = max(1, eta_k |phi_k| / sqrt(C)): by how much the norm constraint shortens each step."""
    panels = _panels([curve for curve in curves if np.isfinite(curve.q).any()])
    figure, grid = new_figure(len(panels), 1, width=7.5)
    x_of, x_label = _abscissa(curves, by)
    for axes, (title, members) in zip(grid.flat, panels.items(), strict=True):
        lines = combine_seeds(members, x_of, lambda curve: curve.q)
        axes.set(xscale="log", yscale="log", xlabel=x_label, ylabel="Scale factor $q_k$")
        axes.set_title(literal(title), loc="left")
        add_legend(axes, draw_lines(axes, lines, (0.9, _q_ceiling(members))), **LEGEND_ON_THE_RIGHT)
    return figure


def _q_ceiling(curves: Sequence[Curve]) -> float:
    sound = [curve for curve in curves if not curve.diverged] or curves
    return 1.5 * max(curve.q[np.isfinite(curve.q)].max() for curve in sound)


def cost_figure(curves: Sequence[Curve]) -> Figure:
    """Seconds per iteration, and their ratio to the first bar of each panel."""
    panels = _panels([curve for curve in curves if curve.seconds[-1] > 0])
    figure, grid = new_figure(len(panels), 1, width=7.5)
    figure.set_figheight(0.4 + 2.2 * len(panels))
    for axes, (title, members) in zip(grid.flat, panels.items(), strict=True):
        groups = grouped(members, lambda curve: curve.label)
        costs = [np.mean([c.seconds_per_iteration() for c in seeds]) for seeds in groups.values()]
        colours = [colour_of(seeds[0].optimizer) for seeds in groups.values()]
        bars = axes.barh(range(len(costs)), costs, color=colours)
        axes.bar_label(bars, [f"{cost:.3g} s ({cost / costs[0]:.2f})" for cost in costs], padding=4)
        axes.set_yticks(range(len(costs)), [literal(label) for label in groups])
        axes.set(xlabel="Seconds per iteration (and relative to the first)")
        axes.set_xlim(0, 1.3 * max(costs))
        axes.set_title(literal(title), loc="left")
        axes.invert_yaxis()
    return figure


def figure_of(kind: str, curves: Sequence[Curve], by: str = "iteration") -> Figure:
    if kind == "cost":
        return cost_figure(curves)
    return {"convergence": convergence_figure, "q": q_figure}[kind](curves, by)
