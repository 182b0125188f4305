"""What a GPU would be asked to do, read from the traced steps. No GPU is needed."""

import jax
import numpy as np
import pytest
from jax.lax import DotAlgorithmPreset, Precision

from tests.support import small_system, tiny
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.optimizers import Jacobian
from vmcspring.parallel.backend import process, xla
from vmcspring.parallel.backend.products import KERNELS, Products
from vmcspring.parallel.layout import Layout
from vmcspring.phases import PHASE_KINDS
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.workflow.resources.memory import products_of

FAST = {
    "compute.sampling_products": "tf32x3",
    "compute.laplacian_products": "bf16x6",
    "compute.gram_products": "tf32",
}
FULL = (Precision.HIGHEST, Precision.HIGHEST)


def equations(program):
    for equation in program.eqns:
        yield equation
        for value in jax.tree.leaves(equation.params):
            if hasattr(value, "eqns"):
                yield from equations(value)


def precisions(step):
    found = equations(step.program)
    return {each.params["precision"] for each in found if each.primitive is jax.lax.dot_general_p}


def test_only_training_takes_the_faster_products_and_its_update_never_branches(
    tmp_path, monkeypatch
):
    settings = resolve(tiny(tmp_path, FAST | {"train.optimizer": "spring"}))[0]
    monkeypatch.setattr(Layout, "platform", "gpu")
    with process.numerics("float32"):
        layout = Layout.over(products=products_of(settings, "gpu"))
        shared = SharedSteps(settings, layout, Footprint.of(settings).params)
        train, inference = (PHASE_KINDS.get(name)(name, shared) for name in ("train", "inference"))
        assert precisions(train.sampler) == {DotAlgorithmPreset.TF32_TF32_F32_X3}
        # JAX keeps the products inside its own matrix inverse at full precision.
        assert precisions(train.measure) - {FULL} == {DotAlgorithmPreset.BF16_BF16_F32_X6}
        assert precisions(train.update) == {DotAlgorithmPreset.TF32_TF32_F32, FULL}
        assert precisions(inference.sampler) == precisions(inference.measure) == {FULL}
        names = {
            equation.primitive.name
            for equation in equations(train.update.program)
            if not equation.params.get("branches_platforms")  # which are chosen while compiling
        }
    assert "cholesky" in names and not names & {"cond", "while"}


@pytest.mark.parametrize(
    ("changes", "platform"),
    [
        ({}, "gpu"),
        (FAST, "cpu"),
        (FAST | {"dtype": "float64"}, "gpu"),
        (
            FAST
            | {"system.molecule": "electron_gas", "system.electrons": 2, "system.rs": 1}
            | {"system.twist": [0.1, 0.2, 0.3]},
            "gpu",
        ),
    ],
)
def test_full_precision_is_the_default_and_stays_where_tensor_cores_cannot_serve(changes, platform):
    assert products_of(resolve(override({}, changes))[0], platform) == Products()


def test_one_pass_of_tf32_rounds_the_jacobian_itself_to_11_bits():
    _, log_abs, params, positions = small_system()
    weights = np.full(len(positions), 1 / len(positions), np.float32)

    def gradients(arithmetic):
        layout = Layout.over(jax.devices()[:1], products=Products(gram=arithmetic))
        plain = layout.jit(lambda p, x: Jacobian.of(log_abs, p, x, weights, layout).plain)
        return np.asarray(plain(params, positions), np.float32)

    rounded = gradients("tf32")
    assert not np.any(rounded.view(np.uint32) % 2**13)
    np.testing.assert_allclose(rounded, gradients("float32"), rtol=2**-10, atol=1e-6)


@pytest.mark.parametrize("kernels", KERNELS)
def test_xla_knows_the_options_that_choose_kernels(kernels):
    assert xla.gpu_options(kernels) == KERNELS[kernels]
