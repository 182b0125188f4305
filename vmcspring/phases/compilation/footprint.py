"""The sizes of a model's work, from the shapes in its traced program."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Var

from vmcspring.config import Settings
from vmcspring.config.components import build_model
from vmcspring.models import MODELS, as_log_abs, init_params
from vmcspring.optimizers import factors
from vmcspring.optimizers.gram import factored_is_cheaper
from vmcspring.phases.compilation.work import Work, count_operations, work_of

PAIR_CHANNELS = 5  # of a jet of r_i - r_j: its value, its Laplacian and three gradients

Shape = tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Footprint:
    """Sizes for one walker, in floats or in multiplications."""

    params: Any  # their shapes
    parameters: int
    widest: int  # the largest array in a forward pass
    saved: int  # what a backward pass needs of the forward pass
    factors: int  # the factored gradient
    forward_products: int
    gram_products: int  # per entry of the Gram matrix
    gathered: int = 0  # the largest part of the factors that is gathered at once
    widest_jet: int = 0  # as `widest`, in the local energy, where arrays carry their derivatives
    saved_jets: int = 0  # as `saved`, for a backward pass through the local energy
    forward: Work = Work(0, 0)  # noqa: RUF009  # all the arithmetic of a forward pass
    operations: int = 0  # the length of that program

    @classmethod
    def of(cls, settings: Settings) -> "Footprint":
        model, n = build_model(settings), settings.molecule.n_electrons
        positions = jax.ShapeDtypeStruct((n, 3), settings.dtype)
        key = jax.ShapeDtypeStruct((2,), np.uint32)
        params = jax.eval_shape(lambda *args: init_params(model, *args), key, positions)
        leaves = jax.tree.leaves(params)
        program = factors.trace(as_log_abs(model), params, positions)

        plain = forward = gram = parameters = sum(leaf.size for leaf in leaves)
        layers = []
        for leaf, numbers in factors.find_kernels(program, len(leaves)).items():
            rows = factors.count_rows([program.eqns[number] for number in numbers])
            size, sides = leaves[leaf].size, sum(leaves[leaf].shape)
            plain -= size
            layers.append(rows * sides)
            forward += (rows - 1) * size
            gram += rows**2 * sides - size if factored_is_cheaper(rows, *leaves[leaf].shape) else 0

        # Without one-electron updates, a pseudopotential makes up to 3n + 2 whole passes at once.
        abilities = MODELS.abilities(model)
        has_sparse_pairs = abilities.takes_jets and (abilities.moved or not settings.system.ecp)

        def with_derivatives(shape: Shape) -> int:
            is_sparse = has_sparse_pairs and shape[:2] == (n, n)
            return math.prod(shape) * (PAIR_CHANNELS if is_sparse else 3 * n + 2)

        shapes = [_shape(variable) for equation in program.eqns for variable in equation.outvars]
        differentiated = _differentiated_shapes(program, len(leaves))
        return cls(
            params,
            parameters,
            widest=max(map(math.prod, shapes)),
            saved=sum(map(math.prod, differentiated)) // 2,  # the compiler fuses half of them away
            factors=plain + sum(layers),
            forward_products=forward,
            gram_products=gram,
            gathered=max([plain, *layers]),
            widest_jet=max(map(with_derivatives, shapes)),
            saved_jets=sum(map(with_derivatives, differentiated)) // 2,
            forward=Work(*work_of(program)),
            operations=count_operations(program),
        )


def _shape(variable: Var) -> Shape:
    return getattr(variable.aval, "shape", ())


def _differentiated_shapes(program: ClosedJaxpr, leaves: int) -> list[Shape]:
    """The shapes of a walker's arrays that are read or written by operations on parameters.

    The parameters are the program's first `leaves` inputs. An operation counts if its operands
    depend on them in any way, since the gradient by the parameters then passes through it.
    """
    parameters = program.jaxpr.invars[:leaves]
    dependent, touched = set(parameters), set[Var]()
    for equation in program.eqns:
        operands = {variable for variable in equation.invars if isinstance(variable, Var)}
        if operands & dependent:
            dependent.update(equation.outvars)
            touched.update(operands, equation.outvars)
    return [_shape(variable) for variable in touched - {*parameters, *program.jaxpr.constvars}]
