"""`Ansatz`, a network at one geometry, and `Psi`, an ansatz together with its parameters.

The nuclear positions are traced by JAX, so that one compiled program serves every geometry.
"""

import dataclasses
import warnings
from typing import Any, NoReturn

import flax.linen as nn
import jax

from vmcspring.array_types import Params
from vmcspring.models.base import MODELS, as_log_psi
from vmcspring.models.derivatives import fastest_derivatives
from vmcspring.models.updates import Cache, Updates, fastest_updates
from vmcspring.systems import Molecule


class Nuclei(Molecule):
    """A molecule whose `positions` [nuclei, 3] are an array that JAX may trace and differentiate.

    Its `charges`, symbols and counts of electrons stay plain numbers.
    """

    def __init__(self, molecule: Molecule, positions: jax.Array) -> None:
        vars(self).update(vars(molecule), _positions=positions)

    @property
    def positions(self) -> Any:
        return vars(self)["_positions"]

    @property
    def positions_bohr(self) -> NoReturn:
        raise TypeError("These nuclei move, so only `positions` says where they are.")

    __eq__, __hash__, __repr__ = object.__eq__, object.__hash__, object.__repr__


@dataclasses.dataclass(frozen=True)
class Ansatz:
    """Functions of the parameters and of one configuration, positions[n, 3] in bohr."""

    model: nn.Module
    nuclei: Molecule
    follows_nuclei: bool  # else the model stays at the geometry that it was built for

    @classmethod
    def of(cls, model: nn.Module, molecule: Molecule, params: Params) -> "Ansatz":
        """The model at the molecule's geometry. Of `params`, only the shapes are read.

        If the model does not declare `follows_nuclei`, a trial trace finds out whether it accepts
        traced nuclear positions.
        """
        declared = MODELS.abilities(model).follows_nuclei
        if all(field.name != "molecule" for field in dataclasses.fields(model)):
            declared = False
        if declared is not None:
            return cls(model, molecule, declared)
        movable = cls(model, molecule, follows_nuclei=True)
        dtype = next((leaf.dtype for leaf in jax.tree.leaves(params)), "float32")
        shapes = [
            jax.ShapeDtypeStruct((n, 3), dtype)
            for n in (molecule.n_electrons, len(molecule.symbols))
        ]
        try:
            jax.eval_shape(lambda p, x, nuclei: movable.at(nuclei).log_psi(p, x), params, *shapes)
        except jax.errors.JAXTypeError:  # it needs their values, as NumPy does
            return cls(model, molecule, follows_nuclei=False)
        except Exception as error:
            warnings.warn(
                f"{type(model).__name__} fails on movable nuclei ({error!r:.120}), so it stays at "
                "one geometry. If that is meant, set `follows_nuclei = False` in the class.",
                stacklevel=1,
            )
            return cls(model, molecule, follows_nuclei=False)
        return movable

    def at(self, positions: jax.Array) -> "Ansatz":
        """This ansatz with its nuclei at positions[nuclei, 3], which JAX may trace."""
        nuclei = Nuclei(self.nuclei, positions)
        model = self.model.clone(molecule=nuclei) if self.follows_nuclei else self.model
        return Ansatz(model, nuclei, self.follows_nuclei)

    @property
    def updates(self) -> Updates:
        return fastest_updates(self.model)

    def log_psi(self, params: Params, positions: jax.Array) -> tuple[jax.Array, jax.Array]:
        return as_log_psi(self.model)(params, positions)

    def log_abs(self, params: Params, positions: jax.Array) -> jax.Array:
        return self.log_psi(params, positions)[1]

    def phase(self, params: Params, positions: jax.Array) -> jax.Array:
        return jax.numpy.angle(self.log_psi(params, positions)[0])

    def derivatives(self, params: Params, positions: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The gradient [3n] and the Laplacian of log|psi|, or of log psi if that is complex."""
        return fastest_derivatives(self.model)(params, positions)


@dataclasses.dataclass(frozen=True)
class Psi:
    """What terms and observables are given: `psi(positions)` is the sign and log|psi|."""

    ansatz: Ansatz
    params: Params

    def __call__(self, positions: jax.Array) -> tuple[jax.Array, jax.Array]:
        return self.ansatz.log_psi(self.params, positions)

    def derivatives(self, positions: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The gradient [3n] and the Laplacian of log|psi|."""
        return self.ansatz.derivatives(self.params, positions)

    def cache(self, positions: jax.Array) -> Cache:
        """psi at positions[n, 3], with the intermediate values that `moved` reuses."""
        return self.ansatz.updates.cache(self.params, positions)

    def moved(self, cache: Cache, electron: jax.Array, to: jax.Array) -> tuple[jax.Array, Cache]:
        """The ratio psi(r_electron -> to[3]) / psi, and the cache after that move.

        Under `jit`, a cache that is not used is not computed.
        """
        return self.ansatz.updates.moved(self.params, cache, electron, to)

    def at(self, nuclear_positions: jax.Array) -> "Psi":
        return Psi(self.ansatz.at(nuclear_positions), self.params)
