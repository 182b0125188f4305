"""Layers that act on plain arrays and on jets alike.

A network written with these, and with the operators of an array, is its own forward Laplacian:
called on `Jet.of_positions(x)`, it returns log|psi| with its gradient and Laplacian.
"""

from vmcspring.jets.determinants import log_sum_determinants, with_phase
from vmcspring.jets.electrons import (
    by_rows,
    convolve,
    differences,
    for_pairs,
    mean_over,
    weighted_sum,
)
from vmcspring.jets.jet import Jet, Tensor, value_of
from vmcspring.jets.layers import Dense, components, concatenate, elementwise, linear, tanh

__all__ = [
    "Dense",
    "Jet",
    "Tensor",
    "by_rows",
    "components",
    "concatenate",
    "convolve",
    "differences",
    "elementwise",
    "for_pairs",
    "linear",
    "log_sum_determinants",
    "mean_over",
    "tanh",
    "value_of",
    "weighted_sum",
    "with_phase",
]
