"""The figure of diffusion Monte Carlo: its energy by time step, and by imaginary time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmcspring.analysis.style import add_legend, literal, new_figure
from vmcspring.storage import Result, RunFolder

STEP_COLOURS = ("#E69F00", "#009E73", "#0072B2", "#CC79A7", "#56B4E9", "#777777")
LIMIT_COLOUR = "#D55E00"
POINTS = 40  # each time step's series of energies is averaged down to this many


def time_step_figure(folder: RunFolder, result: Result) -> Figure:
    figure, ((left, right),) = new_figure(1, 2)
    _draw_extrapolation(left, result)
    lowest = RunFolder(folder.path / result.states[0]["folder"]) if result.states else folder
    _draw_series(right, result, lowest.read_metrics("dmc"))
    for axes in (left, right):
        axes.set_ylabel("Energy (Ha)")
        axes.ticklabel_format(axis="y", useOffset=False)
    return figure


def _draw_extrapolation(axes: Axes, result: Result) -> None:
    assert result.dmc and result.energy is not None and result.error is not None
    dmc, rows = result.dmc, result.dmc["time_steps"]
    ends = np.array([0, 1.05 * rows[0]["time_step"]])
    band = axes.axhspan(*(result.energy + result.error * np.array([-1, 1])), color="0.88", zorder=0)
    entries: list[tuple[Any, str]] = [(band, "variational")]
    if result.reference is not None:
        entries.append((axes.axhline(result.reference, color="k", ls=":", lw=1), "reference"))
    for number, row in enumerate(rows):
        colour = STEP_COLOURS[number % len(STEP_COLOURS)]
        axes.errorbar(row["time_step"], row["energy"], row["error"], fmt="o", c=colour, capsize=3)
    if len(rows) > 1:
        axes.plot(ends, dmc["energy"] + dmc["slope"] * ends, color=LIMIT_COLOUR, lw=1)
        limit = axes.errorbar(0, dmc["energy"], dmc["error"], fmt="s", c=LIMIT_COLOUR, capsize=3)
        entries.append((limit, "at zero time step"))
    axes.set(xlabel="Time step (1 / Ha)", xlim=(-0.05 * ends[1], ends[1]))
    title = f"{result.system}, DMC: {dmc['energy']:.5f} ± {dmc['error']:.5f} Ha"
    axes.set_title(literal(title), loc="left")
    add_legend(axes, entries)


def _draw_series(axes: Axes, result: Result, metrics: Mapping[str, np.ndarray]) -> None:
    """Draw the energy against imaginary time, with equilibration at negative times."""
    assert result.dmc
    entries = []
    for number, row in enumerate(result.dmc["time_steps"] if metrics else ()):
        own = np.isclose(metrics["time_step"], row["time_step"], atol=0)
        times = row["time_step"] * (np.arange(own.sum()) - (own.sum() - row["iterations"]))
        parts = np.array_split(np.c_[times, metrics["energy"][own]], min(POINTS, len(times)) or 1)
        means = np.array([part.mean(axis=0) for part in parts if len(part)]).reshape(-1, 2)
        (line,) = axes.plot(*means.T, color=STEP_COLOURS[number % len(STEP_COLOURS)], lw=1)
        entries.append((line, f"time step {row['time_step']:g}"))
    axes.axvline(0, color="0.6", lw=0.8)
    axes.set_xlabel("Imaginary time after equilibration (1 / Ha)")
    add_legend(axes, entries)
