"""Released import paths of modules that have moved. An old path gives the new module itself."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "vmcspring.cli.heap": "vmcspring.backend.heap",
    "vmcspring.phases.engine": "vmcspring.phases.shared_steps",
    "vmcspring.phases.job": "vmcspring.phases.request",
    "vmcspring.phases.planning": "vmcspring.phases.memory",
    "vmcspring.phases.workflow": "vmcspring.phases.sequence",
    "vmcspring.physics.ferminet_laplacian": "vmcspring.legacy.ferminet_laplacian",
    "vmcspring.physics.hamiltonian": "vmcspring.legacy.hamiltonian",
    "vmcspring.physics.jets": "vmcspring.legacy.jets",
    "vmcspring.physics.observables": "vmcspring.legacy.observables",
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
# The names that an old path had and its new module lacks, and where in the package they are now.
RENAMED = {
    "vmcspring.phases.engine": {"Engine": "phases.shared_steps.SharedSteps"},
    "vmcspring.phases.job": {
        "Job": "phases.request.Request",
        "check_folder": "phases.continuity.check_folder",
        "with_folders_defaults": "legacy.job.with_folders_defaults",
    },
    "vmcspring.phases.planning": {"expected_seconds": "phases.duration.expected_seconds"},
    "vmcspring.phases.workflow": {"Workflow": "phases.sequence.PhaseSequence"},
    "vmcspring.sampling.metropolis": {
        "FARTHEST_SCALED": "sampling.gaussian.FARTHEST_SCALED",
        "TARGET_ACCEPTANCE": "sampling.gaussian.TARGET_ACCEPTANCE",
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
        for old, path in RENAMED.get(placeholder.__name__, {}).items():
            home, _, name = f"vmcspring.{path}".rpartition(".")
            setattr(module, old, getattr(importlib.import_module(home), name))
        # An import returns whatever it finds in sys.modules afterwards.
        sys.modules[placeholder.__name__] = module


def install() -> None:
    """Let `import` find the old paths. It changes how no other module is found."""
    if not any(isinstance(finder, _OldPaths) for finder in sys.meta_path):
        sys.meta_path.insert(0, _OldPaths())


def old_submodules(package: str) -> Callable[[str], ModuleType]:
    """Return a `__getattr__` for a package, so that `package.old` needs no import of its own."""

    def find(name: str) -> ModuleType:
        if f"{package}.{name}" not in MOVED:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return find
