"""The estimate of memory, against what XLA allocates."""

import pytest

from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.parallel.layout import Layout
from vmcspring.phases import OptimizationPhase
from vmcspring.phases.compilation import steps
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.workflow.resources import memory

GAS = {"system.molecule": "electron_gas", "system.rs": 5}
MOLECULE = {"system.molecule": "H2O", "model.layers": 1}
SLOW = pytest.mark.slow


def sized(changes):
    settings = resolve(override({}, changes))[0]
    return settings, Footprint.of(settings)


@pytest.mark.parametrize(
    "changes",
    [
        GAS | {"system.electrons": 14},
        MOLECULE | {"model.name": "orbitalnet", "system.ecp": "ccecp"},
        pytest.param(GAS | {"system.electrons": 54}, marks=SLOW),
        *(
            pytest.param({"system.molecule": "H2O", "model.name": name}, marks=SLOW)
            for name in ("ferminet", "psiformer", "corenet", "orbitalnet")
        ),
        pytest.param(
            {"system.molecule": "H2O", "model.name": "valencenet", "system.ecp": "ccecp"},
            marks=SLOW,
        ),
    ],
    ids=lambda changes: changes.get("model.name", "cell"),
)
def test_the_formulas_are_within_a_factor_of_two_of_the_compiler(changes):
    settings, footprint = sized(changes)
    layout = Layout.over(chunk=10**4, laplacian_chunk=10**4)  # all walkers at once, as on a GPU
    phase = OptimizationPhase("train", SharedSteps(settings, layout, footprint.params))
    held = max(step.memory for step in (phase.measure, phase.update))
    assert 0.5 < memory.device_bytes(settings, footprint, layout, "train") / held < 2


def test_large_cells_fit_a_laptop_and_fill_a_gpu_without_compiling(monkeypatch, use_devices):
    monkeypatch.delattr(steps.Step, "memory")
    use_devices(1)
    monkeypatch.setattr(memory.jax, "local_device_count", lambda: 1)
    settings, footprint = sized(GAS | {"system.electrons": 162, "compute.memory_gb": 2})
    assert 1.5e9 / 2 < memory.plan(settings, footprint)[1] < 1.5e9 * 2  # a run's measured peak

    settings, footprint = sized(GAS | {"system.electrons": 54})
    assert memory.chunk_sizes(settings, footprint, "gpu", 60e9)["laplacian_chunk"] > 512


def test_the_compiler_overrules_a_formula_that_would_refuse_a_run(monkeypatch):
    changes = {"system.molecule": "He", "model.width": 4, "compute.memory_gb": 2}
    changes |= {"pretrain.iterations": 0, "train.iterations": 0, "preliminary.iterations": 0}
    settings, footprint = sized(changes | {"inference.iterations": 1})
    usual = memory.plan(settings, footprint)[1]
    monkeypatch.setattr(memory, "LIVE_JETS", 1e9)
    assert memory.plan(settings, footprint)[1] == pytest.approx(usual, rel=0.01)


def test_a_gram_matrix_that_cannot_fit_is_refused_without_compiling(monkeypatch):
    monkeypatch.delattr(steps.Step, "memory")
    settings, footprint = sized({"system.molecule": "He", "train.walkers": 10**6})
    with pytest.raises(memory.TooLarge, match=r"train phase.*train\.walkers") as refusal:
        memory.plan(settings, footprint)
    assert refusal.value.needed > 4 * 10**12  # the matrix alone, in float32
