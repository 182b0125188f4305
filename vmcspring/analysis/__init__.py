"""Figures and tables, from run folders alone. Nothing here imports JAX."""

from vmcspring.analysis.comparison import compare_runs
from vmcspring.analysis.curve_files import read_curves, write_curves
from vmcspring.analysis.curves import CHEMICAL_ACCURACY, Curve
from vmcspring.analysis.density import Density, density_of
from vmcspring.analysis.density_figures import slice_figure
from vmcspring.analysis.figures import convergence_figure, cost_figure, q_figure
from vmcspring.analysis.run_figures import draw_run_figures
from vmcspring.analysis.style import save_figure

__all__ = [
    "CHEMICAL_ACCURACY",
    "Curve",
    "Density",
    "compare_runs",
    "convergence_figure",
    "cost_figure",
    "density_of",
    "draw_run_figures",
    "q_figure",
    "read_curves",
    "save_figure",
    "slice_figure",
    "write_curves",
]
