"""The figures that a run leaves in its own folder."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmcspring.analysis.curves import Curve
from vmcspring.analysis.density import density_of
from vmcspring.analysis.density_figures import (
    correlation_figure,
    draw_histograms,
    draw_pairs,
    draw_slice,
)
from vmcspring.analysis.figures import convergence_figure
from vmcspring.analysis.levels import level_figure, state_runs
from vmcspring.analysis.series import default_window
from vmcspring.analysis.style import add_legend, literal, new_figure, optimizer_name, save_figure
from vmcspring.analysis.time_steps import time_step_figure
from vmcspring.config import Settings
from vmcspring.config.schema import PHASES, Optimization
from vmcspring.storage import Result, RunFolder

ELEMENT_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def draw_run_figures(folder: RunFolder) -> None:
    """Write the convergence figure of whatever has run, and the densities that are known."""
    settings, result = folder.read_settings(), folder.read_result()
    runs = state_runs(folder)
    if result and len(result.states) > 1:
        save_figure(level_figure(settings, result), folder.level_figure)
    if result and result.dmc:
        save_figure(time_step_figure(folder, result), folder.dmc_figure)
    curves = []
    for number, run in enumerate(runs):
        own = run.read_settings()
        title = own.molecule.name + f", state {number}" * (len(runs) > 1)
        if result and result.energy is not None:
            level = result.states[number] if result.states else vars(result)
            title += f": {level['energy']:.5f} ± {level['error']:.5f} Ha"
        curves += _phase_curves(run, own, title)
    if curves:
        save_figure(convergence_figure(curves), folder.convergence_figure)
    elif fits := list(_rows_with("loss", folder, settings).values()):
        save_figure(_pretraining_figure(settings, fits[0]), folder.convergence_figure)
    if result and "radial_density" in result.observables:
        save_figure(_densities_figure(settings, result), folder.density_figure)
    elif result and "structure_factor" in result.observables:
        save_figure(correlation_figure(settings.molecule.name, result), folder.density_figure)


def _rows_with(column: str, folder: RunFolder, settings: Settings) -> dict[str, Any]:
    """The metrics of each phase that has this column, in order."""
    phases = {name: folder.read_metrics(name) for name in (*PHASES, *(settings.extra.phases or ()))}
    return {name: rows for name, rows in phases.items() if column in rows}


def _phase_curves(folder: RunFolder, settings: Settings, title: str) -> list[Curve]:
    """Curves of the optimizing phases end to end, or else of the first phase with energies."""
    every = _rows_with("energy", folder, settings)
    names = [name for name in every if isinstance(settings.schedule(name), Optimization)]
    phases = {name: every[name] for name in names or list(every)[:1]}
    window = default_window(sum(len(rows["iteration"]) for rows in phases.values()))
    curves: list[Curve] = []
    for name, rows in phases.items():
        optimizer = getattr(settings.schedule(name), "optimizer", "")
        curve = Curve.from_metrics(
            rows,
            window,
            panel=title,
            label=f"{name}, {optimizer_name(optimizer)}" if optimizer else name,
            optimizer=optimizer,
            seed=settings.seed,
            reference=settings.system.reference,
        ).thinned()
        done = curves[-1].iteration[-1] if curves else 0
        curves.append(dataclasses.replace(curve, iteration=curve.iteration + done))
    return curves


def _pretraining_figure(settings: Settings, rows: Mapping[str, np.ndarray]) -> Figure:
    figure, ((axes,),) = new_figure(1, 1)
    loss = rows["loss"]
    axes.plot(rows["iteration"], loss, color="black", marker="o" if len(loss) == 1 else "")
    axes.set(xlabel="Iteration", ylabel="Pretraining loss")
    axes.set_yscale("log" if (loss[np.isfinite(loss)] > 0).any() else "linear")
    axes.set_title(literal(settings.molecule.name), loc="left")
    return figure


def _densities_figure(settings: Settings, result: Result) -> Figure:
    """The radial density, beside the pair distribution and a density slice if measured."""
    has_pairs = "pair_distribution" in result.observables
    has_matrix = settings.inference.density_matrix
    figure, (row,) = new_figure(1, 1 + has_pairs + has_matrix, width=6)
    _draw_radial(row[0], settings, result.observables["radial_density"])
    if has_pairs:
        draw_pairs(row[1], settings.molecule.name, result.arrays("pair_distribution"))
    if has_matrix:
        draw_slice(row[-1], density_of(result))
    return figure


def _draw_radial(axes: Axes, settings: Settings, density: Mapping[str, Any]) -> None:
    symbols = settings.molecule.symbols
    colours = dict(zip(dict.fromkeys(symbols), itertools.cycle(ELEMENT_COLOURS)))
    lines = draw_histograms(axes, density, [colours[symbol] for symbol in symbols])
    entries = [
        (line, f"about {symbol}" if symbols.count(symbol) == 1 else f"about each {symbol}")
        for symbol, line in dict(zip(symbols, lines, strict=True)).items()
    ]
    axes.set(xlabel="Distance from the nucleus (bohr)", ylabel="Electrons per bohr")
    axes.set_title(literal(f"{settings.molecule.name}: radial density"), loc="left")
    add_legend(axes, entries, frameon=False)
