"""Cube and Molden files, written by PySCF."""

import io
import itertools
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from vmcspring.analysis.density import Density
from vmcspring.errors import InputError
from vmcspring.storage.files import write_atomically, writing

SPACING = 0.2  # bohr
USUAL_MOST_POINTS, MOST_POINTS = 3e6, 5e7  # of a cube, whose file takes 14 bytes for each
# This many spacings from a nucleus a cell is averaged, by Gauss's rule of this order on each axis.
CORE_CELLS, CORE_ORDER = 4, 8
CUBE_HEADER_LINES = 6  # above the atoms: two comments, the origin and three axes
HIGHEST_IN_MOLDEN = 4  # g functions


def write_cube(density: Density, path: Path, spin: bool, spacing: float | None = None) -> float:
    """Write the density or the spin density, and return its sum over the grid, in electrons."""
    from pyscf.tools.cubegen import Cube  # slow to import

    nuclei = density.molecule.positions
    extent = np.ptp(nuclei, axis=0) + 2 * density.reach()
    step = spacing or max(SPACING, round((extent.prod() / USUAL_MOST_POINTS) ** (1 / 3), 2))
    counts = 2 * np.ceil(extent / step / 2) + 1  # odd, so that the middle is a point
    if counts.prod() > MOST_POINTS:
        raise InputError(
            f"spacing={step:g} bohr would make {counts.prod():.2g} points, and the most are "
            f"{MOST_POINTS:.0g}. Choose a larger spacing."
        )
    extent = step * (counts - 1)
    origin = (nuclei.min(axis=0) + nuclei.max(axis=0) - extent) / 2
    cube = Cube(density.mole, *counts.astype(int), origin=origin, extent=extent)
    values = _cell_values(density, cube.get_coords(), step, spin).reshape(counts.astype(int))

    name = density.molecule.name.encode("ascii", "replace").decode()
    what = "Spin density (up less down)" if spin else "Electron density"
    with writing(path), tempfile.NamedTemporaryFile() as scratch:
        cube.write(values, scratch.name, comment=f"{what} of {name} in e/bohr^3, by vmcspring")
        write_atomically(path, _with_nuclear_charges(scratch.read(), density.molecule.charges))
    return float(values.sum() * step**3)


def _with_nuclear_charges(cube: bytes, charges: np.ndarray) -> bytes:
    """Fill in the second column of each atom's line, where PySCF writes zero.

    It is the charge that the density's electrons see: Z, less any core that a pseudopotential
    replaces. Programs that integrate a cube to atomic charges subtract from this number.
    """
    lines = cube.split(b"\n", CUBE_HEADER_LINES + len(charges))
    for index, charge in enumerate(charges, start=CUBE_HEADER_LINES):
        number, _, *position = map(float, lines[index].split())
        lines[index] = b"%5d %11.6f %11.6f %11.6f %11.6f" % (number, charge, *position)
    return b"\n".join(lines)


def _cell_values(density: Density, points: np.ndarray, step: float, spin: bool) -> np.ndarray:
    """A core is narrower than a cell, and its peak alone would count for too many electrons."""
    values = density.at(points, spin)
    cores = density.molecule.positions[density.molecule.cusp_charges > 1]
    if len(cores):
        near = KDTree(cores).query(points, distance_upper_bound=CORE_CELLS * step)[0] < np.inf
        nodes, weights = np.polynomial.legendre.leggauss(CORE_ORDER)
        offsets = step / 2 * np.array(list(itertools.product(nodes, repeat=3)))
        shares = np.prod(list(itertools.product(weights / 2, repeat=3)), axis=1)
        values[near] = density.at(points[near, None] + offsets, spin) @ shares
    return values


def write_molden(density: Density, path: Path, spin: bool) -> None:
    """Write the natural orbitals, or with `spin` those of each spin. They have no energies."""
    from pyscf.tools import molden  # slow to import

    mole, text = density.mole, io.StringIO()
    if max(map(mole.bas_angular, range(mole.nbas))) > HIGHEST_IN_MOLDEN:
        raise InputError(
            f"A Molden file cannot hold the h functions of {density.basis}. Choose a smaller "
            "inference.density_basis."
        )
    molden.header(mole, text, ignore_h=False)
    for label, kind in {"Alpha": "up", "Beta": "down"}.items() if spin else [("Alpha", "total")]:
        orbitals, occupations = density.orbitals[kind], density.occupations[kind]
        molden.orbital_coeff(mole, text, orbitals, label, occ=occupations, ignore_h=False)
    write_atomically(path, text.getvalue().encode())
