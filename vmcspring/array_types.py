"""Names for the types that cross package boundaries."""

from collections.abc import Callable
from typing import Any

import jax

Params = Any  # a pytree of arrays
Metrics = dict[str, Any]  # scalars, by column name

# Functions of the parameters and one configuration, positions[n, 3] in bohr, spin-up first.
LogPsi = Callable[[Params, jax.Array], tuple[jax.Array, jax.Array]]  # -> sign, log|psi|
LogAbs = Callable[[Params, jax.Array], jax.Array]  # -> log|psi|
