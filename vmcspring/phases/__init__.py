"""Pretraining, optimization and inference, and the one loop that runs them. See `base.Phase`."""

from vmcspring.config.components import PHASE_KINDS
from vmcspring.moved import old_names
from vmcspring.phases.base import Phase, register_phase
from vmcspring.phases.inference import InferencePhase
from vmcspring.phases.optimization import OptimizationPhase, TrainingPhase
from vmcspring.phases.pretraining import PretrainingPhase
from vmcspring.phases.state import State

__all__ = [
    "PHASE_KINDS",
    "InferencePhase",
    "OptimizationPhase",
    "Phase",
    "PretrainingPhase",
    "State",
    "TrainingPhase",
    "register_phase",
]

__getattr__ = old_names(__name__)
