"""The sizes of a model's work, from the shapes in its traced program."""

import dataclasses
from typing import Any

import jax
import numpy as np

from vmcspring.config import Settings
from vmcspring.config.components import build_model
from vmcspring.models import as_log_abs, init_params
from vmcspring.optimizers import factors
from vmcspring.optimizers.gram import factored_is_cheaper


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

    @classmethod
    def of(cls, settings: Settings) -> "Footprint":
        model = build_model(settings)
        positions = jax.ShapeDtypeStruct((settings.molecule.n_electrons, 3), settings.dtype)
        key = jax.ShapeDtypeStruct((2,), np.uint32)
        params = jax.eval_shape(lambda *args: init_params(model, *args), key, positions)
        leaves = jax.tree.leaves(params)
        program = factors.trace(as_log_abs(model), params, positions)
        sizes = [getattr(v.aval, "size", 0) for eqn in program.eqns for v in eqn.outvars]

        plain = forward = gram = parameters = sum(leaf.size for leaf in leaves)
        layers = []
        for leaf, numbers in factors.find_kernels(program, len(leaves)).items():
            rows = factors.count_rows([program.eqns[number] for number in numbers])
            size, sides = leaves[leaf].size, sum(leaves[leaf].shape)
            plain -= size
            layers.append(rows * sides)
            forward += (rows - 1) * size
            gram += rows**2 * sides - size if factored_is_cheaper(rows, *leaves[leaf].shape) else 0
        parts, saved = [plain, *layers], sum(sizes) // 2
        return cls(params, parameters, max(sizes), saved, sum(parts), forward, gram, max(parts))
