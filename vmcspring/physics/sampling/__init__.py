"""Markov chains whose walkers are distributed as |psi|^2. See `base.Move`."""

from vmcspring.physics.sampling.base import MOVES, Attempt, Move, Site, register_move
from vmcspring.physics.sampling.moves import Gaussian, Jump, Langevin
from vmcspring.physics.sampling.sampler import Chain, Sampler
from vmcspring.physics.sampling.start import initial_step_width, initial_walkers, resize_walkers

__all__ = [
    "MOVES",
    "Attempt",
    "Chain",
    "Gaussian",
    "Jump",
    "Langevin",
    "Move",
    "Sampler",
    "Site",
    "initial_step_width",
    "initial_walkers",
    "register_move",
    "resize_walkers",
]
