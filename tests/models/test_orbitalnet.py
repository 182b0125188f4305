"""The default network: its jets, its one-electron updates, its start and its reach."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vmcspring
from tests.support import random_params
from vmcspring.models import Ansatz, OrbitalNet, Psi, as_log_abs, init_params
from vmcspring.physics.mean_field.basis import default_basis
from vmcspring.physics.mean_field.hartree_fock import HartreeFock
from vmcspring.physics.sampling import initial_walkers
from vmcspring.systems import read_molecule
from vmcspring.workflow.request import prepare

pytestmark = pytest.mark.usefixtures("float64")
SYSTEMS = {
    "mirrored, with two cores": {"molecule": "Be 0 0 0; B 0 0.3 0.5; H 1 0 0", "ecp": "ccecp"},
    "open shell, all electrons": {"molecule": "LiH", "spin": -2},
    "a bare core and a potential": {
        "molecule": "C 0 0 0; Li 0 0.3 0.5",
        "ecp": "Li:ccecp",
        "charge": 3,
    },
}


def small_psi(molecule, **system):
    molecule = read_molecule(molecule, **system)
    model = OrbitalNet(molecule, width=4, determinants=2)
    positions = initial_walkers(molecule, 1, np.random.default_rng(0))[0]
    return Psi(Ansatz(model, molecule, True), random_params(model, positions)), positions


@pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
def test_jets_and_updates_agree_with_full_passes(system):
    psi, positions = small_psi(**system)
    n, full = len(positions), jax.jit(psi.__call__)

    gradient, laplacian = jax.jit(psi.derivatives)(positions)
    steps = 1e-4 * np.eye(3 * n).reshape(-1, n, 3)
    up, down = (np.array([full(positions + s * x)[1] for x in steps]) for s in (1, -1))
    assert np.allclose(gradient, (up - down) / 2e-4, rtol=1e-4, atol=1e-5)
    curvatures = (up - 2 * full(positions)[1] + down) / 1e-8
    assert float(laplacian) == pytest.approx(float(curvatures.sum()), rel=1e-4)

    cache, moved = jax.jit(psi.cache)(positions), jax.jit(psi.moved)
    for electron, to in zip(
        [0, n - 1, 0, 1], np.random.default_rng(1).normal(size=(4, 3)) / 2, strict=True
    ):
        sign, log_abs = full(positions)
        positions = np.where(np.arange(n)[:, None] == electron, to, positions)
        new_sign, new_log_abs = full(positions)
        ratio, cache = moved(cache, electron, to)
        assert float(ratio) == pytest.approx(float(sign * new_sign * np.exp(new_log_abs - log_abs)))


def test_a_swap_by_two_updates_is_the_swap_and_flipping_all_spins_changes_nothing():
    psi, positions = small_psi("H 0 0 0; H 0 0 1; He 0 1 0")
    psi = Psi(psi.ansatz, psi.params | {"parity": 1.0})
    cache = jax.jit(psi.cache)
    before, swapped, flipped = map(
        cache, positions[np.array([range(4), [3, 1, 2, 0], [2, 3, 0, 1]])]
    )
    ratio = jax.jit(psi.ansatz.updates.swapped)(psi.params, before, 0, 3)
    assert np.allclose([ratio, flipped.over(before)], [swapped.over(before), 1])


def started(molecule, target, determinants, rate=1.0):
    model = OrbitalNet(molecule, width=4, determinants=determinants)
    params = jax.jit(functools.partial(init_params, model))(
        jax.random.key(0), np.ones((molecule.n_electrons, 3))
    )
    params = model.with_decay_rates(jax.device_get(params), np.array([rate]))
    return model, model.from_mean_field(params, target)


def test_it_starts_at_local_orbitals_and_far_fragments_do_not_feel_each_other():
    molecule = read_molecule("Be 0 0 0; H 0 0 60; H 0 0 61.4", ecp="ccecp", unit="bohr")
    field = HartreeFock(molecule, default_basis(molecule))
    local, canonical = (
        functools.partial(field.matrix, c) for c in (field.local_orbitals(), field.solve()[0])
    )
    model, params = started(molecule, local, 1, field.decay_rates().min())
    rng = np.random.default_rng(0)
    x = molecule.positions[[0, 1, 0, 2]] + rng.normal(size=(4, 3))
    assert np.allclose(*(abs(np.linalg.det(jax.jit(f)(x))) for f in (local, canonical)), atol=0)
    orbitals = jax.jit(lambda x: model.apply({"params": params}, x, method="orbitals"))(x)
    assert np.allclose(orbitals[0], jax.jit(local)(x), atol=0.02)

    # With any network on these orbitals, log psi is a sum over the fragments.
    linear = ("atomic", "envelope", "mending")
    params = random_params(model, x) | {k: v for k, v in params.items() if k.startswith(linear)}
    other, is_first = x + rng.normal(size=(4, 3)), np.array([1, 0, 1, 0])[:, None]
    corners = [x, other, np.where(is_first, x, other), np.where(is_first, other, x)]
    logs = [jax.jit(as_log_abs(model))(params, corner) for corner in corners]
    assert abs(logs[0] - logs[2]) > 0.01
    assert abs(logs[0] + logs[1] - logs[2] - logs[3]) < 1e-4


@pytest.mark.parametrize("ion", ["Be+3", "Ne+9"])
def test_the_shell_network_starts_a_bare_core_with_a_flat_local_energy(ion):
    molecule = read_molecule(ion)
    charge = molecule.charges[0]

    def exact(x):
        return jnp.exp(-charge * jnp.linalg.norm(x, axis=-1, keepdims=True)) * charge**1.5

    model, params = started(molecule, exact, 1, float(charge))
    params["term_up"] = jax.tree.map(np.zeros_like, params["term_up"])
    derivatives = jax.jit(Psi(Ansatz(model, molecule, True), params).derivatives)
    for r in np.array([1e-3, 0.05, 0.2, 0.5, 1, 2]) / charge:
        gradient, laplacian = derivatives(np.array([[0, 0, r]]))
        energy = -(laplacian + np.sum(gradient**2)) / 2 - charge / r
        assert energy == pytest.approx(-(charge**2) / 2, rel=0.01)


@pytest.mark.parametrize("ion", ["Ar+17", "Kr+35"])
def test_a_heavy_core_is_fitted_under_a_neutral_atom_s_wide_tail(ion):
    molecule = read_molecule(ion)
    charge = molecule.charges[0]

    def exact(x):
        return jnp.exp(-charge * jnp.linalg.norm(x, axis=-1, keepdims=True)) * charge**1.5

    model, params = started(molecule, exact, 1, 1.0)
    orbital = jax.jit(lambda x: model.apply({"params": params}, x, method="orbitals"))
    for r in np.array([0.1, 1, 2, 4, 20]) / charge:
        x = np.array([[0, 0, r]])
        assert orbital(x).item() == pytest.approx(exact(x).item(), abs=0.01 * charge**1.5)
    assert abs(orbital(np.array([[0, 0, 1.0]])).item()) < 0.03  # and none of it is in the valence


def test_a_triplet_start_makes_the_mirror_images_odd():
    molecule = read_molecule("H2")

    def triplet(x):
        near = jnp.exp(-jnp.linalg.norm(x[:, None] - molecule.positions, axis=-1))
        return jnp.stack([near * np.eye(2), near[:, ::-1] * np.diag([1, -1])])

    assert started(molecule, triplet, 4)[1]["parity"] == -1


def test_a_subclass_that_changes_psi_does_not_inherit_the_updates():
    class Tilted(OrbitalNet):
        def __call__(self, positions):
            sign, log_abs = super().__call__(positions)
            return sign, log_abs + positions.sum()

    psi, positions = small_psi("H")
    tilted = Psi(Ansatz(Tilted(psi.ansatz.nuclei, 2, 4), psi.ansatz.nuclei, True), psi.params)

    @jax.jit
    def ratios(x):
        return [each.moved(each.cache(x), 0, x[0] + 0.1)[0] for each in (psi, tilted)]

    plain, changed = ratios(positions)
    assert np.isclose(changed / plain, np.exp(0.3))
    assert jax.eval_shape(psi.cache, positions).kept is not None


def test_a_subclass_whose_updates_miss_its_change_is_refused():
    class Louder(OrbitalNet):
        def heard(self, positions):
            state = super().heard(positions)
            return state._replace(messages=2 * state.messages)

    class Renamed(OrbitalNet):
        pass

    class ByFullPasses(Louder):
        moved = None

    def request(kind):
        vmcspring.register_model("subclass")(kind)
        sizes = {"name": "subclass", "width": 4, "determinants": 2}
        return prepare({"system": {"molecule": "H2"}, "model": sizes}, print)

    with pytest.raises(vmcspring.InputError, match="another psi"):
        request(Louder)
    assert request(Renamed).settings.recipe == request(ByFullPasses).settings.recipe == "default"
