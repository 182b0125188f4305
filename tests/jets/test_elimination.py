"""Determinants by elimination, against LAPACK's."""

import itertools
import re

import folx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from vmcspring.jets.determinants import sum_determinants
from vmcspring.jets.elimination import LARGEST, slogdet
from vmcspring.parallel.layout import Layout


def in_a_step(function, matrices):
    return jax.device_get(Layout.over(jax.devices()[:1]).jit(function)(matrices))


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("size", [1, 2, 8, 14, LARGEST + 1])
def test_batches_of_batches_agree_with_lapack(size):
    matrices = np.random.default_rng(size).normal(size=(2, 3, 5, size, size))
    signs, logs = in_a_step(jax.vmap(jax.vmap(slogdet, 1, 1)), matrices)
    np.testing.assert_array_equal(signs, np.linalg.slogdet(matrices).sign)
    np.testing.assert_allclose(logs, np.linalg.slogdet(matrices).logabsdet, atol=1e-10)


def test_every_permutation_has_its_sign():
    matrices = np.eye(5, dtype=np.float32)[list(itertools.permutations(range(5)))]
    signs, logs = in_a_step(slogdet, matrices)
    np.testing.assert_array_equal(signs, np.linalg.det(matrices))
    np.testing.assert_array_equal(logs, 0)


def test_float32_keeps_its_digits_with_tiny_pivots_and_distant_electrons():
    rng = np.random.default_rng(0)
    matrices = np.linalg.qr(rng.normal(size=(50, 10, 10)))[0]
    matrices[:, 0, 0] = 1e-9
    matrices = (matrices * np.exp(-40 * rng.uniform(size=(50, 1, 10)))).astype(np.float32)
    signs, logs = in_a_step(slogdet, matrices)
    exact = np.linalg.slogdet(matrices.astype(float))
    np.testing.assert_array_equal(signs, exact.sign)
    np.testing.assert_allclose(logs, exact.logabsdet, atol=1e-4, rtol=0)


@pytest.mark.parametrize("broken", [np.nan, np.inf])
def test_a_broken_entry_anywhere_gives_no_finite_answer(broken):
    matrices = np.tile(np.eye(4, dtype=np.float32), (16, 1, 1))
    matrices.reshape(16, 16)[np.arange(16), np.arange(16)] = broken
    assert not np.isfinite(in_a_step(slogdet, matrices)[1]).any()


def test_a_singular_matrix_is_zero_and_leaves_its_neighbours_alone():
    matrices = np.random.default_rng(0).normal(size=(4, 4, 4)).astype(np.float32)
    matrices[0, 1], matrices[1, :, 2], matrices[2] = 0, 0, 0
    signs, logs = in_a_step(slogdet, matrices)
    np.testing.assert_array_equal(signs[:3], 0)
    np.testing.assert_array_equal(logs[:3], -np.inf)
    assert signs[3] * np.exp(logs[3]) == pytest.approx(np.linalg.det(matrices[3]), rel=1e-5)


@pytest.mark.usefixtures("float64")
def test_the_gradient_is_the_transposed_inverse():
    matrices = np.random.default_rng(0).normal(size=(2, 3, 4, 4))
    gradient = in_a_step(jax.grad(lambda x: jax.vmap(slogdet)(x)[1].sum()), matrices)
    np.testing.assert_allclose(gradient, np.linalg.inv(matrices).swapaxes(-1, -2), rtol=1e-9)


@pytest.mark.parametrize("run", [in_a_step, lambda function, x: function(x)], ids=["cpu", "plain"])
@pytest.mark.parametrize("phase", [1, 1j])
@pytest.mark.parametrize("column", [1, 3])
def test_a_determinant_that_rounds_to_zero_keeps_its_slope(run, phase, column):
    plain = np.random.default_rng(0).normal(size=(2, 4, 4))
    plain[1, :, 0] = plain[1, :, column] = [4, 2, 1, -2]  # these cancel without rounding
    scales = 2.0 ** (-14 * np.arange(4))  # as of ever more distant electrons
    exact = plain * scales
    assert run(slogdet, exact.astype(np.float32) * phase)[0][1] == 0

    def log_sum(matrices):
        return sum_determinants(*slogdet(matrices * phase))[1]

    gradient = run(jax.grad(log_sum), exact.astype(np.float32))
    cofactors = np.zeros_like(exact)
    for i, j in np.ndindex(4, 4):
        minors = np.delete(np.delete(exact, i, axis=1), j, axis=2)
        cofactors[:, i, j] = (-1) ** (i + j) * np.linalg.det(minors)
    expected = cofactors / np.linalg.det(exact[0])
    np.testing.assert_allclose(gradient * scales, expected * scales, atol=1e-4, rtol=1e-4)


@pytest.mark.usefixtures("float64")
def test_second_derivatives_of_sign_and_logarithm_are_the_librarys():
    parts = np.random.default_rng(0).normal(size=(2, 2, 3, 3))

    def hessian(function):
        def log_sum(parts):
            sign, log_abs = sum_determinants(*function(parts[0] + 1j * parts[1]))
            return jnp.stack([jnp.angle(sign), log_abs])

        return jax.jit(jax.hessian(log_sum))(parts)

    np.testing.assert_allclose(hessian(slogdet), hessian(jnp.linalg.slogdet), atol=1e-9)


def test_folx_takes_its_fast_rule_for_determinants():
    def operations(function):
        laplacian = folx.forward_laplacian(lambda x: function(jnp.sin(x).reshape(1, 3, 3))[1])
        return re.findall(r"= (\w+)", str(jax.make_jaxpr(laplacian)(jnp.arange(9.0))))

    assert operations(slogdet) == operations(jnp.linalg.slogdet)
