"""Ground states of atoms and molecules by neural-network variational Monte Carlo."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vmcspring.campaigns.batch import run_batch
    from vmcspring.campaigns.executors import Execution
    from vmcspring.campaigns.reactions.runner import run_reaction
    from vmcspring.campaigns.scans.runner import run_scan
    from vmcspring.campaigns.twists.runner import run_twists
    from vmcspring.config import default_config, preset
    from vmcspring.errors import InputError
    from vmcspring.models import register_model
    from vmcspring.optimizers import register_optimizer, spring_transformation
    from vmcspring.phases import register_phase
    from vmcspring.physics.hamiltonian import register_term
    from vmcspring.physics.observables import register_observable
    from vmcspring.physics.penalties import register_penalty
    from vmcspring.physics.sampling import register_move
    from vmcspring.storage import Result
    from vmcspring.storage.status import read_status
    from vmcspring.systems import Molecule, read_molecule
    from vmcspring.workflow.api import run, run_dmc, run_inference
    from vmcspring.workflow.exporting import export_run
    from vmcspring.workflow.wavefunction import Wavefunction, load

__version__ = "0.2.0"

__all__ = [
    "Execution",
    "InputError",
    "Molecule",
    "Result",
    "Wavefunction",
    "default_config",
    "export_run",
    "load",
    "preset",
    "read_molecule",
    "read_status",
    "register_model",
    "register_move",
    "register_observable",
    "register_optimizer",
    "register_penalty",
    "register_phase",
    "register_term",
    "run",
    "run_batch",
    "run_dmc",
    "run_inference",
    "run_reaction",
    "run_scan",
    "run_twists",
    "spring_transformation",
]

# Names are imported on first use, so that --help does not wait for JAX.
_HOMES = {
    "Execution": "campaigns.executors",
    "InputError": "errors",
    "Molecule": "systems",
    "Result": "storage",
    "Wavefunction": "workflow.wavefunction",
    "default_config": "config",
    "export_run": "workflow.exporting",
    "load": "workflow.wavefunction",
    "preset": "config",
    "read_molecule": "systems",
    "read_status": "storage.status",
    "register_model": "models",
    "register_move": "physics.sampling",
    "register_observable": "physics.observables",
    "register_optimizer": "optimizers",
    "register_penalty": "physics.penalties",
    "register_phase": "phases",
    "register_term": "physics.hamiltonian",
    "run": "workflow.api",
    "run_batch": "campaigns.batch",
    "run_dmc": "workflow.api",
    "run_inference": "workflow.api",
    "run_reaction": "campaigns.reactions.runner",
    "run_scan": "campaigns.scans.runner",
    "run_twists": "campaigns.twists.runner",
    "spring_transformation": "optimizers",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"vmcspring.{_HOMES[name]}"), name)
    if not name.startswith("_") and importlib.util.find_spec(f"vmcspring.{name}"):
        return importlib.import_module(f"vmcspring.{name}")  # as in vmcspring.models.Cache
    raise AttributeError(f"module 'vmcspring' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
