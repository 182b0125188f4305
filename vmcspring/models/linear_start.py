"""The initial orbitals of `OrbitalNet`: a least-squares fit of its basis to given orbitals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.models.atomic_basis import AtomicBasis
from vmcspring.models.core_shapes import coefficients_by_atom
from vmcspring.models.parts import Matrices
from vmcspring.parallel.backend import xla

FIT_POINTS = 2000  # per nucleus and spin
ORBITAL_RIDGE = 1e-7  # regularizes the fit of the orbitals, which should be close
ENVELOPE_RIDGE = 1e-3  # regularizes the fit of their magnitudes, which need only be rough
# A basis function's ridge is proportional to its mean square, clipped to these two bounds, because
# an all-electron core needs functions that are tiny at most points.
SMALLEST_SQUARE = 1e-8
USUAL_SQUARE = 0.1
SLOPE_STEP = 0.005  # bohr; the finite difference that gives an orbital's slope at a nucleus
ODD_OVERLAP = 0.2  # a state is odd if its overlap with its spin-flipped copy is below minus this


class FittedStart(NamedTuple):
    """The fitted coefficients. Each array ends in the axes [functions, determinants, orbital]."""

    orbitals: np.ndarray  # for each spin, of `Functions.shaped`
    envelopes: np.ndarray  # of `Functions.spherical`, fitted to each orbital's magnitude
    core_corrections: np.ndarray  # by axis and spin, of `Functions.in_cores`; E in `OrbitalNet`
    parity: float  # of the whole sum of determinants, when all spins are flipped


def fitted_start(basis: AtomicBasis, target: Matrices, determinants: int) -> FittedStart:
    """Fit the basis to the Slater matrices [determinants, n, n] that `target` returns."""
    molecule, n = basis.molecule, basis.molecule.n_electrons
    points = _configurations(basis)

    def stack(positions: jax.Array) -> jax.Array:
        return jnp.broadcast_to(target(positions), (determinants, n, n))

    # Each function is compiled once, for all the places at which it is needed.
    has_parity = determinants > 1 and molecule.n_up == molecule.n_down and not molecule.is_complex
    flipped = np.roll(points, molecule.n_up, axis=1)[: has_parity * len(points)]
    stacks, mirrored = np.split(_for_each(stack, np.concatenate([points, flipped])), [len(points)])
    probes = molecule.positions[basis.cores] + SLOPE_STEP * np.eye(4, 3, k=-1)[:, None]
    padded = np.resize(probes, (-(-probes.size // (3 * n)), n, 3)).astype(points.dtype)
    everywhere = _for_each(basis, np.concatenate([points, padded]))
    functions = jax.tree.map(lambda x: x[: len(points)], everywhere)
    count = functions.shaped.shape[-1]
    near_cores = np.resize(everywhere.shaped[len(points) :], (*probes.shape[:2], count))
    factors = np.exp(functions.log_factor)

    def fit(columns: np.ndarray, wanted: np.ndarray, ridge: float) -> np.ndarray:
        spins = (slice(molecule.n_up), slice(molecule.n_up, n))
        design, wanted = columns * factors, wanted.swapaxes(1, 2)
        return np.array([_least_squares(design[:, rows], wanted[:, rows], ridge) for rows in spins])

    orbitals = fit(functions.shaped, stacks, ORBITAL_RIDGE)
    envelopes = fit(functions.spherical, np.abs(stacks), ENVELOPE_RIDGE).sum(axis=0)
    parity = _parity(stacks, mirrored) if has_parity else 1.0
    return FittedStart(orbitals, envelopes, _core_corrections(basis, orbitals, near_cores), parity)


def _configurations(basis: AtomicBasis) -> np.ndarray:
    """Random configurations [count, n, 3], enough to give each spin its `FIT_POINTS`."""
    molecule, n, rng = basis.molecule, basis.molecule.n_electrons, np.random.default_rng(0)
    wanted = FIT_POINTS * max(len(molecule.symbols), 1)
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
    """-1 if the sum of determinants changes sign when all spins are flipped, and else 1."""
    own, mirrored = (np.linalg.det(each).sum(axis=1) for each in (stacks, flipped))
    overlap = np.mean(np.sin(2 * np.arctan2(own, mirrored)))  # each configuration counts alike
    return -1.0 if overlap < -ODD_OVERLAP else 1.0


def _core_corrections(basis: AtomicBasis, orbitals: np.ndarray, shaped: np.ndarray) -> np.ndarray:
    """The initial E of `OrbitalNet`, [3 axes, spin, functions in cores, determinants, n].

    Let an orbital be s + p . r near a core. For the axis x, the coefficient is s on the core's
    function with the factor x, and -p_x / 3 on its function with the factor r^2. `shaped`
    [4, cores, functions] is the basis at each core, and a `SLOPE_STEP` from it along each axis.
    """
    molecule, cores = basis.molecule, basis.cores
    if not len(cores):
        return np.empty(0)
    values = np.einsum("pcf,sfko->pscko", shaped, orbitals)
    logs = (coefficients_by_atom(molecule, 1) - coefficients_by_atom(molecule, 0))[cores].sum(1)
    slopes = (values[1:] - values[0]) / (SLOPE_STEP * np.exp(logs)[:, None, None])
    on_axes = [np.multiply.outer(unit, values[0]) for unit in np.eye(3)]
    return np.concatenate([*on_axes, -slopes / 3], axis=2)
