"""An array that carries its gradient and Laplacian by the electrons' positions."""

import dataclasses
import math
from typing import Any, NoReturn, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.jets import channels
from vmcspring.jets.channels import GRADIENT, LAPLACIAN, VALUE, Reach, only
from vmcspring.parallel.backend.fusion import stored

Tensor: TypeAlias = Any  # a jax.Array or a Jet


@dataclasses.dataclass(frozen=True, eq=False)
class Jet:
    """Stands in for an array [..., features]. A scalar keeps a last axis of length one.

    What it cannot differentiate raises a TypeError, as does any function of `jax.numpy`.
    """

    data: jax.Array  # [..., channels, features]
    reach: Reach

    __array_ufunc__ = None  # so that NumPy leaves `array * jet` to us

    @classmethod
    def of_positions(cls, positions: jax.Array) -> "Jet":
        """The jet of positions[n, 3] themselves."""
        derivatives = np.eye(5, 3, k=-GRADIENT, dtype=positions.dtype)
        return cls(positions[:, None] * (np.arange(5) == VALUE)[:, None] + derivatives, Reach.OWN)

    @property
    def value(self) -> jax.Array:
        return self.data[..., VALUE, :]

    @property
    def laplacian(self) -> jax.Array:
        return self.data[..., LAPLACIAN, :]

    @property
    def gradient(self) -> jax.Array:
        """[..., 3n, features]."""
        return self.widened().data[..., GRADIENT:, :]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.data.shape[:-2], self.data.shape[-1])

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> jnp.dtype:
        return self.data.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A jet cannot become a plain array. Use the functions of vmcspring.jets.")

    def widened(self, reach: Reach = Reach.ALL) -> "Jet":
        return Jet(channels.widen(self.data, self.reach, reach), reach)

    def with_data(self, data: jax.Array) -> "Jet":
        return Jet(data, self.reach)

    def keeping(self, axes: int) -> "Jet":
        """This jet, prepared for an operation that leaves only the first `axes` axes as they are.

        Sparse storage ties the leading axes to electrons. If the operation would change one of
        those, the jet is widened to all 3n gradients first.
        """
        electron_axes = {Reach.OWN: 1, Reach.ALL: 0}.get(self.reach, 2)
        return self if axes >= electron_axes else self.widened()

    def constant(self, values: Any) -> "Jet":
        """Plain `values` as a jet with these channels."""
        return self.with_data(only(VALUE, self.data) * self._lifted(values))

    def _lifted(self, values: Any) -> jax.Array:
        return jnp.atleast_1d(jnp.asarray(values, self.dtype))[..., None, :]

    def _aligned(self, other: Tensor) -> "Jet":
        """Broadcasting must not move or stretch an axis of electrons."""
        shape = np.broadcast_shapes(self.shape, jnp.shape(value_of(other)))
        return self.keeping(_common_prefix(self.shape, shape) if len(shape) == self.ndim else 0)

    def __neg__(self) -> "Jet":
        return self.with_data(-self.data)

    def __add__(self, other: Tensor) -> "Jet":
        own = self._aligned(other)
        other = other._aligned(self) if isinstance(other, Jet) else own.constant(other)
        reach = channels.common_reach({own.reach, other.reach})
        return Jet(own.widened(reach).data + other.widened(reach).data, reach)

    def __sub__(self, other: Tensor) -> "Jet":
        return self + -other

    def __rsub__(self, other: Tensor) -> "Jet":
        return -self + other

    def __mul__(self, other: Tensor) -> "Jet":
        """lap(f g) = f lap g + g lap f + 2 grad f . grad g."""
        own = self._aligned(other)
        if not isinstance(other, Jet):
            return own.with_data(own.data * own._lifted(other))
        narrow, wide = sorted([own, other._aligned(self)], key=lambda jet: jet.reach)
        reach = channels.common_reach({narrow.reach, wide.reach})
        f, g = wide.widened(reach).data, narrow.data
        if narrow.reach == Reach.OWN and wide.reach == Reach.ALL and wide.shape == narrow.shape:
            # Only the gradients by an entry's own electron meet.
            n = len(f)
            split = f[..., GRADIENT:, :].reshape(*f.shape[:-2], n, 3, -1)
            met = split[np.arange(n), ..., np.arange(n), :, :] * g[..., GRADIENT:, :]
            cross, kept = met.sum(-2, keepdims=True), Reach.OWN
        else:
            g, kept = narrow.widened(reach).data, reach
            cross = channels.gradient_product(f, g, reach)
        rest = ~only(VALUE, g) * f[..., VALUE, None, :] * g + only(LAPLACIAN, g) * (2 * cross)
        return Jet(stored(f * g[..., VALUE, None, :] + channels.widen(rest, kept, reach)), reach)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "Jet":
        return self * (1 / other)

    def __getitem__(self, index: Any) -> "Jet":
        """Slices, whole numbers and None, on any axis but the last."""
        index = index if isinstance(index, tuple) else (index,)
        plain = all(part is None or isinstance(part, slice | int) for part in index)
        if not plain or sum(part is not None for part in index) >= self.ndim:
            raise TypeError(
                "A jet takes only slices, whole numbers and None, before its last axis."
            )
        jet = self.keeping(_common_prefix(index, (slice(None),) * len(index)))
        return jet.with_data(jet.data[index])

    def reshape(self, *shape: Any) -> "Jet":
        shape = np.broadcast_to(0, self.shape).reshape(*shape).shape
        kept = min(_common_prefix(self.shape, shape), self.ndim - 1, len(shape) - 1)
        jet = self.keeping(kept)
        data = jnp.moveaxis(jet.data, -2, kept).reshape(*shape[:kept], -1, *shape[kept:])
        return jet.with_data(jnp.moveaxis(data, kept, -2))

    def swapaxes(self, first: int, second: int) -> "Jet":
        first, second = sorted([first % self.ndim, second % self.ndim])
        jet = self.keeping(first)
        return jet.with_data(jet.data.swapaxes(first, second + (second == self.ndim - 1)))

    def sum(self, axis: int | None = None, keepdims: bool = False) -> "Jet":
        if axis is None and not keepdims:
            total = self.sum(-1, keepdims=True)
            while total.ndim > 1:
                total = total.sum(total.ndim - 2)
            return total
        if axis is None or (axis % self.ndim == self.ndim - 1 and not keepdims):
            raise TypeError("A jet is summed whole, or keeps its last axis: use keepdims=True.")
        axis %= self.ndim
        if axis == 1 and self.reach in (Reach.DIFFERENCE, Reach.PAIR):
            data = channels.weigh_partners(self.data, self.reach, np.ones(len(self)))
            return Jet(data[:, None] if keepdims else data, Reach.ALL)
        jet = self.keeping(axis)
        return jet.with_data(jet.data.sum(axis + (axis == self.ndim - 1), keepdims=keepdims))

    def mean(self, axis: int | None = None, keepdims: bool = False) -> "Jet":
        count = math.prod(self.shape) if axis is None else self.shape[axis]
        return self.sum(axis, keepdims) / count


def value_of(x: Tensor) -> jax.Array:
    """The plain values. What is computed from them counts as a constant."""
    return x.value if isinstance(x, Jet) else x


def _common_prefix(first: tuple, second: tuple) -> int:
    differ = (at for at, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
    return next(differ, min(len(first), len(second)))
