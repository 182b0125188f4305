"""Figures of the electron density in a plane, and of the distances between electrons."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from vmcspring.analysis.density import LOWEST_DENSITY, Density
from vmcspring.analysis.style import add_legend, literal, new_figure
from vmcspring.storage import Result
from vmcspring.systems import Molecule

IN_PLANE = 0.2  # bohr; a nucleus this close to a plane counts as lying in it
PIXELS = 241  # along each side of a slice
DECADES = 3  # of density on the colour scale, below 1 e/bohr^3 or below a lower peak
PAIR_COLOURS = {"like spins": "#0072B2", "unlike spins": "#D55E00"}


def plane_of(molecule: Molecule) -> tuple[np.ndarray, np.ndarray]:
    """The plane through the heaviest nucleus that holds the most nuclear charge.

    Returns a point [3] in it and its axes [3, 3], with the normal last.
    """
    nuclei, charges = molecule.positions, molecule.atomic_numbers
    arms = nuclei - nuclei[charges.argmax()]
    normals = [np.cross(a, b) for a, b in itertools.combinations(arms, 2)]
    units = [n / np.linalg.norm(n) for n in normals if np.linalg.norm(n) > IN_PLANE]
    if units:
        normal = max(units, key=lambda unit: charges @ (np.abs(arms @ unit) < IN_PLANE))
        nuclei = nuclei[np.abs(arms @ normal) < IN_PLANE]
    centre = nuclei.mean(axis=0)
    return centre, np.linalg.svd(nuclei - centre)[2]


def draw_slice(axes: Axes, density: Density, spin: bool = False) -> None:
    centre, frame = plane_of(density.molecule)
    nuclei = (density.molecule.positions - centre) @ frame.T
    faintest = min(1, density.at(centre + nuclei[:, :2] @ frame[:2]).max()) / 10**DECADES
    margin = density.reach(max(faintest, LOWEST_DENSITY))
    x, y = (np.linspace(u.min() - margin, u.max() + margin, PIXELS) for u in nuclei.T[:2])
    values = density.at(centre + x[:, None] * frame[0] + y[:, None, None] * frame[1], spin)
    peak = max(np.abs(values).max(), 10 * faintest)
    if spin:
        colours = {"cmap": "RdBu_r", "norm": SymLogNorm(10 * faintest, vmin=-peak, vmax=peak)}
    else:
        values = np.maximum(values, faintest)
        colours = {"cmap": "magma_r", "norm": LogNorm(faintest, peak)}
    image = axes.pcolormesh(x, y, values, rasterized=True, **colours)  # type: ignore[arg-type]
    axes.figure.colorbar(image, ax=axes, label="Electrons per bohr³" + ", up less down" * spin)
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for symbol, (*place, height) in zip(density.molecule.symbols, nuclei, strict=True):
        if abs(height) < 2 * IN_PLANE:
            axes.annotate(symbol, place, (4, 4), textcoords="offset points", path_effects=halo)
            axes.plot(*place, "+", color="white", markersize=5)
    axes.set(aspect="equal", xlabel="bohr", ylabel="bohr")
    axes.set_title(literal(f"{density.molecule.name}: {'spin ' * spin}density"), loc="left")


def slice_figure(density: Density, spin: bool = False) -> Figure:
    """The density, or the spin density, in a plane through the nuclei."""
    figure, ((axes,),) = new_figure(1, 1)
    figure.set_size_inches(6.4, 5)
    draw_slice(axes, density, spin)
    return figure


def draw_histograms(
    axes: Axes, histograms: Mapping[str, Any], colours: Sequence[str]
) -> list[Line2D]:
    """Draw each row of "value" [rows, bins] against "edges", with "error" as a band."""
    edges, values, errors = (np.array(histograms[k], float) for k in ("edges", "value", "error"))
    centres, lines = (edges[:-1] + edges[1:]) / 2, []
    for value, error, colour in zip(values, errors, colours, strict=True):
        lines += axes.plot(centres, value, color=colour)
        axes.fill_between(centres, value - error, value + error, color=colour, alpha=0.25, lw=0)
    occupied = np.flatnonzero((values > 1e-3 * values.max()).any(axis=0))
    axes.set_xlim(0, edges[occupied[-1] + 1] if occupied.size else edges[-1])
    axes.set_ylim(bottom=0)
    return lines


def draw_pairs(axes: Axes, name: str, pairs: Mapping[str, np.ndarray]) -> None:
    lines = draw_histograms(axes, pairs, list(PAIR_COLOURS.values()))
    axes.set(xlabel="Distance between two electrons (bohr)", ylabel="Pairs per bohr")
    axes.set_title(literal(f"{name}: pair distribution"), loc="left")
    add_legend(axes, list(zip(lines, PAIR_COLOURS, strict=True)), frameon=False)


def correlation_figure(name: str, result: Result) -> Figure:
    """A periodic cell's g(r) and S(k), with one standard error."""
    figure, ((left, right),) = new_figure(1, 2, width=6)
    draw_pairs(left, name, result.arrays("pair_distribution"))
    left.set_ylabel("g(r)")
    factor = result.arrays("structure_factor")
    right.errorbar(factor["k"], factor["value"], factor["error"], fmt="o", color="black", ms=4)
    right.set(xlabel="k (per bohr)", ylabel="S(k)", xlim=(0, None), ylim=(0, None))
    right.set_title(literal(f"{name}: structure factor"), loc="left")
    for axes in (left, right):
        axes.axhline(1, color="0.6", linewidth=0.8, zorder=0)
    return figure
