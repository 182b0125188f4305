"""The level diagram of a run's states."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from ase.units import Hartree
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmcspring.analysis.curves import grouped
from vmcspring.analysis.style import literal, new_figure
from vmcspring.config import Settings
from vmcspring.storage import Result, RunFolder
from vmcspring.systems.shells import multiplicity_name

LEVEL_COLOUR = "#000000"
ARROW_COLOUR = "#D55E00"
SAME_LEVEL = 0.045  # eV: states within chemical accuracy of each other stand side by side
WEAKEST_TRANSITION = 1e-3  # the smallest oscillator strength that gets an arrow
LABEL_SPACING = 0.06  # of the height of the axes


def state_runs(folder: RunFolder) -> list[RunFolder]:
    """The run folders of the states: by energy once there is a result, else in search order."""
    count = folder.read_settings().states.count
    if count > 1 and (result := folder.read_result()):
        return [RunFolder(folder.path / state["folder"]) for state in result.states]
    return list(itertools.takewhile(RunFolder.holds_run, map(folder.of_state, range(count))))


def level_figure(settings: Settings, result: Result) -> Figure:
    """A column for each spin, and an arrow for each dipole-allowed absorption from state 0."""
    states = result.states
    heights = [(state["energy"] - states[0]["energy"]) * Hartree for state in states]
    spins = [_nearest_spin(state, settings.molecule.spin) for state in states]
    columns = grouped(range(len(states)), spins.__getitem__)
    strengths = {t["to"]: t["oscillator_strength"] for t in result.transitions if t["from"] == 0}
    top = max(heights[-1], 10 * SAME_LEVEL)

    figure, ((axes,),) = new_figure(1, 1)
    figure.set_size_inches(2.2 + 3.6 * len(columns), 5)
    for column, spin in enumerate(sorted(columns)):
        label_height = -math.inf
        levels = _degenerate_groups(columns[spin], heights)
        for rank, level in enumerate(levels):
            for place, number in enumerate(level):
                error = states[number]["error"] * Hartree
                _draw_state(
                    axes, column, place / len(level), 1 / len(level), heights[number], error
                )
            height = sum(heights[number] for number in level) / len(level)
            terms = "".join(
                f"{t}, " for t in dict.fromkeys(states[n].get("term") for n in level) if t
            )
            text = f"{', '.join(map(str, level))}: {terms}{height:.3f} eV"
            strength = sum(strengths.get(number, 0) for number in level)
            if strength >= WEAKEST_TRANSITION and 0 not in level:
                text += f", f = {strength:.3f}"
                x = column + 0.4 * (rank + 0.5) / len(levels)
                arrow = {"arrowstyle": "->", "color": ARROW_COLOUR, "shrinkA": 0, "shrinkB": 0}
                axes.annotate("", (x, height), (x, 0), arrowprops=arrow)
            label_height = max(height, label_height + LABEL_SPACING * top)
            axes.plot([column + 0.41, column + 0.46], [height, label_height], color="0.6", lw=0.6)
            axes.text(column + 0.47, label_height, text, va="center", fontsize="small")
    names = [multiplicity_name(spin) for spin in sorted(columns)]
    axes.set_xticks([column + 0.2 for column in range(len(columns))], names)
    axes.set(xlim=(-0.08, len(columns)), ylabel="Energy above the lowest state (eV)")
    axes.grid(False, axis="x")
    title = f"{settings.molecule.name}: states, from {states[0]['energy']:.5f} Ha"
    axes.set_title(literal(title), loc="left")
    return figure


def _draw_state(
    axes: Axes, column: int, start: float, share: float, height: float, error: float
) -> None:
    ends = [column + 0.4 * (start + share * part) for part in (0.06, 0.94)]
    axes.plot(ends, [height, height], color=LEVEL_COLOUR, lw=1.6)
    axes.fill_between(ends, height - error, height + error, color=LEVEL_COLOUR, alpha=0.2, lw=0)


def _nearest_spin(state: dict[str, Any], lowest: int) -> int:
    """The allowed 2S nearest to the state's <S^2> = S (S + 1). `lowest` is N_up - N_down."""
    twice = math.sqrt(1 + 4 * max(state["observables"]["spin_squared"]["value"], 0)) - 1
    return abs(lowest) + 2 * max(round((twice - abs(lowest)) / 2), 0)


def _degenerate_groups(numbers: Sequence[int], heights: Sequence[float]) -> list[list[int]]:
    levels: list[list[int]] = []
    for number in numbers:
        if not levels or heights[number] - heights[levels[-1][0]] > SAME_LEVEL:
            levels.append([])
        levels[-1].append(number)
    return levels
