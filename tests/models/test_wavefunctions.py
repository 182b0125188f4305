import functools
import warnings
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.support import random_params, small_model, small_system
from vmcspring import InputError, Molecule, register_model
from vmcspring.config import preset
from vmcspring.config.resolve import resolve
from vmcspring.models import Ansatz, FermiNet, as_log_psi, init_params
from vmcspring.models.base import params_by_name
from vmcspring.models.ferminet import narrow_tanh
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.physics.sampling import initial_walkers
from vmcspring.systems import read_molecule

pytestmark = pytest.mark.usefixtures("float64")
MODELS = ["ferminet", "psiformer", "corenet", "valencenet"]
all_models = pytest.mark.parametrize("name", MODELS)


@all_models
@pytest.mark.parametrize(("molecule", "spin", "pair"), [("LiH", 0, [2, 3]), ("H2", -2, [0, 1])])
def test_swapping_like_spins_flips_only_the_sign(name, molecule, spin, pair):
    model, _, params, walkers = small_system(name, molecule, spin=spin, electron_cusp=True)
    swapped = walkers.copy()
    swapped[:, pair] = walkers[:, pair[::-1]]
    log_psi = jax.jit(jax.vmap(as_log_psi(model), (None, 0)))
    (sign, log_abs), (new_sign, new_log_abs) = log_psi(params, walkers), log_psi(params, swapped)
    np.testing.assert_array_equal(sign * new_sign, -1)
    np.testing.assert_allclose(new_log_abs, log_abs, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ferminet", {"compress_inputs": True}),
        *((name, {}) for name in [*MODELS, "orbitalnet", "messagenet"]),
    ],
)
def test_kato_conditions_hold_for_any_parameters(name, options):
    cusps = {"electron_cusp": True, "nuclear_cusp": True}
    model, _, params, walkers = small_system(name, "LiH", **cusps, **options)
    log_psi = jax.jit(as_log_psi(model))
    direction = np.array([1, 2, 2]) / 3

    def slope(electron, center, power=0):
        """d log(psi / r^power) / dr at r = 0, averaged over two opposite directions."""

        def average(r):
            moved = np.stack([walkers[0]] * 2)
            moved[:, electron] = center + r * np.array([direction, -direction])
            return np.mean([log_psi(params, x)[1] for x in moved]) - power * np.log(r)

        h = 1e-4
        return (-2.5 * average(h) + 4 * average(2 * h) - 1.5 * average(3 * h)) / h

    lithium, hydrogen = model.molecule.positions
    assert slope(1, lithium) == pytest.approx(-3, abs=1e-3)
    assert slope(1, hydrogen) == pytest.approx(-1, abs=1e-3)
    assert slope(1, walkers[0, 3]) == pytest.approx(1 / 2, abs=1e-3)
    assert slope(1, walkers[0, 0], power=1) == pytest.approx(1 / 4, abs=1e-3)


def test_psi_decays_even_when_exponents_turn_negative():
    _, log_abs, params, _ = small_system(molecule="H")
    params["envelope_up"]["exponent"] *= -1
    near, far = jax.jit(jax.vmap(log_abs, (None, 0)))(
        params, np.array([[[1.0, 0, 0]], [[40, 0, 0]]])
    )
    assert far < near - 10


def test_the_papers_carbon_network_has_the_size_that_its_layers_imply():
    one_electron = (4 + 8 + 8 + 1) * 256 + 3 * (256 + 512 + 32 + 1) * 256
    pairs = (4 + 1) * 16 + 2 * (16 + 1) * 16
    orbitals_and_envelopes = 2 * (256 + 1 + 2) * 16 * 6
    settings, _ = resolve(preset("carbon_spring"))
    assert Footprint.of(settings).parameters == one_electron + pairs + orbitals_and_envelopes


def test_kernels_start_orthogonal_with_the_authors_gains():
    model = FermiNet(read_molecule("He"), width=8, pair_width=2, layers=2, determinants=1)
    params = jax.jit(lambda: init_params(model, jax.random.key(0), np.ones((2, 3))))()
    own = params["own_1"]["kernel"]
    for kernel, gain in [(own[:8], 2), (own[8:], 1), (params["mean_1"]["kernel"], 1)]:
        np.testing.assert_allclose(np.linalg.svd(kernel, compute_uv=False), gain, rtol=1e-5)


def test_narrow_tanh_is_tanh_with_its_derivative():
    x = np.array([-1e4, -3, -1e-3, 0, 0.5, 1e4])
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(narrow_tanh)))(x)
    np.testing.assert_allclose(value, np.tanh(x), atol=1e-15)
    np.testing.assert_allclose(slope, 1 - np.tanh(x) ** 2, atol=1e-15)


@all_models
@pytest.mark.parametrize("distance", [100, 1000])
def test_float32_gives_float64s_log_psi_with_a_distant_electron(name, distance):
    _, log_abs, params, walkers = small_system(name, "Li", nuclear_cusp=True)
    near, far = walkers[0].copy(), walkers[0].copy()
    near[1], far[1] = (0, 0, 20), (0, 0, distance)
    single = jax.tree.map(np.float32, (params, far))
    log_abs = jax.jit(log_abs)
    np.testing.assert_allclose(log_abs(*single), log_abs(params, far), rtol=1e-4)
    slowest = np.abs(params["envelope_up"]["exponent"]).min()
    fall = (log_abs(params, near) - log_abs(params, far)) / (distance - 20)
    assert fall == pytest.approx(slowest, rel=0.1)


def test_beside_a_pseudopotential_psi_is_antisymmetric_and_only_bare_nuclei_have_cusps():
    molecule = read_molecule("H2O", ecp="ccecp")
    model = small_model("valencenet", molecule, layers=2)
    walker = initial_walkers(molecule, 1, np.random.default_rng(0))[0]
    log_psi = functools.partial(jax.jit(as_log_psi(model)), random_params(model, walker))
    (sign, log_abs), swapped = log_psi(walker), log_psi(walker[[2, 1, 0, 3, 4, 5, 6, 7]])
    np.testing.assert_allclose(swapped, [-sign, log_abs], atol=1e-9)

    def slope(center, h=1e-5):
        points = center + h * np.outer([-2, -1, 1, 2], [0, 0, 1])
        logs = [log_psi(np.vstack([point, walker[1:]]))[1] for point in points]
        return (logs[0] + logs[3] - logs[1] - logs[2]) / (2 * h)

    slopes = [slope(center) for center in (*molecule.positions, walker[7])]
    bare = [-1 if symbol == "H" else 0 for symbol in molecule.symbols]
    np.testing.assert_allclose(slopes, [*bare, 1 / 2], atol=2e-3)


def test_a_checkpoint_is_matched_to_the_model_by_name():
    template = {"first": {"kernel": np.zeros(2)}, "second": {"kernel": np.zeros(2)}}
    with pytest.raises(InputError, match=r"first/kernel was absent, and is \[2\]"):
        params_by_name(template, {"second": template["first"], "third": template["second"]})
    with pytest.raises(InputError, match=r"second/kernel was \[3\], and is \[2\]"):
        params_by_name(template, template | {"second": {"kernel": np.zeros(3)}})


def test_a_model_says_whether_it_follows_the_nuclei_or_is_tried():
    class Reader(nn.Module):
        molecule: Molecule
        read: Callable

        def __call__(self, x):
            return jnp.ones(()), jnp.sum(x * self.read(self.molecule.positions))

    class Fixed(Reader):
        follows_nuclei = False

    def follows(read, kind=Reader):
        return Ansatz.of(kind(read_molecule("H"), read), read_molecule("H"), {}).follows_nuclei

    assert follows(jnp.asarray) and not follows(jnp.asarray, Fixed)
    with warnings.catch_warnings(action="error"):
        assert not follows(np.asarray)
    with pytest.warns(UserWarning, match="Reader fails on movable nuclei.*follows_nuclei = False"):
        assert not follows(lambda positions: positions.ctypes.shape[0])


def test_a_misspelt_ability_is_pointed_out():
    with pytest.warns(UserWarning, match="'take_jets'. Did you mean 'takes_jets'"):
        register_model("misspelt")(type("Misspelt", (nn.Module,), {"take_jets": True}))
