"""What the `export` command does, as a function."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vmcspring.analysis.density import density_of
from vmcspring.analysis.density_figures import slice_figure
from vmcspring.analysis.density_files import write_cube, write_molden
from vmcspring.analysis.style import FORMATS, save_figure
from vmcspring.errors import InputError
from vmcspring.storage import Result, RunFolder, find_checkpoint
from vmcspring.workflow.api import run_inference
from vmcspring.workflow.printing.progress import Console
from vmcspring.workflow.printing.summary import describe_density
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.wavefunction import source_of_state

SUFFIXES = ("cube", "molden", *FORMATS)
NOISY_OCCUPATION = 0.02  # electrons; with a larger error bar, a picture shows mostly noise
GRID_TOLERANCE = 0.02  # the share of the electrons that a cube's grid may miss without a warning


def export_run(
    source: str | Path,
    output: str | Path,
    changes: Mapping[str, Any] | None = None,
    *,
    spin: bool = False,
    state: int = 0,
    spacing: float | None = None,
    quiet: bool = False,
) -> Result:
    """Write a run's density (.cube), natural orbitals (.molden) or a slice (.png, .pdf, .svg).

    A run without a density matrix is measured first, as by `run_inference` with `changes`.
    `spin` gives the spin density, or each spin's orbitals. `spacing` is a cube's, in bohr.
    Returns the result that the file was made from.
    """
    path, reporter = Path(output).expanduser(), Reporter() if quiet else Console()
    kind = _checked_kind(path, spacing)
    own = source_of_state(Path(source).expanduser(), state)
    folder = RunFolder(Path(source).expanduser())
    result = folder.read_result() if folder.holds_run() and not changes else None
    if result and "density_matrix" in result.observables:
        for line in describe_density(result.observables_of(state)):
            reporter.note(line)
        for warning in result.warnings:
            reporter.warn(warning["message"])
    else:
        result, state = _measured(own, changes or {}, reporter, quiet), 0

    density = density_of(result, state)
    if (error := result.arrays("natural_occupations", state)["error"].max()) > NOISY_OCCUPATION:
        reporter.warn(
            f"The occupations are uncertain by up to {error:.2g}, so {path} is noisy. Measure "
            "longer, with --config.inference.iterations."
        )
    if spin and not density.molecule.spin:
        reporter.warn(
            "With as many electrons up as down, a pure spin state has the same density for both. "
            f"Any difference in {path} is noise, or shows that the spin is mixed."
        )
    if kind == "cube":
        found, molecule = write_cube(density, path, spin, spacing), density.molecule
        wanted = molecule.spin if spin else molecule.n_electrons
        text = f"The grid adds up to {found:z.3f} electrons{', up less down' * spin}, of {wanted}."
        is_off = abs(found - wanted) > GRID_TOLERANCE * molecule.n_electrons
        advice = " The cause is noise, too small a basis, or too wide a spacing."
        reporter.warn(text + advice) if is_off else reporter.note(text)
    elif kind == "molden":
        write_molden(density, path, spin)
    else:
        save_figure(slice_figure(density, spin), path)
    reporter.note(f"Saved {path}")
    return result


def _checked_kind(path: Path, spacing: float | None) -> str:
    """Refuse what cannot be written before anything is measured."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in SUFFIXES or path.is_dir():
        listed = ", ".join(f".{suffix}" for suffix in SUFFIXES)
        raise InputError(f"{path} must be a file whose name ends in one of {listed}.")
    home = next(parent for parent in path.absolute().parents if parent.exists())
    if not (home.is_dir() and os.access(home, os.W_OK)):
        raise InputError(f"Cannot write {path}: {home} is not a folder that can be written to.")
    if spacing is not None and kind != "cube":
        raise InputError(f"spacing is that of a cube file, and has no effect on {path}.")
    if spacing is not None and not 0.001 <= spacing <= 10:
        raise InputError(f"spacing must be from 0.001 to 10 bohr, not {spacing}.")
    return kind


def _measured(source: Path, changes: Mapping[str, Any], reporter: Reporter, quiet: bool) -> Result:
    """Measure the density matrix of one state, without its run's other costly observables."""
    checkpoint = find_checkpoint(source, reporter.warn)
    assert checkpoint.path is not None
    reporter.note(f"The density matrix comes from an evaluation of {checkpoint.path}.")
    alone = {
        "inference.forces": False,
        "inference.spin_squared": False,
        "inference.observables": [],
    }
    wanted = alone | dict(changes) | {"inference.density_matrix": True}
    result = run_inference(checkpoint.path, wanted, quiet=quiet)
    if result.energy is None:
        raise InputError("inference.iterations is 0, so nothing was measured to export.")
    for warning in result.warnings if quiet else ():  # else its summary has just listed them
        reporter.warn(warning["message"])
    return result
