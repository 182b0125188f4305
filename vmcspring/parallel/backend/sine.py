"""A sine that XLA's CPU compiler vectorizes. Its own calls the C library for each number."""

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.parallel.backend.fusion import is_storing

# sin(2 pi t) / t as a polynomial in t^2, for t up to a half. It is exact to float32.
_SERIES = np.polynomial.Chebyshev.interpolate(
    lambda square: 2 * np.pi * np.sinc(2 * np.sqrt(square)), 6, [0, 0.25]
).convert(kind=np.polynomial.Polynomial, domain=[-1, 1])


@jax.custom_jvp
def sine_of_turns(turns: jax.Array) -> jax.Array:
    """sin(2 pi turns)."""
    if not is_storing() or turns.dtype != np.float32:
        return jnp.sin(2 * np.pi * turns)
    turns -= jnp.round(turns)
    total, *rest = _SERIES.coef[::-1].tolist()
    for coefficient in rest:
        total = total * turns**2 + coefficient
    return total * turns


sine_of_turns.defjvps(lambda change, _, turns: 2 * np.pi * sine_of_turns(turns + 0.25) * change)
