"""Pretraining, optimization, inference and DMC, and the loop that runs them. See `base.Phase`."""

from vmcspring.config.components import PHASE_KINDS
from vmcspring.phases.base import Phase, register_phase
from vmcspring.phases.diffusion import DiffusionPhase
from vmcspring.phases.inference import InferencePhase
from vmcspring.phases.optimization import OptimizationPhase, TrainingPhase
from vmcspring.phases.pretraining import PretrainingPhase
from vmcspring.phases.state import State

__all__ = [
    "PHASE_KINDS",
    "DiffusionPhase",
    "InferencePhase",
    "OptimizationPhase",
    "Phase",
    "PretrainingPhase",
    "State",
    "TrainingPhase",
    "register_phase",
]
