"""A CoreNet for pseudopotentials, whose orbitals have the right shape within the cores."""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.aliases import Params
from vmcspring.jets import Tensor
from vmcspring.models.base import register_model
from vmcspring.models.core_shapes import log_core_shapes
from vmcspring.models.corenet import CoreNet
from vmcspring.models.determinants import as_matrices
from vmcspring.models.ferminet import compression
from vmcspring.models.geometry import electron_nucleus, spin_blocks
from vmcspring.systems.shells import has_bare_core, highest_shell

# Exponents of Gaussians, per core radius squared. As in CoreNet, the sharper the smaller.
ORBITAL_EXPONENTS = np.array([0, 0.08, 0.2, 0.5, 1.2, 2.4])
INPUT_EXPONENTS = np.array([0.4, 1.5, 5])
SMALLEST_RADIUS = 0.5  # bohr; a bare nucleus has its valence shell far beyond its innermost radius
FREE_SHARE = 0.01  # what a start from the mean field leaves of W h, to tell the determinants apart
FIT_POINTS, FIT_REACH, FIT_RIDGE = 2000, 10.0, 1e-10  # per nucleus; in bohr


def solid_harmonics(vectors: Tensor, degree: int) -> Tensor:
    """r^l Y_lm, up to factors of order one: vectors[..., 3] -> [..., 2l + 1], for l = 1, 2 or 3."""
    if degree == 1:
        return vectors
    x, y, z = ((vectors * axis).sum(-1, keepdims=True) for axis in np.eye(3, dtype=vectors.dtype))
    xx, yy, zz = x * x, y * y, z * z
    if degree == 2:
        return jets.concatenate([x * y, y * z, z * x, (xx - yy) / 2, (2 * zz - xx - yy) / 3.5])
    planar, axial = xx + yy, zz - (xx + yy) / 4
    parts = [x * y * z, z * (xx - yy) / 2, x * (xx - 3 * yy) / 5, y * (3 * xx - yy) / 5]
    return jets.concatenate([*parts, x * axial / 1.6, y * axial / 1.6, z * (zz - 1.5 * planar) / 4])


@register_model("valencenet")
class ValenceNet(CoreNet):
    """Each orbital is  envelope rho_0 [ (C b) (1 + F h) + W h ],  with CoreNet's features h.

    Few walkers enter a core, too few to learn the shapes rho_l of `core_shapes` from. So rho_0 is a
    factor, and the vector from a nucleus reaches the network only times rho_1 / rho_0. The atomic
    functions b are Gaussians times r^l Y_lm rho_l / rho_0, so C alone can hold the mean field.
    """

    def setup(self) -> None:
        super().setup()
        count, zeros = self.determinants * self.molecule.n_electrons, nn.initializers.zeros
        spins = spin_blocks(self.molecule)
        self.atomic = {spin: jets.Dense(count, use_bias=False, kernel_init=zeros) for spin in spins}
        self.factor = {spin: jets.Dense(count, kernel_init=zeros) for spin in spins}

    def relative_shape(self, degree: int, lengths: jax.Array) -> jax.Array:
        """rho_l / rho_0."""
        own, s = (log_core_shapes(self.molecule, each, lengths) for each in (degree, 0))
        return jnp.exp(own - s)

    def gaussians(self, exponents: np.ndarray, lengths: Tensor) -> Tensor:
        """lengths[n, nuclei, 1] -> [n, nuclei, exponents]."""
        radii = np.maximum(self.molecule.inner_radii[:, None], SMALLEST_RADIUS)
        rates = (exponents / radii**2).astype(lengths.dtype)
        return jets.elementwise(lambda r: jnp.exp(-rates * r**2) / (1 + rates), lengths)

    def inputs(self, positions: Tensor) -> tuple[Tensor, Tensor]:
        vectors, lengths = electron_nucleus(self.molecule, positions)
        scale = jets.elementwise(lambda r: compression(r) * self.relative_shape(1, r), lengths)
        one = jets.concatenate([vectors * scale, jets.elementwise(self.nuclear_input, lengths)])
        return one.reshape(len(positions), -1), super().inputs(positions)[1]

    def core_inputs(self, positions: Tensor) -> Tensor:
        """Pair features and cusps see plain vectors. The arm lets the network make up for that."""
        vectors, lengths = electron_nucleus(self.molecule, positions)
        radii = self.molecule.inner_radii[:, None].astype(positions.dtype)
        arm = jets.elementwise(lambda r: (self.relative_shape(1, r) - 1) / (5 * radii), lengths)
        parts = jets.concatenate([self.gaussians(INPUT_EXPONENTS, lengths), vectors * arm])
        parts = parts.reshape(len(positions), -1)
        if has_bare_core(self.molecule):
            return jets.concatenate([parts, super().core_inputs(positions)])
        return parts

    def atomic_functions(self, positions: Tensor) -> Tensor:
        """b, as [n, functions], up to the highest angular momentum that any atom has filled."""
        vectors, lengths = electron_nucleus(self.molecule, positions)
        angular = [np.ones(lengths.shape, positions.dtype)]
        for degree in range(1, highest_shell(self.molecule) + 1):
            shape = jets.elementwise(lambda r, own=degree: self.relative_shape(own, r), lengths)  # type: ignore[misc]
            angular.append(solid_harmonics(vectors, degree) * shape)
        columns = jets.concatenate(angular).reshape(*lengths.shape[:2], -1, 1)
        radial = self.gaussians(ORBITAL_EXPONENTS, lengths)[:, :, None]
        return (columns * radial).reshape(len(positions), -1)

    def decay(self, positions: Tensor) -> Tensor:
        """The envelopes times every core's rho_0, [n, determinants * n]."""
        lengths = electron_nucleus(self.molecule, positions)[1]
        logs = jets.elementwise(lambda r: log_core_shapes(self.molecule, 0, r), lengths)
        envelopes = jets.elementwise(self.envelopes, lengths).sum(axis=1)
        return envelopes * jets.elementwise(jnp.exp, logs.sum(axis=1))

    def matrices_from(self, features: Tensor, positions: Tensor) -> Tensor:
        blocks = spin_blocks(self.molecule).items()

        def by_spin(layers: dict[str, jets.Dense], inputs: Tensor) -> Tensor:
            return jets.by_rows([(rows, layers[spin]) for spin, rows in blocks], inputs)

        atomic = by_spin(self.atomic, self.atomic_functions(positions))
        linear = atomic * (1 + by_spin(self.factor, features)) + by_spin(self.orbital, features)
        return as_matrices(linear * self.decay(positions))

    def linear_parts(self, positions: jax.Array) -> tuple[jax.Array, jax.Array]:
        """b, and all that multiplies C b in `orbitals` while F is zero."""
        decay = self.decay(positions)
        if self.nuclear_cusp:
            lengths = electron_nucleus(self.molecule, positions)[1]
            decay *= jnp.exp(self.nuclear_terms(lengths).sum(axis=1))
        return self.atomic_functions(positions), decay

    @nn.nowrap
    def from_mean_field(self, params: Params, target: Callable[[jax.Array], jax.Array]) -> Params:
        """Fit C by least squares to `target(positions)`, which is [n, n] or [determinants, n, n].

        The points crowd into the cores, where samples of psi would be too rare.
        """
        n, nuclei = self.molecule.n_electrons, self.molecule.positions
        blocks = spin_blocks(self.molecule)
        first_rows = np.array([rows.start for rows in blocks.values()])

        def at(point: jax.Array) -> list[jax.Array]:
            positions = jnp.broadcast_to(point, (n, 3))
            parts = self.apply({"params": params}, positions, method="linear_parts")
            wanted = jnp.broadcast_to(target(positions), (self.determinants, n, n))
            return [x[first_rows] for x in (*parts, wanted.swapaxes(0, 1).reshape(n, -1))]

        rng = np.random.default_rng(0)
        offsets = rng.normal(size=(FIT_POINTS, len(nuclei), 3))
        radii = FIT_REACH * rng.uniform(0.01, 1, (*offsets.shape[:2], 1)) ** 2
        points = nuclei + offsets * radii / np.linalg.norm(offsets, axis=-1, keepdims=True)
        dtype = jax.tree.leaves(params)[0].dtype
        found = jax.jit(lambda x: jax.lax.map(at, x))(points.reshape(-1, 3).astype(dtype))

        fitted = dict(params)
        for number, spin in enumerate(blocks):
            functions, decay, wanted = (np.asarray(x[:, number], float) for x in found)
            kernel = _least_squares(functions, decay, wanted)
            fitted[f"atomic_{spin}"] = {"kernel": kernel.astype(dtype)}
            free = params[f"orbital_{spin}"]
            fitted[f"orbital_{spin}"] = jax.tree.map(lambda x: FREE_SHARE * x, free)
        return fitted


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
