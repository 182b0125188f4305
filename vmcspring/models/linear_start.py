"""Given orbitals as sums of an `AtomicBasis`, by least squares."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.backend import xla
from vmcspring.models.atomic_basis import AtomicBasis
from vmcspring.models.core_shapes import coefficients_by_atom
from vmcspring.models.parts import Matrices

POINTS = 2000  # per nucleus and spin
ORBITAL_RIDGE, ENVELOPE_RIDGE = 1e-7, 1e-3
# Between these mean squares a function's ridge shrinks with it: a bare core needs tiny functions.
SMALLEST_SQUARE, USUAL_SQUARE = 1e-8, 0.1
STEP = 0.005  # bohr, for an orbital's slope at a nucleus
LEAST_ODD = 0.2  # the least negative overlap with its mirror image that makes a state odd


class Start(NamedTuple):
    """Coefficients, which end in the axes [functions, determinants, orbital]."""

    orbitals: np.ndarray  # by spin, of the shaped functions
    envelopes: np.ndarray  # of the spherical ones, for each orbital's size
    mendings: np.ndarray  # by axis and spin, of those in cores; see `MessageNet`
    parity: float  # of the whole sum of determinants, when all spins are flipped


def fitted_start(basis: AtomicBasis, target: Matrices, determinants: int) -> Start:
    molecule, n = basis.molecule, basis.molecule.n_electrons
    points = _configurations(basis)

    def stack(positions: jax.Array) -> jax.Array:
        return jnp.broadcast_to(target(positions), (determinants, n, n))

    stacks = _for_each(stack, points)
    functions = _for_each(basis, points)
    factors = np.exp(functions.log_factor)

    def fit(columns: np.ndarray, wanted: np.ndarray, ridge: float) -> np.ndarray:
        spins = (slice(molecule.n_up), slice(molecule.n_up, n))
        design, wanted = columns * factors, wanted.swapaxes(1, 2)
        return np.array([_least_squares(design[:, rows], wanted[:, rows], ridge) for rows in spins])

    orbitals = fit(functions.shaped, stacks, ORBITAL_RIDGE)
    envelopes = fit(functions.spherical, np.abs(stacks), ENVELOPE_RIDGE).sum(axis=0)
    parity = 1.0
    if determinants > 1 and molecule.n_up == molecule.n_down and not molecule.is_complex:
        parity = _parity(stacks, _for_each(stack, np.roll(points, molecule.n_up, axis=1)))
    return Start(orbitals, envelopes, _mendings(basis, orbitals), parity)


def _configurations(basis: AtomicBasis) -> np.ndarray:
    """[count, n, 3], in which each spin has its `POINTS`."""
    molecule, n, rng = basis.molecule, basis.molecule.n_electrons, np.random.default_rng(0)
    wanted = POINTS * max(len(molecule.symbols), 1)
    count = -(-wanted // (min(molecule.n_up, molecule.n_down) or n))
    return basis.fitting_points((count, n), rng).astype(basis.kappa.dtype)


def _for_each(function: Callable[[jax.Array], Any], configurations: np.ndarray) -> Any:
    options = xla.cpu_options(xla.UNOPTIMIZED) if jax.default_backend() == "cpu" else None
    mapped = jax.jit(lambda x: jax.lax.map(function, x), compiler_options=options)
    return jax.tree.map(lambda x: np.asarray(x, float), mapped(configurations))


def _least_squares(design: np.ndarray, wanted: np.ndarray, ridge: float) -> np.ndarray:
    """design[:, rows, functions] and wanted[:, rows, k, n] -> [functions, k, n]."""
    design = design.reshape(-1, design.shape[-1])
    normal, points = design.T @ design, max(len(design), 1)
    squares = np.clip(np.diag(normal) / points, SMALLEST_SQUARE, USUAL_SQUARE)
    normal += ridge * points * np.diag(squares / USUAL_SQUARE)
    right = design.T @ wanted.reshape(len(design), wanted.shape[2] * wanted.shape[3])
    return np.linalg.solve(normal, right).reshape(-1, *wanted.shape[2:])


def _parity(stacks: np.ndarray, flipped: np.ndarray) -> float:
    own, mirrored = (np.linalg.det(each).sum(axis=1) for each in (stacks, flipped))
    overlap = np.mean(np.sin(2 * np.arctan2(own, mirrored)))  # each configuration counts alike
    return -1.0 if overlap < -LEAST_ODD else 1.0


def _mendings(basis: AtomicBasis, orbitals: np.ndarray) -> np.ndarray:
    """For each axis: s on that axis's function and -p / 3 on r^2's, if an orbital is s + p . r."""
    molecule, cores = basis.molecule, basis.cores
    if not len(cores):
        return np.empty(0)
    probes = molecule.positions[cores] + STEP * np.eye(4, 3, k=-1)[:, None]
    shaped = _for_each(basis, probes.astype(basis.kappa.dtype)).shaped
    values = np.einsum("pcf,sfko->pscko", shaped, orbitals)
    logs = (coefficients_by_atom(molecule, 1) - coefficients_by_atom(molecule, 0))[cores].sum(1)
    slopes = (values[1:] - values[0]) / (STEP * np.exp(logs)[:, None, None])
    on_axes = [np.multiply.outer(unit, values[0]) for unit in np.eye(3)]
    return np.concatenate([*on_axes, -slopes / 3], axis=2)
