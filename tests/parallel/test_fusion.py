"""Stored arrays change how a step is compiled, and nothing else."""

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.models.derivatives import general_derivatives
from vmcspring.models.ferminet import narrow_tanh
from vmcspring.parallel import Layout
from vmcspring.parallel.fusion import stored

X = np.linspace(-2, 2, 12, dtype=np.float32).reshape(4, 3)


def total(x):
    return jnp.sum(narrow_tanh(2 * x).T * stored(x**2).T)


def test_a_compiled_step_keeps_its_barriers_and_its_gradient():
    step = Layout.over().jit(jax.grad(total)).lower(X).compile()
    assert "opt-barrier" in step.as_text()
    expected = 2 * X**2 / np.cosh(2 * X) ** 2 + 2 * X * np.tanh(2 * X)
    np.testing.assert_allclose(step(X), expected, rtol=1e-5, atol=1e-5)


def test_a_users_own_tracing_meets_no_barrier():
    assert "barrier" not in str(jax.make_jaxpr(total)(X))


def test_folx_meets_no_barrier_within_a_step():
    derivatives = general_derivatives(lambda _, x: total(x))
    assert "barrier" not in Layout.over().jit(lambda x: derivatives({}, x)).lower(X).as_text()
