"""Stored arrays change how a step is compiled, and nothing else."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.support import small_system
from vmcspring.models.derivatives import fastest_derivatives, general_derivatives
from vmcspring.models.ferminet import narrow_tanh
from vmcspring.parallel.backend.fusion import is_storing, short_sum, stored
from vmcspring.parallel.layout import Layout

X = np.linspace(-2, 2, 12, dtype=np.float32).reshape(4, 3)


def total(x):
    return jnp.sum(narrow_tanh(2 * x).T * stored(x**2).T)


def test_stored_arrays_keep_their_gradient():
    expected = 2 * X**2 / np.cosh(2 * X) ** 2 + 2 * X * np.tanh(2 * X)
    np.testing.assert_allclose(Layout.over().jit(jax.grad(total))(X), expected, atol=1e-5)


def test_arrays_are_stored_in_our_steps_but_not_for_folx_or_in_a_users_own_tracing():
    def stores(compiled):
        seen = []
        compiled(lambda x: seen.append(is_storing()) or total(x))(X)
        return any(seen)

    def with_folx(function):
        derivatives = general_derivatives(lambda _, x: function(x))
        return Layout.over().jit(lambda x: derivatives({}, x))

    assert stores(Layout.over().jit) and not stores(jax.jit) and not stores(with_folx)


def test_a_short_sum_is_the_sum_and_has_its_gradient():
    function = jax.value_and_grad(lambda x: jnp.sum(short_sum(x**2, axis=0) * np.arange(3)))
    value, gradient = Layout.over().jit(function)(X)
    np.testing.assert_allclose(value, np.sum(X**2 * np.arange(3)), rtol=1e-6)
    np.testing.assert_allclose(gradient, 2 * X * np.arange(3), rtol=1e-6)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(("molecule", "width"), [("Li", 128), ("Na", 8)])
def test_a_step_finds_the_values_and_derivatives_that_plain_tracing_does(molecule, width):
    model, log_abs, params, walkers = small_system("ferminet", molecule, width=width, layers=2)

    def everything(params, positions):
        return log_abs(params, positions), fastest_derivatives(model)(params, positions)

    ours = Layout.over().jit(jax.vmap(everything, (None, 0)))(params, walkers)
    plain = jax.jit(jax.vmap(lambda *given: everything(*given), (None, 0)))(params, walkers)
    for found, expected in zip(jax.tree.leaves(ours), jax.tree.leaves(plain), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7)
