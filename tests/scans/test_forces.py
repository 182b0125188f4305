import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vmcspring
from tests.scans.trial import config, lcao_slope
from vmcspring import jets
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.jets.splitting import splitting_determinants
from vmcspring.models.derivatives import general_derivatives
from vmcspring.phases.verdict import Evidence
from vmcspring.phases.verdict.chains import non_finite_observables
from vmcspring.phases.verdict.energy import forces_unbalanced
from vmcspring.physics.observables.forces import node_weight
from vmcspring.physics.observables.nuclear_motion import internal_projector, warp_weights, warped
from vmcspring.statistics.estimates import estimate


def run(workdir, **changes):
    return vmcspring.run(override({}, config(workdir, **changes)), quiet=True)


def test_the_force_of_a_function_with_a_node_is_its_energys_slope_along_a_tilted_bond(tmp_path):
    axis = np.array([1, 2, 2]) / 3
    molecule = "H 1 1 1; H 2 3 3"
    result = run(tmp_path, molecule=molecule, model__options__parity=-1)
    forces = result.observables["forces"]
    value, error = np.array(forces["value"]), np.array(forces["error"])
    assert error.max() < 5e-4
    assert np.all(np.abs(value[0] - lcao_slope(3, parity=-1) * axis) < 4 * error[0])
    np.testing.assert_allclose(value.sum(axis=0), 0, atol=1e-6)
    np.testing.assert_allclose(np.diag(forces["covariance"]), error.ravel() ** 2)
    assert "forces_unbalanced" not in [warning["code"] for warning in result.warnings]


@pytest.mark.parametrize("reads", ["numpy", "nothing"])
def test_a_model_that_stays_behind_is_refused_before_anything_is_written(tmp_path, reads):
    with pytest.raises(vmcspring.InputError, match="follows the nuclei, and Lcao does not"):
        run(tmp_path / "run", model__options__reads=reads)
    assert not (tmp_path / "run").exists()


def test_the_node_weight_keeps_the_mean_and_vanishes_at_the_node():
    x = np.linspace(0, 2, 20_001)
    weight = np.asarray(node_weight(jnp.asarray(x)))
    assert np.trapezoid(weight, x) == pytest.approx(2, abs=1e-5)
    assert weight[10] == pytest.approx(9 * x[10] ** 2, rel=1e-3)


@pytest.mark.parametrize("by", ["jets", "folx"])
def test_the_node_of_one_determinant_costs_the_laplacians_derivative_no_precision(by):
    def log_abs(_, x):  # the first determinant vanishes where two electrons have one z
        pair = jets.tanh(x * np.float32([0.3, 0.5, 0.7]))
        z, y = ((pair * axis).sum(-1, keepdims=True) for axis in np.eye(3, dtype="f4")[[2, 1]])
        rows = jets.concatenate([z * z + 1, z, y * z + 2, y])
        return jets.log_sum_determinants(rows.reshape(2, 2, 2).swapaxes(0, 1))[1]

    def exact(_, x):
        _, y, z = jnp.tanh(x * np.float32([0.3, 0.5, 0.7])).T
        first, second = z * z + 1, y * z + 2
        return jnp.log(
            jnp.abs(
                first @ (z[::-1] * np.float32([1, -1])) + second @ (y[::-1] * np.float32([1, -1]))
            )
        )

    def laplacian(x):
        with splitting_determinants():
            if by == "folx":
                return general_derivatives(log_abs)(None, x)[1]
            return log_abs(None, jets.Jet.of_positions(x)).laplacian[0]

    def expected(x):
        return jnp.trace(jax.hessian(exact, 1)(None, x).reshape(6, 6))

    x = np.float32([[0.1, 0.9, 0.5], [0.4, -0.6, 0.50001]])
    found, wanted = (jax.jit(jax.grad(function))(x) for function in (laplacian, expected))
    np.testing.assert_allclose(found, wanted, atol=1e-4)


def test_electrons_move_with_the_nucleus_that_they_are_at():
    old, new = np.array([[0.0, 0, 0], [0, 0, 3]]), np.array([[0.0, 1, 0], [0, 0, 4]])
    electrons = np.array([[0, 0, 0], [0, 0, 3.01], [5, 0, 1.5]])
    expected = [[0, 1, 0], [0, 0, 4.01], [5, 0.5, 2]]
    np.testing.assert_allclose(warped(electrons, old, new), expected, atol=1e-6)
    assert np.isfinite(jax.jacfwd(warp_weights)(electrons[0], old)).all()


@pytest.mark.parametrize(
    ("nuclei", "modes"), [(np.eye(1, 3), 0), (np.eye(2, 3), 1), (np.eye(3), 3)]
)
def test_only_internal_forces_pass_the_projector(nuclei, modes):
    projector = internal_projector(nuclei)
    forces = (projector @ np.random.default_rng(0).normal(size=nuclei.size)).reshape(-1, 3)
    assert np.trace(projector) == pytest.approx(modes)
    np.testing.assert_allclose([forces.sum(0), np.cross(nuclei, forces).sum(0)], 0, atol=1e-12)


@pytest.mark.parametrize(("sideways", "is_warned"), [(1e-3, False), (1e-2, True)])
def test_a_torque_draws_a_warning(sideways, is_warned):
    value = [[sideways, 0, 0.1], [-sideways, 0, -0.1]]
    forces = {"value": value, "covariance": 1e-8 * np.eye(6)}
    settings = resolve({"system.molecule": "H2"})[0]
    evidence = Evidence(settings, None, None, None, None, None, {"forces": forces})
    assert bool(forces_unbalanced(evidence)) == is_warned


def test_samples_that_the_observables_lose_draw_a_warning():
    samples = np.random.default_rng(0).normal(size=(100, 100))
    whole = Evidence(None, estimate(samples), samples, None, None, None, observed=samples.size)
    assert non_finite_observables(whole) is None
    assert "In 50 samples" in non_finite_observables(dataclasses.replace(whole, observed=9950))
