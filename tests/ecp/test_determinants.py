"""A bare Hartree-Fock determinant, sampled as a user's model, has PySCF's energy."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vmcspring
from vmcspring.config.loading import override
from vmcspring.physics.mean_field.basis import default_basis
from vmcspring.physics.mean_field.hartree_fock import HartreeFock
from vmcspring.systems import read_molecule

pytestmark = pytest.mark.slow


def bare_determinant(mean_field):
    coefficients = mean_field.solve()[0].astype(np.float32)

    def matrix(positions):
        return mean_field.matrix(coefficients, positions)

    class BareDeterminant(nn.Module):
        @nn.compact
        def __call__(self, positions):
            sign, log_abs = jnp.linalg.slogdet(matrix(positions))
            return sign, log_abs + self.param("log_norm", nn.initializers.zeros, ())

        def derivatives(self, positions):
            """A row depends on its own electron alone, so all electrons can be shifted at once."""
            inverse = jnp.linalg.inv(matrix(positions)).T

            def along(axis):
                shift = jnp.broadcast_to(axis, positions.shape)
                rows = jax.jvp(lambda x: jax.jvp(matrix, (x,), (shift,))[1], (positions,), (shift,))
                return [jnp.sum(row * inverse, axis=1) for row in rows]

            slopes, curvatures = jax.vmap(along)(jnp.eye(3))
            return slopes.T.ravel(), jnp.sum(curvatures - slopes**2)

    return BareDeterminant


@pytest.mark.parametrize(
    ("source", "ecp", "iterations", "largest_error"),
    [("S", "ccecp", 400, 0.004), ("CO", "C:ccecp,O:bfd", 800, 0.01), ("Ti", "ccecp", 150, 0.02)],
)
def test_a_bare_determinant_has_pyscfs_energy(source, ecp, iterations, largest_error, tmp_path):
    molecule = read_molecule(source, ecp=ecp)
    mean_field = HartreeFock(molecule, default_basis(molecule))
    vmcspring.register_model(f"bare_{source}")(bare_determinant(mean_field))
    changes = {"system.molecule": molecule, "model.name": f"bare_{source}", "workdir": tmp_path}
    changes |= {"preliminary.iterations": 0, "train.iterations": 0}
    result = vmcspring.run(override({}, changes | {"inference.iterations": iterations}), quiet=True)
    expected = mean_field.solve()[1]
    print(f"{source}: {result.energy:.4f} +/- {result.error:.4f} Ha, PySCF {expected:.4f} Ha")
    assert abs(result.energy - expected) < 3 * result.error < 3 * largest_error
