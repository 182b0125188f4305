"""Consecutive updates against the paper's formulas, in dense float64 algebra."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.flatten_util import ravel_pytree

from tests.support import small_system
from vmcspring.models.derivatives import fastest_expansion
from vmcspring.optimizers import (
    Adam,
    Batch,
    ImplicitSpring,
    Kfac,
    March,
    MinSR,
    MinSRMomentum,
    Spring,
    spring_transformation,
)
from vmcspring.parallel.layout import Layout

pytestmark = pytest.mark.usefixtures("float64")
WALKERS = 11


@functools.cache
def system():
    model, log_abs, params, _ = small_system(molecule="He", width=32, layers=2)
    gradients = jax.vmap(lambda p, x: ravel_pytree(jax.grad(log_abs)(p, x))[0], (None, 0))
    return log_abs, params, jax.jit(gradients), fastest_expansion(model)


def batch_of(log_abs, positions, energies, k):
    weights = jnp.full(len(positions), 1 / len(positions))
    layout = Layout.over(jax.devices()[:1])
    residuals = energies - energies.mean()
    return Batch(log_abs, positions, residuals, weights, k, layout, expansion=system()[3])


def trajectory(optimizer, steps=4):
    """Yield k, the parameters, the samples, and the flat step and metrics of each update."""
    log_abs, params, *_ = system()
    rng = np.random.default_rng(0)
    update = jax.jit(lambda p, s, *data: optimizer.update(p, s, batch_of(log_abs, *data)))
    init = jax.jit(lambda p, *data: optimizer.init(p, batch_of(log_abs, *data)))
    for k in range(1, steps + 1):
        samples = rng.normal(size=(WALKERS, 2, 3)), rng.normal(size=WALKERS) * 0.1**k
        state = init(params, *samples, k) if k == 1 else state  # noqa: F821
        step, state, metrics = update(params, state, *samples, k)
        yield k, params, samples, np.asarray(ravel_pytree(step)[0]), metrics
        params = jax.tree.map(np.add, params, step)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Spring, {"mu": 0.3, "norm_constraint": 1e-6}),
        (Spring, {"mu": 0.99, "norm_constraint": 0}),
        (MinSR, {"norm_constraint": 1e-6}),
        (MinSRMomentum, {"mu": 0.3, "norm_constraint": 1e-6}),
    ],
)
def test_stochastic_reconfiguration(kind, options):
    optimizer = kind(learning_rate=0.1, decay_rate=0.5, damping=1e-2, **options)
    mu, cap = options.get("mu", 0), np.sqrt(options["norm_constraint"]) or np.inf
    phi, constrained = 0, set()
    for k, params, (positions, energies), step, metrics in trajectory(optimizer):
        o = np.asarray(system()[2](params, positions))
        o = (o - o.mean(axis=0)) / np.sqrt(WALKERS)
        epsilon = -(energies - energies.mean()) / np.sqrt(WALKERS)
        pseudoinverse = np.linalg.solve(o @ o.T + 1e-2 * np.eye(WALKERS), o).T
        phi = phi + np.zeros(o.shape[1])
        if kind is Spring:
            phi = mu * phi + pseudoinverse @ (epsilon - mu * o @ phi)
        else:
            phi = mu * phi + (1 - mu) * pseudoinverse @ epsilon
        eta, norm = 0.1 / (1 + 0.5 * k), np.linalg.norm(phi)
        np.testing.assert_allclose(step, phi * min(eta, cap / norm), atol=1e-8 * np.abs(step).max())
        assert metrics["q"] == pytest.approx(max(1, eta * norm / cap))
        constrained.add(bool(metrics["q"] > 1))
    assert constrained == ({True, False} if options["norm_constraint"] else {False})


def test_march_is_spring_in_the_metric_of_the_columns_variances():
    log_abs, params, gradients, _ = system()
    optimizer = March(0.1, decay_rate=0, damping=1e-2, mu=0.5, norm_constraint=1e-6, memory=0.6)
    positions = np.zeros((WALKERS, 2, 3))
    factored = batch_of(log_abs, positions, np.zeros(WALKERS), 1)
    factored = set(jax.eval_shape(lambda p: factored.jacobian(p).factors, params))
    unravel, phi, variances = ravel_pytree(params)[1], 0, 0
    for k, params, (positions, energies), step, _ in trajectory(optimizer):
        o = np.asarray(gradients(params, positions))
        o = (o - o.mean(axis=0)) / np.sqrt(WALKERS)
        signs = jax.random.rademacher(jax.random.fold_in(jax.random.PRNGKey(0), k), (WALKERS,))
        variances += max(0.4, 1 / k) * ((signs @ o) ** 2 - variances)
        v = jax.tree.leaves(unravel(variances / variances.mean() + 1e-3))
        v = [
            np.outer(x.sum(axis=1), x.sum(axis=0)) / x.sum() if n in factored else x
            for n, x in enumerate(v)
        ]
        metric = np.asarray(ravel_pytree(v)[0]) ** -0.5
        metric *= variances.sum() / (metric @ variances)
        phi = 0.5 * phi + np.zeros(o.shape[1])
        zeta = (energies.mean() - energies) / np.sqrt(WALKERS) - o @ phi
        phi += metric * (np.linalg.solve(o * metric @ o.T + 1e-2 * np.eye(WALKERS), zeta) @ o)
        rate = min(0.1, 1e-3 / np.sqrt(phi**2 @ (1 / metric)))
        np.testing.assert_allclose(step, rate * phi, atol=1e-7 * np.abs(step).max())
    assert factored and metric.max() > 10 * metric.min()


def test_implicit_spring_steps_on_the_rows_of_the_stepped_wavefunction():
    log_abs = system()[0]

    def stepped(params, positions):
        def psi(x):
            return jnp.exp(log_abs(params, x.reshape(-1, 3)))

        kinetic = -jnp.trace(jax.hessian(psi)(positions.ravel())) / (2 * psi(positions))
        return log_abs(params, positions) + 0.2 * kinetic

    rows_at = jax.jit(jax.vmap(lambda p, x: ravel_pytree(jax.grad(stepped)(p, x))[0], (None, 0)))
    optimizer = ImplicitSpring(0.1, decay_rate=0, damping=1e-2, mu=0.5, norm_constraint=0, tau=0.2)
    phi, capped = 0, 0
    for _, params, (positions, energies), step, _ in trajectory(optimizer):
        rows = np.asarray(rows_at(params, positions))
        squares = np.sum(rows**2, axis=1)
        weights = np.minimum(1, 9 * np.median(squares) / squares)
        capped += np.sum(weights < 1)
        weights /= weights.sum()
        o = np.sqrt(weights)[:, None] * (rows - weights @ rows)
        phi = 0.5 * phi + np.zeros(o.shape[1])
        zeta = np.sqrt(weights) * (weights @ energies - energies) - o @ phi
        phi += np.linalg.solve(o @ o.T + 1e-2 * np.eye(WALKERS), zeta) @ o
        np.testing.assert_allclose(step, 0.1 * phi, atol=1e-7 * np.abs(step).max())
    assert capped


def test_adam_follows_the_energy_gradient_with_its_factor_two():
    first = second = 0
    for k, params, (positions, energies), step, _ in trajectory(Adam(0.01, decay_rate=0)):
        gradient = 2 * (energies - energies.mean()) @ np.asarray(system()[2](params, positions))
        first += 0.1 * (gradient / WALKERS - first)
        second += 0.001 * ((gradient / WALKERS) ** 2 - second)
        scale = np.sqrt(second / (1 - 0.999**k)) + 1e-8
        np.testing.assert_allclose(step, -0.01 * first / (1 - 0.9**k) / scale, atol=1e-8)


def test_kfac_descends_on_a_model_with_attention_and_a_layer_called_twice():
    class Awkward(nn.Module):
        @nn.compact
        def __call__(self, x):
            twice = nn.Dense(4)
            h = twice(jnp.tanh(twice(nn.LayerNorm()(nn.Dense(4)(x)))))
            return jnp.sum(nn.MultiHeadAttention(2)(h) ** 2)

    @jax.jit
    def slope(positions, energies):
        params = optax.tree.cast(Awkward().init(jax.random.key(0), positions[0]), float)
        batch = batch_of(Awkward().apply, positions, energies, 1)
        step, _, _ = Kfac().update(params, Kfac().init(params, batch), batch)
        return optax.tree.vdot(step, batch.energy_gradient(params))

    rng = np.random.default_rng(0)
    assert slope(rng.normal(size=(WALKERS, 2, 3)), rng.normal(size=WALKERS)) < 0


def test_kfac_against_dense_kronecker_algebra():
    """A layer on two electrons, and a parameter that is in no layer."""

    def log_abs(params, x):
        return jnp.sum(jnp.sin(x @ params["kernel"] + params["bias"])) * params["scale"]

    def averaged(old, new):
        return old + (new - old) / weight

    rng, optimizer = np.random.default_rng(0), Kfac(0.1, 0, 0.01, 1e-3, curvature_ema=0.5)
    params = {"kernel": rng.normal(size=(3, 4)), "bias": rng.normal(size=4), "scale": np.ones(())}
    update = jax.jit(lambda state, *data: optimizer.update(params, state, batch_of(log_abs, *data)))
    state, weight, inputs, cotangents, diagonal = None, 0, 0, 0, 0
    for k in (1, 2, 3):
        x, energies = rng.normal(size=(WALKERS, 2, 3)), rng.normal(size=WALKERS)
        state = state or optimizer.init(params, batch_of(log_abs, x, energies, k))
        step, state, metrics = update(state, x, energies, k)

        z, pulls = x @ params["kernel"] + params["bias"], 2 * (energies - energies.mean()) / WALKERS
        a, d, by_scale = np.dstack([x, np.ones((WALKERS, 2))]), np.cos(z), np.sin(z).sum((1, 2))
        signs, weight = jax.random.rademacher(jax.random.PRNGKey(k), (WALKERS,)), weight / 2 + 1
        inputs = averaged(inputs, np.einsum("sip,siq->pq", a, a) / WALKERS)
        cotangents = averaged(cotangents, np.einsum("sip,siq->pq", d, d) / WALKERS)  # 2 / rows = 1
        diagonal = averaged(diagonal, 2 * (signs @ by_scale) ** 2 / WALKERS)
        pi = np.sqrt(np.trace(inputs) / np.trace(cotangents))
        fisher = np.kron(inputs + 0.1 * pi * np.eye(4), cotangents + 0.1 / pi * np.eye(4))
        gradient = np.append(np.einsum("s,sip,siq->pq", pulls, a, d), pulls @ by_scale)
        phi = -np.append(np.linalg.solve(fisher, gradient[:-1]), gradient[-1] / (diagonal + 0.01))
        found = np.append(np.vstack([step["kernel"], step["bias"]]), step["scale"])
        np.testing.assert_allclose(found, phi * min(0.1, np.sqrt(-1e-3 / (phi @ gradient))))
        assert metrics["q"] > 1


def test_spring_alone_is_block_kaczmarz_on_a_linear_model_with_two_outputs():
    rng = np.random.default_rng(0)
    optimizer = spring_transformation(optax.constant_schedule(0.5), damping=0.1, mu=0.9)
    params, phi = rng.normal(size=(5, 2)), np.zeros((5, 2))
    state = optimizer.init(params)

    def model(params, x):
        return x @ params

    for _ in range(3):
        x, residuals = rng.normal(size=(3, 5)), rng.normal(size=(3, 2))
        updates, state = optimizer.update(residuals, state, params, model=model, inputs=x)
        misfit = -residuals - 0.9 * x @ phi
        phi = 0.9 * phi + x.T @ np.linalg.solve(x @ x.T + 0.1 * residuals.size * np.eye(3), misfit)
        np.testing.assert_allclose(updates, 0.5 * phi, atol=1e-12)
