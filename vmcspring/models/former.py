"""Three special cases of `OrbitalNet`, whose names stored runs and users' programs have."""

import dataclasses

import flax.linen as nn
import jax

from vmcspring.models.atomic_basis import AtomicBasis
from vmcspring.models.base import register_model
from vmcspring.models.orbitalnet import OrbitalNet


@register_model("shellnet")
class ShellNet(OrbitalNet):
    """`OrbitalNet` with one-electron networks as wide as its messages, and no diffuse functions."""

    @property
    def own_width(self) -> int:
        return self.width

    @nn.nowrap
    def basis(self, kappa: jax.Array) -> AtomicBasis:
        return dataclasses.replace(super().basis(kappa), diffuse_rates=())


@register_model("messagenet")
class MessageNet(ShellNet):
    """`ShellNet` without what resolves an inner shell."""

    resolves_shells = False


@register_model("cellnet")
class CellNet(MessageNet):
    """`MessageNet` with two determinants."""

    determinants: int = 2
