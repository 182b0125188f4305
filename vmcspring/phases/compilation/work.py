"""The arithmetic in a traced program."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

# The compiler folds these into their neighbours.
FREE = {"reshape", "squeeze", "broadcast_in_dim", "optimization_barrier", "sharding_constraint"}
FREE |= {"slice", "stop_gradient", "convert_element_type", "copy", "iota", "pvary"}
FACTORIZATIONS = {"lu", "cholesky", "eigh", "triangular_solve"}


class Work(NamedTuple):
    """What one call does."""

    flops: float  # in matrix products and factorizations
    elements: float  # the numbers that all other operations write


def work_of(program: Any) -> np.ndarray:
    """`Work` as an array, of a jaxpr. A loop of unknown length counts once."""
    total = np.zeros(2)
    for equation in getattr(program, "jaxpr", program).eqns:
        name = equation.primitive.name
        inner = [work_of(each) for each in _programs_in(equation)]
        written = sum(getattr(variable.aval, "size", 0) for variable in equation.outvars)
        if name == "cond":  # the dear branch is for emergencies
            total += min(inner, key=sum)
        elif inner and not name.startswith("scatter"):
            total += equation.params.get("length", 1) * sum(inner)
        elif name == "dot_general":
            (summed, _), _ = equation.params["dimension_numbers"]
            shape = equation.invars[0].aval.shape
            total += Work(2 * written * math.prod(shape[axis] for axis in summed), written)
        elif name in FACTORIZATIONS:
            total += Work(written * equation.invars[0].aval.shape[-1], written)
        elif name == "dynamic_update_slice":  # in place
            total += Work(0, equation.invars[1].aval.size)
        elif name not in FREE:
            read = equation.invars[0].aval.size if name.startswith("reduce") else 0
            total += Work(0, max(written, read))
    return total


def _programs_in(equation: Any) -> Iterator[Any]:
    for value in equation.params.values():
        for each in value if isinstance(value, tuple | list) else [value]:
            if hasattr(each, "eqns"):
                yield each


def count_operations(program: Any) -> int:
    """The length of a jaxpr, on which the time to compile it depends."""
    equations = getattr(program, "jaxpr", program).eqns
    return sum(1 + sum(map(count_operations, _programs_in(each))) for each in equations)
