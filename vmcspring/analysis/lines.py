"""Drawing curves on one pair of axes: seeds as a band, and limits that outliers cannot spoil."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from vmcspring.analysis.curves import Curve, grouped
from vmcspring.analysis.style import line_styles

Quantity = Callable[[Curve], np.ndarray]
Entries = list[tuple[Any, str]]

HEADROOM = 30  # a logarithmic axis follows a rising curve to this multiple of its usual level
MOST_WIDENING = 4  # the factor by which an axis may grow to show a line such as chemical accuracy


@dataclasses.dataclass(frozen=True)
class Line:
    """The seeds of one calculation, as `seeds[seeds, points]` on the `x` of the shortest one."""

    label: str
    optimizer: str
    x: np.ndarray
    seeds: np.ndarray
    # (x, y, diverged) of the seeds drawn alone: diverged ones, and the ends of longer ones
    separate_runs: list[tuple[np.ndarray, np.ndarray, bool]]

    @property
    def mean(self) -> np.ndarray:
        return self.seeds.mean(axis=0)

    def traces(self) -> list[np.ndarray]:
        """The finite values of everything that is drawn as a line."""
        traces = [y[np.isfinite(y)] for y in (self.mean, *(y for _, y, _ in self.separate_runs))]
        return [y for y in traces if y.size]


def combine_seeds(curves: Sequence[Curve], x_of: Quantity, y_of: Quantity) -> list[Line]:
    lines = []
    for label, seeds in grouped(curves, lambda curve: curve.label).items():
        sound = [curve for curve in seeds if not curve.diverged]
        separate_runs = [(x_of(curve), y_of(curve), True) for curve in seeds if curve.diverged]
        notes = [f"{len(seeds)} seeds"] if len(seeds) > 1 else []
        if separate_runs:
            notes.append(f"{len(separate_runs)} diverged" if notes else "diverged")
        x, values = np.empty(0), np.empty((1, 0))
        if sound:
            shortest = min(sound, key=lambda curve: x_of(curve)[-1])
            x = x_of(shortest)
            values = np.array(
                [y_of(c) if c is shortest else np.interp(x, x_of(c), y_of(c)) for c in sound]
            )
            # Longer seeds continue as separate lines, as a mean over fewer seeds would jump.
            for curve in sound:
                if curve.iteration[-1] > shortest.iteration[-1]:
                    ahead = x_of(curve) >= x[-1]
                    separate_runs.append((x_of(curve)[ahead], y_of(curve)[ahead], False))
        text = f"{label} ({', '.join(notes)})" if notes else label
        lines.append(Line(text, seeds[0].optimizer, x, values, separate_runs))
    return lines


def logarithmic_limits(lines: Sequence[Line], include: float | None = None) -> tuple[float, float]:
    sizes = [np.abs(y[y != 0]) for line in lines for y in line.traces() if y.any()]
    if not sizes:
        return (include or 1) / 10, (include or 1) * 10
    # Where an error changes sign its logarithm plunges, so the lowest tenth may leave the axis.
    crossing = any((y < 0).any() for line in lines for y in line.traces())
    low = min(np.quantile(y, 0.1 * crossing) for y in sizes)
    low = np.clip(min(y[-1] for y in sizes), low / MOST_WIDENING, low)  # but show each curve's end
    high = max(min(y.max(), HEADROOM * max(y[0], np.median(y))) for y in sizes)
    if include and low / MOST_WIDENING <= include <= high * MOST_WIDENING:
        low, high = min(low, include), max(high, include)
    margin = min(1.6, max(high / low, 2) ** 0.1)
    return low / margin, high * margin


def linear_limits(lines: Sequence[Line]) -> tuple[float, float]:
    """Axis limits that show how the curves settle, and cut off their first steep fall."""
    traces = [y for line in lines for y in line.traces()] or [np.zeros(1)]
    settled = [y[len(y) // 3 :] for y in traces]
    low = min(np.quantile(y, 0.05) for y in settled)
    high = max(np.quantile(y, 0.95) for y in settled)
    span = max(high - low, 1e-4, 1e-6 * abs(high))
    lowest, highest = min(y.min() for y in settled), max(y.max() for y in traces)
    return max(lowest, low - span) - 0.1 * span, min(highest, high + span) + 0.1 * span


def draw_lines(axes: Axes, lines: Sequence[Line], limits: tuple[float, float]) -> Entries:
    """Draw on axes whose scale is set, and return the legend's entries."""
    axes.set_ylim(limits)
    logarithmic = axes.get_yscale() == "log"
    entries: Entries = []
    negative = False
    for line, style in zip(lines, line_styles([line.optimizer for line in lines]), strict=True):
        colour = style["color"]
        if len(line.seeds) > 1:
            seeds = np.where(line.mean < 0, -line.seeds, line.seeds) if logarithmic else line.seeds
            low, high = np.clip([seeds.min(axis=0), seeds.max(axis=0)], *limits)
            axes.fill_between(line.x, low, high, color=colour, alpha=0.18, linewidth=0)
        negative |= _draw_trace(axes, line.x, line.mean, style | {"linewidth": 1.6})
        for x, y, diverged in line.separate_runs:
            negative |= _draw_trace(axes, x, y, style | {"linewidth": 0.9})
            if diverged:
                last = y[-1] if np.isfinite(y[-1]) else limits[1]
                last = np.clip(abs(last) if logarithmic else last, *limits)
                axes.plot(x[-1], last, "X", color=colour, markersize=8, clip_on=False)
        sample = Line2D([], [], color=colour, marker=style.get("marker", ""), markersize=4.5)
        entries.append((sample, line.label))
    if negative:
        entries.append((Line2D([], [], color="0.3", linestyle=":"), "below the reference"))
    return entries


def _draw_trace(axes: Axes, x: np.ndarray, y: np.ndarray, style: dict[str, Any]) -> bool:
    """Draw one line, and return whether it has negative values on a logarithmic axis.

    Such values are drawn dotted, at their absolute value.
    """
    if not np.isfinite(y).any():
        return False
    if np.isfinite(y).sum() == 1 or x[0] == x[-1]:
        style = style | {"marker": style.get("marker", "o"), "markevery": None}
    if axes.get_yscale() != "log":
        axes.plot(x, y, **style)
        return False
    below = y < 0
    axes.plot(x, np.where(y > 0, y, np.nan), **style)
    if below.any():
        joined = np.convolve(below, np.ones(3))[1:-1] > 0  # with its neighbours, to leave no gap
        style = style | {"linestyle": ":", "marker": "o" if len(y) == 1 else "", "markevery": None}
        axes.plot(x, np.where(joined, np.abs(y), np.nan), **style)
    return bool(below.any())
