"""KFAC on the Flax models that people write."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from tests.support import small_system
from vmcspring.optimizers import Batch, Kfac
from vmcspring.optimizers.curvature import Blocks
from vmcspring.parallel.layout import Layout

pytestmark = pytest.mark.usefixtures("float64")
SPINS = np.array([[1.0], [-1.0]])
NUCLEI = np.array([[0.1, 0.2, 0.7], [0.3, -0.4, -0.7]])
NORMAL = nn.initializers.normal(1.0)


class Layer(nn.Module):
    @nn.compact
    def __call__(self, h, _=None):
        return jnp.tanh(nn.Dense(4, name="dense")(h)), None


class Awkward(nn.Module):
    @nn.compact
    def __call__(self, x, nuclei):
        h = nn.Dense(4)(x) + nn.Dense(4)(SPINS) + nn.Dense(4)(nn.Embed(2, 3)(jnp.arange(2)))
        h += nn.LayerNorm()(nn.Dense(4)(nuclei)).sum(axis=0)
        shared = nn.scan(Layer, variable_broadcast="params", split_rngs={"params": False}, length=2)
        stacked = nn.scan(Layer, variable_axes={"params": 0}, split_rngs={"params": True}, length=2)
        h, _ = stacked(name="stacked")(shared(name="shared")(h, None)[0], None)
        h = h @ self.param("kernel", NORMAL, (4, 4)) + self.param("per_electron", NORMAL, (2, 4))
        self.param("unused", NORMAL, (3, 3))
        return jnp.sum(jnp.sin(h) @ self.param("vector", NORMAL, (4,)))


def first_step(model, params, walkers):
    """KFAC's step and the energy gradient, with the nuclei as traced data."""

    @jax.jit
    def step(params, nuclei, positions, energies):
        batch = Batch(
            lambda params, x: model.apply(params, x, nuclei),
            positions,
            energies - energies.mean(),
            jnp.full(walkers, 1 / walkers),
            1,
            Layout.over(jax.devices()[:1]),
        )
        update, _, _ = Kfac().update(params, Kfac().init(params, batch), batch)
        return update, batch.energy_gradient(params)

    rng = np.random.default_rng(0)
    return step(params, NUCLEI, rng.normal(size=(walkers, 2, 3)), rng.normal(size=walkers))


def random_params(model):
    shapes = jax.eval_shape(model.init, jax.random.key(0), np.ones((2, 3)), NUCLEI)
    rng = np.random.default_rng(1)
    return jax.tree.map(lambda leaf: rng.normal(size=leaf.shape) / 2, shapes)


def test_every_part_of_an_awkward_model_descends():
    step, gradient = (
        tree["params"] for tree in first_step(Awkward(), random_params(Awkward()), 11)
    )
    assert not step.pop("unused").any()
    for name in step:
        assert optax.tree.vdot(step[name], gradient[name]) < 0, name


def test_a_layer_steps_alike_in_a_call_and_on_an_input_that_all_walkers_share():
    class Model(nn.Module):
        plain: bool

        @nn.compact
        def __call__(self, x, nuclei):
            if self.plain:  # every layer is in the open, and its input depends on the positions
                nuclei = nuclei + 0 * x
            layer = Layer if self.plain else nn.jit(nn.remat(Layer))
            return jnp.sum(jnp.sin(layer(name="own")(x)[0] + layer(name="nuclei")(nuclei)[0]))

    # With as many walkers as nuclei, mistaking the one axis for the other would raise no error.
    params = random_params(Model(True))
    expected, found = (first_step(Model(plain), params, 2)[0] for plain in (True, False))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), found, expected)


@pytest.mark.parametrize("name", ["ferminet", "psiformer", "corenet", "valencenet"])
def test_every_dense_kernel_shares_a_kronecker_block_with_its_bias(name):
    _, log_abs, params, walkers = small_system(name, "LiH", layers=2, nuclear_cusp=True)
    blocks = Blocks.of(params, Batch(log_abs, walkers, None, None, 1, Layout.over()))
    paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(params)]
    assert not [leaf for leaf in blocks.others if "kernel" in paths[leaf] or "bias" in paths[leaf]]
    for layer in blocks.layers.values():
        bias = paths[layer.kernel].replace("kernel", "bias")
        assert layer.bias == (paths.index(bias) if bias in paths else None)


def test_a_layer_that_psi_does_not_depend_on_yet_stays_where_it_is():
    class Gated(nn.Module):
        @nn.compact
        def __call__(self, x, _):
            return jnp.sum(nn.Dense(2, name="gate")(nn.Dense(3, name="silent")(x)) * x[:, :2])

    params = random_params(Gated())
    params["params"]["gate"]["kernel"] *= 0
    step = first_step(Gated(), params, 5)[0]["params"]
    assert not step["silent"]["kernel"].any() and np.isfinite(step["gate"]["kernel"]).all()


def test_the_gradient_is_exact_whatever_is_added_to_a_product():
    def log_abs(p, x):
        by_row = jax.lax.broadcast_in_dim(p["by_row"], (2, 2), (0,))
        h = jnp.tanh(x @ p["first"] + by_row) @ p["second"] + p["also_scales"]
        for _ in range(2):
            h = jnp.tanh(h @ p["twice"] + p["bias"])
        return jnp.sum(h * p["also_scales"])

    rng = np.random.default_rng(0)
    shapes = {"first": (3, 2), "second": (2, 2), "twice": (2, 2)}
    shapes |= dict.fromkeys(["by_row", "also_scales", "bias"], 2)
    params = {name: rng.normal(size=shape) for name, shape in shapes.items()}
    samples = rng.normal(size=(7, 2, 3)), rng.normal(size=7), rng.dirichlet(np.ones(7))
    batch = Batch(log_abs, *samples, 1, Layout.over(chunk=1))
    found = jax.jit(lambda p: Kfac().direction(p, Kfac().init(p, batch), batch)[0])(params)
    for name, expected in jax.jit(batch.energy_gradient)(params).items():
        np.testing.assert_allclose(found[name], expected, atol=1e-12, err_msg=name)
