import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from tests.support import small_system
from vmcspring.optimizers import Jacobian
from vmcspring.optimizers.gram import factored_is_cheaper
from vmcspring.optimizers.solver import solve_gram, solve_gram_without_branching
from vmcspring.optimizers.tiles import block_size
from vmcspring.parallel.layout import Layout

pytestmark = pytest.mark.usefixtures("float64")


def check_against_dense(function, params, samples, devices, tile=9):
    """Return the row counts of the factored kernels, and whether each stays factored in T."""
    rng = np.random.default_rng(1)
    weights = np.ones(len(samples))
    weights[2] = 0
    weights /= weights.sum()
    flat, unravel = ravel_pytree(params)
    direction, vector = rng.normal(size=flat.shape), rng.normal(size=len(samples))
    layout = Layout.over(jax.devices()[:devices], chunk=3, gram_tile=tile)
    forms = []

    @layout.jit
    def both(params, samples):
        jacobian = Jacobian.of(function, params, samples, jnp.asarray(weights), layout)
        for a, d in jacobian.factors.values():
            forms.append((a.shape[1], factored_is_cheaper(*a.shape[1:], d.shape[2])))
        dense = jax.vmap(lambda x: ravel_pytree(jax.grad(function)(params, x))[0])(samples)
        back = ravel_pytree(jacobian.apply_transposed(vector))[0]
        return dense, (jacobian.gram(), jacobian.apply(unravel(direction)), back)

    dense, found = jax.device_get(both(params, samples))
    dense = np.sqrt(weights)[:, None] * (dense - weights @ dense)
    for ours, exact in zip(
        found, (dense @ dense.T, dense @ direction, vector @ dense), strict=True
    ):
        np.testing.assert_allclose(ours, exact, atol=1e-11 * np.abs(exact).max())
    return sorted(forms)


@pytest.mark.parametrize(
    ("name", "molecule", "devices"), [("ferminet", "C", 4), ("psiformer", "Li", 1)]
)
def test_factored_algebra_equals_dense_algebra(name, molecule, devices):
    _, log_abs, params, walkers = small_system(name, molecule, walkers=17, width=40, layers=2)
    forms = check_against_dense(log_abs, params, walkers, devices)
    assert {"ferminet": {(1, True), (6, False)}, "psiformer": {(3, True)}}[name] <= set(forms)


class Awkward(nn.Module):
    """A layer used twice, a tied kernel, a layer under a transform, and two not dense."""

    @nn.compact
    def __call__(self, x):
        h = nn.Conv(40, (2,))(x)
        shared, tied = nn.Dense(40), nn.Dense(40)
        h = nn.LayerNorm()(jnp.tanh(shared(jnp.tanh(shared(h)))))
        h = nn.gelu(tied(h)) @ tied.variables["params"]["kernel"].T
        return jnp.sum(jax.nn.softplus(nn.remat(nn.Dense)(40)(h)))


def test_any_flax_model_is_exact():
    samples = np.random.default_rng(0).normal(size=(7, 2, 3))
    params = jax.jit(Awkward().init)(jax.random.key(0), samples[0])
    params = jax.tree.map(lambda leaf: leaf.astype(float), params)
    assert check_against_dense(Awkward().apply, params, samples, 2) == [(2, True), (4, True)]


@pytest.mark.parametrize(("rows", "is_factored"), [(2, True), (5, False)])
@pytest.mark.parametrize(
    ("count", "devices", "tile"), [(3, 4, 1), (70, 3, 14), (70, 3, 60), (11, 2, 768)]
)
def test_tiles_and_strips_cover_any_sample_count_once_even_without_plain_gradients(
    count, devices, tile, rows, is_factored
):
    rng = np.random.default_rng(0)
    kernel, samples = rng.normal(size=(37, 43)) / 6, rng.normal(size=(count, rows, 37))
    forms = check_against_dense(lambda w, x: jnp.sin(x @ w).sum(), kernel, samples, devices, tile)
    assert forms == [(rows, is_factored)]


@pytest.mark.parametrize("centered", [True, False])
@pytest.mark.parametrize(
    ("count", "columns", "devices", "tile"), [(70, 103, 1, 14), (70, 103, 3, 6), (5, 2, 4, 768)]
)
def test_strips_cover_every_plain_column_once(count, columns, devices, tile, centered):
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(count, columns)) + 1, rng.dirichlet(np.ones(count))
    layout = Layout.over(jax.devices()[:devices], chunk=3, gram_tile=tile)

    @layout.jit
    def found(rows, weights):
        jacobian = Jacobian.of(jnp.vdot, jnp.zeros(columns), rows, weights, layout, centered)
        return jacobian.gram(), jacobian.squared_lengths()

    gram, squares = found(rows, weights)
    dense = np.sqrt(weights)[:, None] * (rows - centered * weights @ rows)
    np.testing.assert_allclose(gram, dense @ dense.T, atol=1e-12)
    np.testing.assert_allclose(squares, np.sum(rows**2, axis=1))


@pytest.mark.parametrize(("devices", "size"), [(1, 334), (2, 250), (8, 167)])
def test_blocks_shrink_until_every_device_has_about_as_many_tiles(devices, size):
    assert block_size(1000, 384, devices) == size


@pytest.mark.parametrize(("lowest", "fails"), [(0.5, False), (-0.5, True)])
def test_the_solve_survives_an_indefinite_matrix_and_says_so(lowest, fails):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    gram = basis * [0, lowest, 2, 3] @ basis.T
    solution, failed = jax.jit(solve_gram)(gram, basis[:, 0], basis.sum(axis=1), 0.1)
    assert failed == fails
    eigenvalues = np.array([1, max(lowest, 0), 2, 3]) + 0.1
    np.testing.assert_allclose(basis.T @ solution, 1 / eigenvalues)


@pytest.mark.parametrize("samples", [13, 300])
@pytest.mark.parametrize(
    ("damping", "mean", "outlier", "fails"),
    [(0.1, 0, 1, False), (1e-7, 0, 1, True), (1e-7, 10, 1, True), (1e-3, 1, 1e4, True)],
)
def test_the_solve_without_branching_still_fits_where_float32_breaks_cholesky(
    samples, damping, mean, outlier, fails
):
    rng, rank = np.random.default_rng(0), samples // 2
    rows = (
        rng.normal(size=(samples, rank)) * np.logspace(0, -3, rank) @ rng.normal(size=(rank, 500))
    )
    rows += mean * rows.std() * rng.normal(size=500)
    rows[3] *= outlier  # a walker at a node
    rows = rows.astype(np.float32)
    jacobian = (rows - rows.mean(axis=0, dtype=float)) / np.sqrt(samples)
    target = jacobian @ rng.normal(size=500)

    uncentred = rows @ rows.T / samples
    means = uncentred.mean(axis=0)
    gram = uncentred - means - (means - means.mean())[:, None]
    null = np.full(samples, samples**-0.5, np.float32)
    solution, failed = jax.jit(solve_gram_without_branching)(
        gram, np.diag(uncentred), null, target.astype(np.float32), damping
    )
    assert failed == fails and solution.dtype == np.float32
    fitted = jacobian @ (jacobian.T @ np.asarray(solution, float))
    assert np.linalg.norm(fitted - target) < 0.05 * np.linalg.norm(target)


def test_the_solve_without_branching_is_exact_or_else_bounded_and_passes_on_nan():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]

    def solved(lowest):
        gram = basis * [0, lowest, 2, 3] @ basis.T
        arguments = gram, np.diag(gram), basis[:, 0], basis.sum(axis=1), 0.1
        return basis.T @ solve_gram_without_branching(*arguments)[0]

    np.testing.assert_allclose(solved(0.5), 1 / (np.array([1, 0.5, 2, 3]) + 0.1))
    assert np.all(solved(-0.5) > 0) and np.all(solved(-0.5) <= 1 / 3.1)
    assert np.isnan(solved(np.nan)).all()
