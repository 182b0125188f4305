"""Ground states of atoms and molecules by neural-network variational Monte Carlo."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vmcspring.api import run, run_dmc, run_inference
    from vmcspring.config import default_config, preset
    from vmcspring.errors import InputError
    from vmcspring.exporting import export_run
    from vmcspring.hamiltonian import register_term
    from vmcspring.models import register_model
    from vmcspring.observables import register_observable
    from vmcspring.optimizers import register_optimizer, spring_transformation
    from vmcspring.penalties import register_penalty
    from vmcspring.phases import register_phase
    from vmcspring.reactions.runner import run_reaction
    from vmcspring.sampling import register_move
    from vmcspring.scans.runner import run_scan
    from vmcspring.storage import Result
    from vmcspring.storage.status import read_status
    from vmcspring.systems import Molecule, read_molecule
    from vmcspring.twisting.runner import run_twists
    from vmcspring.wavefunction import Wavefunction, load

__version__ = "0.2.0"

__all__ = [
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
    "run_dmc",
    "run_inference",
    "run_reaction",
    "run_scan",
    "run_twists",
    "spring_transformation",
]

# Names are imported on first use, so that --help does not wait for JAX.
_HOMES = {
    "InputError": "errors",
    "Molecule": "systems",
    "Result": "storage",
    "Wavefunction": "wavefunction",
    "default_config": "config",
    "export_run": "exporting",
    "load": "wavefunction",
    "preset": "config",
    "read_molecule": "systems",
    "read_status": "storage.status",
    "register_model": "models",
    "register_move": "sampling",
    "register_observable": "observables",
    "register_optimizer": "optimizers",
    "register_penalty": "penalties",
    "register_phase": "phases",
    "register_term": "hamiltonian",
    "run": "api",
    "run_dmc": "api",
    "run_inference": "api",
    "run_reaction": "reactions.runner",
    "run_scan": "scans.runner",
    "run_twists": "twisting.runner",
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
