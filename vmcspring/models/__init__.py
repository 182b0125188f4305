"""Wavefunctions: Flax modules from positions[n, 3] to (sign, log|psi|)."""

from vmcspring.models.ansatz import Ansatz, Nuclei, Psi
from vmcspring.models.base import MODELS, as_log_abs, as_log_psi, init_params, register_model
from vmcspring.models.corenet import CoreNet
from vmcspring.models.determinants import DeterminantNetwork
from vmcspring.models.ferminet import FermiNet
from vmcspring.models.former import CellNet, MessageNet, ShellNet
from vmcspring.models.orbitalnet import OrbitalNet
from vmcspring.models.parts import Decay, OrbitalHead, Parts, Streams
from vmcspring.models.psiformer import Psiformer
from vmcspring.models.updates import Cache
from vmcspring.models.valencenet import ValenceNet

__all__ = [
    "MODELS",
    "Ansatz",
    "Cache",
    "CellNet",
    "CoreNet",
    "Decay",
    "DeterminantNetwork",
    "FermiNet",
    "MessageNet",
    "Nuclei",
    "OrbitalHead",
    "OrbitalNet",
    "Parts",
    "Psi",
    "Psiformer",
    "ShellNet",
    "Streams",
    "ValenceNet",
    "as_log_abs",
    "as_log_psi",
    "init_params",
    "register_model",
]
