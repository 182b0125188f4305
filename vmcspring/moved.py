"""Where released modules and names have gone. An old path gives the new module itself."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "vmcspring.cli.heap": "vmcspring.backend.heap",
    "vmcspring.phases.compilation": "vmcspring.compilation.steps",
    "vmcspring.phases.conclusion": "vmcspring.legacy.job",
    "vmcspring.phases.engine": "vmcspring.compilation.shared_steps",
    "vmcspring.phases.job": "vmcspring.workflow.request",
    "vmcspring.phases.planning": "vmcspring.resources.memory",
    "vmcspring.phases.recording": "vmcspring.workflow.recording",
    "vmcspring.phases.reporter": "vmcspring.workflow.reporter",
    "vmcspring.phases.signals": "vmcspring.workflow.signals",
    "vmcspring.phases.workflow": "vmcspring.workflow.sequence",
    "vmcspring.physics": "vmcspring.legacy",
    "vmcspring.physics.clipping": "vmcspring.statistics.clipping",
    "vmcspring.physics.ferminet_laplacian": "vmcspring.legacy.ferminet_laplacian",
    "vmcspring.physics.hamiltonian": "vmcspring.legacy.hamiltonian",
    "vmcspring.physics.hartree_fock": "vmcspring.mean_field.hartree_fock",
    "vmcspring.physics.jets": "vmcspring.legacy.jets",
    "vmcspring.physics.observables": "vmcspring.legacy.observables",
    "vmcspring.physics.statistics": "vmcspring.statistics.estimates",
    "vmcspring.runtime": "vmcspring.backend.process",
    "vmcspring.sampling.metropolis": "vmcspring.sampling.sampler",
    "vmcspring.systems.ase_formats": "vmcspring.systems.readers.formats",
    "vmcspring.systems.comment": "vmcspring.systems.readers.comment",
    "vmcspring.systems.extended_xyz": "vmcspring.systems.readers.extended_xyz",
    "vmcspring.systems.files": "vmcspring.systems.readers.files",
    "vmcspring.systems.inline": "vmcspring.systems.readers.inline",
    "vmcspring.systems.objects": "vmcspring.systems.readers.objects",
    "vmcspring.systems.rows": "vmcspring.systems.readers.rows",
    "vmcspring.systems.text": "vmcspring.systems.readers.text",
    "vmcspring.systems.xyz": "vmcspring.systems.readers.xyz",
    "vmcspring.systems.zmatrix": "vmcspring.systems.readers.zmatrix",
}
# The names that a module had and now lacks, and where in the package they are now.
RENAMED = {
    "vmcspring.config.defaults": {
        "DEFAULT_MODEL": "legacy.defaults.DEFAULT_MODEL",
        "LARGER_NETWORK_EFFORT": "config.recipes.LARGER_NETWORK_EFFORT",
        "PRELIMINARY_ITERATIONS": "config.recipes.PRELIMINARY_ITERATIONS",
        "sized_defaults": "legacy.defaults.sized_defaults",
        "sized_model": "legacy.defaults.sized_model",
        "sized_optimizer": "legacy.defaults.sized_optimizer",
        "stiffness_of": "config.recipes.stiffness_of",
    },
    "vmcspring.optimizers.kfac": {
        "curvature_estimator": "optimizers.kfac_jax.curvature_estimator",
        "dense_patterns": "optimizers.kfac_jax.dense_patterns",
    },
    "vmcspring.phases.engine": {"Engine": "compilation.shared_steps.SharedSteps"},
    "vmcspring.phases.job": {
        "Job": "workflow.request.Request",
        "check_folder": "workflow.resuming.check_folder",
        "with_folders_defaults": "legacy.job.with_folders_defaults",
    },
    "vmcspring.phases.planning": {"expected_seconds": "resources.duration.expected_seconds"},
    "vmcspring.phases.workflow": {
        "KINDS": "legacy.job.KINDS",
        "TIMED_ITERATIONS": "resources.duration.TIMED_ITERATIONS",
        "Workflow": "workflow.sequence.PhaseSequence",
    },
    "vmcspring.sampling.metropolis": {
        "FARTHEST_SCALED": "sampling.moves.FARTHEST_SCALED",
        "TARGET_ACCEPTANCE": "sampling.moves.TARGET_ACCEPTANCE",
    },
}


class _OldPaths:
    """A finder and loader for the paths in MOVED. Nothing is imported until one is asked for."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        # importlib.abc.Loader would add only a slow import.
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        module = importlib.import_module(MOVED[placeholder.__name__])
        for name in RENAMED.get(placeholder.__name__, {}):
            setattr(module, name, old_names(placeholder.__name__)(name))
        # An import returns whatever it finds in sys.modules afterwards.
        sys.modules[placeholder.__name__] = module


def install() -> None:
    """Let `import` find the old paths. It changes how no other module is found."""
    if not any(isinstance(finder, _OldPaths) for finder in sys.meta_path):
        sys.meta_path.insert(0, _OldPaths())


def old_names(module: str) -> Callable[[str], Any]:
    """Return a `__getattr__` for a module, which finds the names and submodules that it had."""

    def find(name: str) -> Any:
        if f"{module}.{name}" in MOVED:
            return importlib.import_module(f"{module}.{name}")
        if name not in RENAMED.get(module, {}):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, new = f"vmcspring.{RENAMED[module][name]}".rpartition(".")
        return getattr(importlib.import_module(home), new)

    return find
