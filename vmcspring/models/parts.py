"""The parts that a determinant network is composed of, so that one can be swapped."""

from collections.abc import Callable
from typing import NamedTuple

import flax.linen as nn
import jax
import numpy as np

from vmcspring import jets
from vmcspring.array_types import Params
from vmcspring.jets import Tensor
from vmcspring.models.geometry import spin_blocks
from vmcspring.systems import Molecule

Matrices = Callable[[jax.Array], jax.Array]  # positions[n, 3] -> [..., electron, orbital]


class Streams(NamedTuple):
    """Features that permute along with electrons of like spin."""

    one: Tensor  # of each electron, [n, F]
    two: Tensor = None  # of each pair, [n, n, G], if the network has pair features


class OrbitalHead(nn.Module):
    """(features[n, F], positions[n, 3]) -> each electron's orbitals [n, determinants * n]."""

    molecule: Molecule
    determinants: int

    @nn.nowrap
    def from_mean_field(self, params: Params, target: Matrices, decay: Matrices) -> Params:
        """Return `params`, changed so that this head times `decay` approximates `target`."""
        return params


class Decay(nn.Module):
    """An envelope: positions[n, 3] -> what multiplies the orbitals, [n, determinants * n]."""

    molecule: Molecule
    determinants: int

    def log_lift(self, positions: jax.Array) -> jax.Array | float:
        """The log of any factor that this envelope puts into psi against underflow."""
        return 0.0

    @nn.nowrap
    def with_decay_rates(self, params: Params, rates: np.ndarray) -> Params:
        """Return `params`, changed so that orbital j falls off as exp(-rates[j] r)."""
        return params


class Parts(NamedTuple):
    """psi = exp(jastrow + cusps) sum_k det(head envelope)[k], on the streams backbone(inputs).

    All parts share one level of the parameter tree, so their layers' names must all differ.
    """

    head: OrbitalHead
    envelope: Decay
    inputs: Callable[[Tensor], Streams] | None = None  # of positions[n, 3]
    backbone: Callable[[Streams], Streams] | None = None
    jastrow: Callable[[Streams], Tensor] | None = None  # a scalar


def by_spin(molecule: Molecule, layers: dict[str, jets.Dense], inputs: Tensor) -> Tensor:
    """Apply to each electron's row of inputs[n, F] the layer of its spin."""
    blocks = spin_blocks(molecule).items()
    return jets.by_rows([(rows, layers[spin]) for spin, rows in blocks], inputs)
