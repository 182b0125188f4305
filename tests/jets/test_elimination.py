"""Determinants by elimination, against LAPACK's."""

import itertools

import jax
import numpy as np
import pytest

from vmcspring.jets.elimination import LARGEST, slogdet
from vmcspring.parallel import Layout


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
