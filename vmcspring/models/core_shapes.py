"""The radial shape of orbitals inside a pseudopotential's core.

The potential there is tens of hartree and differs between angular momenta, so it fixes the shape of
every orbital, as a nucleus fixes a cusp: the part with angular momentum l is r^l Y_lm rho_l(r)
times something smooth. rho_l is one outside the core.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from vmcspring.systems import Molecule, Potential
from vmcspring.systems.potential import LOCAL

EXPONENTS = 2 * 1.8 ** np.arange(6)  # of the Gaussians in log rho_l, per core radius squared
POINTS_PER_RADIUS = 200  # of the radial grid, per core radius
BOX_RADIUS = 15  # core radii; the radial Schrödinger equation is solved up to here
FIT_RADIUS = 2.5  # core radii; its solution is fitted up to here
RIDGE = 3e-3  # keeps the Gaussians from cancelling each other


@functools.cache
def shape_coefficients(potential: Potential, degree: int) -> np.ndarray:
    """The coefficients [Gaussians] of log rho_l, for l = `degree`.

    They are fitted, beside a few smooth functions, to the lowest state of one electron with that l
    in the pseudopotential.
    """
    radius, cusp = potential.radius, potential.cusp_charge
    step = radius / POINTS_PER_RADIUS
    r = step * np.arange(1, BOX_RADIUS * POINTS_PER_RADIUS)
    v_eff = degree * (degree + 1) / (2 * r**2) - potential.charge / r
    for channel, power, exponent, coefficient in potential.terms:
        v_eff += (channel in (LOCAL, degree)) * coefficient * r**power * np.exp(-exponent * r**2)
    state = scipy.linalg.eigh_tridiagonal(
        v_eff + step**-2, np.full(len(r) - 1, -0.5 * step**-2), select="i", select_range=(0, 0)
    )[1][:, 0]

    kept = slice(
        5, round(FIT_RADIUS * POINTS_PER_RADIUS)
    )  # the grid is too coarse for the first few
    r = r[kept]
    logs = np.log(np.abs(state[kept]) / r ** (degree + 1)) + cusp * r / (1 + abs(cusp) * r)
    soft = radius**2 + r**2
    smooth = np.stack([np.ones_like(r), np.sqrt(soft), np.log(soft), soft], axis=1)
    functions = np.hstack([np.exp(-EXPONENTS * (r[:, None] / radius) ** 2), smooth])
    ridge = RIDGE * np.eye(len(EXPONENTS), functions.shape[1])
    fit = np.linalg.lstsq(np.vstack([functions, ridge]), np.pad(logs, (0, len(ridge))))[0]
    return fit[: len(EXPONENTS)]


def coefficients_by_atom(molecule: Molecule, degree: int) -> np.ndarray:
    """`shape_coefficients` of every atom, [nuclei, Gaussians]; zero without a pseudopotential."""
    return np.array(
        [
            shape_coefficients(potential, degree) if potential else np.zeros(len(EXPONENTS))
            for potential in molecule.potentials_by_atom
        ]
    )


def log_core_shapes(molecule: Molecule, degree: int, lengths: jax.Array) -> jax.Array:
    """log rho_l at lengths[n, nuclei, 1], in the same shape."""
    coefficients = coefficients_by_atom(molecule, degree).astype(lengths.dtype)
    exponents = (EXPONENTS / molecule.inner_radii[:, None] ** 2).astype(lengths.dtype)
    return jnp.sum(coefficients * jnp.exp(-exponents * lengths**2), axis=-1, keepdims=True)
