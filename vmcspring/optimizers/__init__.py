"""Optimizers: dataclasses of options with `init` and `update`. See `base.Optimizer`."""

from vmcspring.optimizers.adam import Adam
from vmcspring.optimizers.base import OPTIMIZERS, Batch, Optimizer, register_optimizer
from vmcspring.optimizers.implicit_spring import ImplicitMarch, ImplicitSpring
from vmcspring.optimizers.jacobian import Jacobian
from vmcspring.optimizers.kfac import Kfac
from vmcspring.optimizers.kfac_jax import KfacJax
from vmcspring.optimizers.march import March
from vmcspring.optimizers.minsr import MinSR
from vmcspring.optimizers.minsr_momentum import MinSRMomentum
from vmcspring.optimizers.solver import solve_damped
from vmcspring.optimizers.spring import Spring
from vmcspring.optimizers.steps import constrained_step, decayed
from vmcspring.optimizers.transformation import spring_transformation

__all__ = [
    "OPTIMIZERS",
    "Adam",
    "Batch",
    "ImplicitMarch",
    "ImplicitSpring",
    "Jacobian",
    "Kfac",
    "KfacJax",
    "March",
    "MinSR",
    "MinSRMomentum",
    "Optimizer",
    "Spring",
    "constrained_step",
    "decayed",
    "register_optimizer",
    "solve_damped",
    "spring_transformation",
]
