"""A CoreNet for pseudopotentials, whose orbitals have the right shape within the cores."""

import dataclasses
import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.array_types import Params
from vmcspring.jets import Tensor
from vmcspring.models.atomic_basis import harmonics
from vmcspring.models.base import register_model
from vmcspring.models.core_shapes import log_core_shapes
from vmcspring.models.corenet import CoreDistances, CoreNet
from vmcspring.models.determinants import Exponentials, orthogonal_dense, zero_dense
from vmcspring.models.ferminet import compression
from vmcspring.models.geometry import electron_nucleus, spin_blocks
from vmcspring.models.parts import Matrices, OrbitalHead, Parts, Streams, by_spin
from vmcspring.systems import Molecule
from vmcspring.systems.shells import has_all_electron_core, highest_shell

# Exponents of Gaussians, per core radius squared. As in CoreNet, the sharper the smaller.
ORBITAL_EXPONENTS = np.array([0, 0.08, 0.2, 0.5, 1.2, 2.4])
INPUT_EXPONENTS = np.array([0.4, 1.5, 5])
SMALLEST_RADIUS = 0.5  # bohr; a bare nucleus has its valence shell far beyond its innermost radius
FREE_SHARE = 0.01  # the factor on W after a fit to the mean field; keeps the determinants distinct
FIT_POINTS = 2000  # per nucleus, in the fit to the mean field
FIT_REACH = 10.0  # bohr; how far from a nucleus those points lie at most
FIT_RIDGE = 1e-10  # keeps the fit's normal equations regular


def solid_harmonics(vectors: Tensor, degree: int) -> Tensor:
    """r^l Y_lm, up to factors of order one: vectors[..., 3] -> [..., 2l + 1], for l = 1, 2 or 3."""
    if degree == 1:
        return vectors
    return jets.concatenate(harmonics(jets.components(vectors), degree))


def relative_shape(molecule: Molecule, degree: int, lengths: jax.Array) -> jax.Array:
    """rho_l / rho_0 (see `core_shapes`) for l = `degree`, at lengths[n, nuclei, 1]."""
    own, s = (log_core_shapes(molecule, each, lengths) for each in (degree, 0))
    return jnp.exp(own - s)


def gaussians(molecule: Molecule, exponents: np.ndarray, lengths: Tensor) -> Tensor:
    """Gaussians about each nucleus: lengths[n, nuclei, 1] -> [n, nuclei, exponents]."""
    radii = np.maximum(molecule.inner_radii[:, None], SMALLEST_RADIUS)
    rates = (exponents / radii**2).astype(lengths.dtype)
    return jets.elementwise(lambda r: jnp.exp(-rates * r**2) / (1 + rates), lengths)


@dataclasses.dataclass(frozen=True)
class ValenceDistances:
    """Inputs for cores: the vector from a nucleus times rho_1 / rho_0, and narrow Gaussians."""

    bare: CoreDistances  # for pairs, and for any nucleus that keeps its core

    def __call__(self, positions: Tensor) -> Streams:
        molecule, n = self.bare.plain.molecule, len(positions)
        vectors, lengths = electron_nucleus(molecule, positions)
        radii = molecule.inner_radii[:, None].astype(positions.dtype)
        shape = functools.partial(relative_shape, molecule, 1)
        scale = jets.elementwise(lambda r: compression(r) * shape(r), lengths)
        far = [vectors * scale, jets.elementwise(self.bare.plain.radial, lengths)]
        # Pair features and cusps see plain vectors. This input lets the network correct that.
        excess = jets.elementwise(lambda r: (shape(r) - 1) / (5 * radii), lengths)
        near = [gaussians(molecule, INPUT_EXPONENTS, lengths), vectors * excess]
        one = [jets.concatenate(parts).reshape(n, -1) for parts in (far, near)]
        one += [self.bare.of_cores(positions)] if has_all_electron_core(molecule) else []
        return Streams(jets.concatenate(one), self.bare.of_pairs(positions))


class ShapedExponentials(Exponentials):
    """The exponential envelope, times the shape rho_0 of every core."""

    def __call__(self, positions: Tensor) -> Tensor:
        lengths = electron_nucleus(self.molecule, positions)[1]
        logs = jets.elementwise(lambda r: log_core_shapes(self.molecule, 0, r), lengths)
        return super().__call__(positions) * jets.elementwise(jnp.exp, logs.sum(axis=1))


def atomic_functions(molecule: Molecule, positions: Tensor) -> Tensor:
    """Gaussians times r^l Y_lm rho_l / rho_0 [n, functions], up to the highest filled l."""
    vectors, lengths = electron_nucleus(molecule, positions)
    angular = [np.ones(lengths.shape, positions.dtype)]
    for degree in range(1, highest_shell(molecule) + 1):
        shape = jets.elementwise(functools.partial(relative_shape, molecule, degree), lengths)
        angular.append(solid_harmonics(vectors, degree) * shape)
    columns = jets.concatenate(angular).reshape(*lengths.shape[:2], -1, 1)
    radial = gaussians(molecule, ORBITAL_EXPONENTS, lengths)[:, :, None]
    return (columns * radial).reshape(len(positions), -1)


class AtomicOrbitals(OrbitalHead):
    """Orbitals (C b) (1 + F h) + W h, of the `atomic_functions` b and the features h.

    C alone can represent the mean field.
    """

    def setup(self) -> None:
        count = self.determinants * self.molecule.n_electrons
        spins = spin_blocks(self.molecule)
        self.atomic = {spin: zero_dense(count) for spin in spins}
        self.factor = {spin: zero_dense(count, use_bias=True) for spin in spins}
        self.orbital = {spin: orthogonal_dense(count, gain=2) for spin in spins}

    def __call__(self, features: Tensor, positions: Tensor) -> Tensor:
        each = functools.partial(by_spin, self.molecule)
        atomic = each(self.atomic, atomic_functions(self.molecule, positions))
        return atomic * (1 + each(self.factor, features)) + each(self.orbital, features)

    @nn.nowrap
    def from_mean_field(self, params: Params, target: Matrices, decay: Matrices) -> Params:
        """Fit C by least squares. The points crowd into the cores, where samples are too rare."""
        n, nuclei = self.molecule.n_electrons, self.molecule.positions
        blocks = spin_blocks(self.molecule)
        first_rows = np.array([rows.start for rows in blocks.values()])

        def at(point: jax.Array) -> list[jax.Array]:
            positions = jnp.broadcast_to(point, (n, 3))
            stacks = (
                jnp.broadcast_to(f(positions), (self.determinants, n, n)) for f in (decay, target)
            )
            rows = [stack.swapaxes(0, 1).reshape(n, -1) for stack in stacks]
            return [x[first_rows] for x in (atomic_functions(self.molecule, positions), *rows)]

        rng = np.random.default_rng(0)
        offsets = rng.normal(size=(FIT_POINTS, len(nuclei), 3))
        radii = FIT_REACH * rng.uniform(0.01, 1, (*offsets.shape[:2], 1)) ** 2
        points = nuclei + offsets * radii / np.linalg.norm(offsets, axis=-1, keepdims=True)
        dtype = jax.tree.leaves(params)[0].dtype
        found = jax.jit(lambda x: jax.lax.map(at, x))(points.reshape(-1, 3).astype(dtype))

        fitted = dict(params)
        for number, spin in enumerate(blocks):
            kernel = _least_squares(*(np.asarray(x[:, number], float) for x in found))
            fitted[f"atomic_{spin}"] = {"kernel": kernel.astype(dtype)}
            free = params[f"orbital_{spin}"]
            fitted[f"orbital_{spin}"] = jax.tree.map(lambda x: FREE_SHARE * x, free)
        return fitted


@register_model("valencenet")
class ValenceNet(CoreNet):
    """CoreNet with the inputs, the orbitals and the envelope shaped within the cores.

    Few walkers enter a core, too few to learn the shapes rho_l of `core_shapes` from.
    """

    psi_version = 1

    def parts(self) -> Parts:
        usual, sizes = super().parts(), (self.molecule, self.determinants)
        return usual._replace(
            inputs=ValenceDistances(usual.inputs),  # type: ignore[arg-type]
            head=AtomicOrbitals(*sizes),
            envelope=ShapedExponentials(*sizes, self.nuclear_cusp),
        )


def _least_squares(functions: np.ndarray, decay: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """C [functions, orbitals] such that decay (functions C) is closest to `wanted`."""
    ridge = FIT_RIDGE * len(functions) * np.eye(functions.shape[1])
    columns = np.zeros((functions.shape[1], wanted.shape[1]))
    for orbital in np.flatnonzero(wanted.any(axis=0)):
        design = functions * decay[:, orbital, None]
        columns[:, orbital] = np.linalg.solve(
            design.T @ design + ridge, wanted[:, orbital] @ design
        )
    return columns
