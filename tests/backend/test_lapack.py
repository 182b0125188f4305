import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from vmcspring.parallel.backend import versions

pytestmark = pytest.mark.skipif(not versions.shares_lapack_batches(), reason="this JAX cannot hang")


def largest_lapack_work(function, *arguments):
    """Of any one call on several matrices, as jaxlib counts it for a square LU."""
    text = jax.jit(function).lower(*arguments).as_text()
    operands = re.findall(r"custom_call @lapack_.* : \(tensor<([\dx]+)x(complex)?", text)
    assert operands
    works = [0]
    for shape, is_complex in operands:
        *batch, _, size = map(int, shape.split("x"))
        if math.prod(batch) > 1:
            works.append(math.prod(batch) * size**3 * (3 if is_complex else 1))
    return max(works)


def matrices(*shape, dtype=np.float32):
    real, imaginary = np.random.default_rng(0).normal(size=(2, *shape, shape[-1]))
    entries = real + 1j * imaginary if dtype == np.complex64 else real
    return (entries + 2 * shape[-1] * np.eye(shape[-1])).astype(dtype)


@pytest.mark.parametrize(
    "batch", [matrices(125, 16, 6), matrices(3, 5, 30, dtype=np.complex64), matrices(3, 64)]
)
def test_determinants_and_inverses_stay_below_the_batch_that_jaxlib_shares(batch):
    def factored(batch):
        return *jnp.linalg.slogdet(batch), jnp.linalg.inv(batch)

    assert largest_lapack_work(jax.vmap(factored), batch) <= 200_000
    expected = *np.linalg.slogdet(batch), np.linalg.inv(batch)
    for found, right in zip(jax.jit(jax.vmap(factored))(batch), expected, strict=True):
        np.testing.assert_allclose(found, right, rtol=1e-4, atol=1e-6)


def test_other_factorizations_take_one_matrix_at_a_time():
    def factored(batch):
        lower, (q, r) = jnp.linalg.cholesky(batch), jnp.linalg.qr(batch)
        singular = jnp.linalg.svd(batch, compute_uv=False)
        return lower @ lower.mT, q @ r, jnp.linalg.eigvalsh(batch), singular[..., ::-1]

    batch = matrices(2, 3, 4) + matrices(2, 3, 4).mT
    assert largest_lapack_work(factored, batch) == 0
    values = np.linalg.eigvalsh(batch)
    for found, right in zip(jax.jit(factored)(batch), [batch, batch, values, values], strict=True):
        np.testing.assert_allclose(found, right, atol=1e-4)
