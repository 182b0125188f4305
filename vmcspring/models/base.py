"""What every model shares: the registry, and its use as a pure function."""

import dataclasses
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax.traverse_util import flatten_dict, unflatten_dict

from vmcspring.array_types import LogAbs, LogPsi, Params
from vmcspring.errors import InputError
from vmcspring.registry import Registry
from vmcspring.systems import Molecule


@dataclasses.dataclass(frozen=True)
class ModelAbilities:
    """What a model's class may declare. docs/extending.md explains each."""

    recipe: str | None = None  # the name of its defaults, in config/recipes.py
    psi_version: int = 1  # raised by any change that makes stored parameters give another psi
    takes_jets: bool = False
    resolves_shells: bool = False  # so sharply that a bare core needs the implicit step
    periodic: bool = False  # it has a cell's period and twist; if that is general, a complex sign
    follows_nuclei: bool | None = None  # found by trying, if the class is silent
    derivatives: Callable[..., Any] | None = None  # positions -> gradient and Laplacian of log|psi|
    prefers_local_orbitals: bool = False  # to be fitted to, in place of the canonical ones
    is_mirrored: bool = False  # it adds to each determinant of `orbitals` one with spins flipped
    cache: Callable[..., Any] | None = None  # positions -> a `Cache`
    moved: Callable[..., Any] | None = None  # a cache, an electron, its place -> ratio, cache
    orbitals: Callable[..., Any] | None = None  # positions -> the matrices that pretraining fits
    with_decay_rates: Callable[..., Params] | None = None  # params, the orbitals' rates -> params
    from_mean_field: Callable[..., Params] | None = None  # params, target orbitals -> params


MODELS = Registry(
    "model", ["init", "apply"], supplied=["molecule", "parent", "name"], abilities=ModelAbilities
)
register_model = MODELS.register


def init_params(model: nn.Module, key: jax.Array, positions: jax.Array) -> Params:
    """Draw parameters in the precision of `positions[n, 3]`."""
    output, variables = model.init_with_output(key, positions)
    name = type(model).__name__
    if not (isinstance(output, tuple) and [x.shape for x in output] == [(), ()]):
        raise InputError(f"model.name: {name} must return two scalars, the sign and log|psi|.")
    molecule = getattr(model, "molecule", None)
    if jnp.iscomplexobj(output[0]) != (isinstance(molecule, Molecule) and molecule.is_complex):
        raise InputError(
            f"model.name: the sign that {name} returns must be complex if `molecule.is_complex`, "
            "as at a general twist, and real otherwise."
        )
    if set(variables) != {"params"}:
        raise InputError(f"model.name: {name} must keep its variables in 'params', and only there.")
    return jax.tree.map(lambda leaf: leaf.astype(positions.dtype), variables["params"])


def as_log_psi(model: nn.Module) -> LogPsi:
    return lambda params, positions: model.apply({"params": params}, positions)  # type: ignore[return-value]


def as_log_abs(model: nn.Module) -> LogAbs:
    log_psi = as_log_psi(model)
    return lambda params, positions: log_psi(params, positions)[1]


def params_by_name(template: Params, saved: Params) -> Params:
    """The `saved` parameters, if they have the names and shapes of `template`'s."""
    wanted, found = (flatten_dict(tree, sep="/") for tree in (template, saved))
    for name in sorted(wanted.keys() | found.keys()):
        now, then = (
            list(tree[name].shape) if name in tree else "absent" for tree in (wanted, found)
        )
        if now != then:
            raise InputError(
                f"The checkpoint does not fit the model as it is defined now: {name} was {then}, "
                f"and is {now}. Go back to the definition that wrote the checkpoint."
            )
    return unflatten_dict(found, sep="/")
