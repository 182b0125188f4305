"""The one place where functions of one walker are batched, chunked and sharded."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from vmcspring.parallel.backend import xla
from vmcspring.parallel.backend.fusion import storing
from vmcspring.parallel.backend.products import Products

AXIS = "walkers"


def even_split(total: int, largest: int) -> tuple[int, int]:
    """Return (count, size) of the fewest equal parts of at most `largest` that cover `total`."""
    count = -(-total // largest)
    return count, -(-total // count)


def snug_split(total: int, largest: int) -> tuple[int, int]:
    """Like `even_split`, but with up to a quarter more parts if they then need less padding."""
    fewest = -(-total // largest)
    splits = ((count, -(-total // count)) for count in range(fewest, fewest + fewest // 4 + 1))
    return min(splits, key=math.prod)


def pad_rows(array: jax.Array, rows: int, mode: str = "constant") -> jax.Array:
    return jnp.pad(array, [(0, rows - len(array))] + [(0, 0)] * (array.ndim - 1), mode=mode)


def in_chunks(function: Callable[[Any], Any], rows: Any, chunk: int) -> Any:
    """`function(row)` for every row of the pytree `rows`, at most `chunk` at a time, stacked."""
    total = len(jax.tree.leaves(rows)[0])
    if total <= chunk:
        return jax.vmap(function)(rows)
    count, size = even_split(total, chunk)
    padded = jax.tree.map(lambda x: pad_rows(x, count * size, "edge"), rows)
    chunks = jax.tree.map(lambda x: x.reshape(count, size, *x.shape[1:]), padded)
    results = jax.lax.map(jax.vmap(function), chunks)
    return jax.tree.map(lambda x: x.reshape(count * size, *x.shape[2:])[:total], results)


def on_host(tree: Any) -> Any:
    """Copy all arrays at once. Every device holds each whole, so the first one's copy will do."""
    return jax.device_get(jax.tree.map(lambda whole: whole.addressable_data(0), tree))


def gather_rows(rows: Any) -> Any:
    """Within `Layout.per_device`, join every device's rows of a pytree, in one collective."""
    if jax.lax.axis_size(AXIS) == 1:
        return rows
    unravel = ravel_pytree(jax.tree.map(lambda x: x[0], rows))[1]
    packed = jax.vmap(lambda row: ravel_pytree(row)[0])(rows)
    return jax.vmap(unravel)(jax.lax.all_gather(packed, AXIS, tiled=True))


@dataclasses.dataclass(frozen=True)
class Layout:
    """The devices that share the walkers, and how much work each takes on at a time.

    Between compiled steps every device holds the whole state, which is small. Only the work and
    its large intermediates are sharded, so nothing else depends on the device count.
    """

    mesh: Mesh
    chunk: int = 128  # walkers per pass through the network
    laplacian_chunk: int = 8  # walkers per pass that carries all 3n derivatives
    gram_tile: int = 768  # most rows of a matrix product in the Gram matrix
    products: Products = dataclasses.field(default_factory=Products)  # how a GPU multiplies

    @classmethod
    def over(cls, devices: Sequence[Any] | None = None, **sizes: Any) -> "Layout":
        """Return a layout on `devices`, by default on all of every process."""
        return cls(Mesh(np.array(devices or jax.devices()), (AXIS,)), **sizes)

    @property
    def platform(self) -> str:
        """Such as "cpu" or "gpu"."""
        return self.mesh.devices.flat[0].platform

    @property
    def replicated(self) -> NamedSharding:
        return NamedSharding(self.mesh, PartitionSpec())

    @property
    def by_rows(self) -> NamedSharding:
        return NamedSharding(self.mesh, PartitionSpec(AXIS))

    def jit(self, function: Callable[..., Any], **options: Any) -> Any:
        """Compile a function whose arguments and results are whole on every device.

        `options` are for XLA's CPU compiler, and are left out where it does not know them.
        """
        is_cpu = self.platform == "cpu"

        @functools.wraps(function)
        def traced(*arguments: Any) -> Any:
            with storing(is_cpu):
                return function(*arguments)

        return jax.jit(
            traced,
            in_shardings=self.replicated,
            out_shardings=self.replicated,
            compiler_options=xla.cpu_options(options)
            if is_cpu
            else xla.gpu_options(self.products.kernels),
        )

    def replicate(self, tree: Any) -> Any:
        """Copy host arrays, which must be the same in every process, to every device."""
        return jax.tree.map(
            lambda leaf: jax.make_array_from_callback(
                np.shape(leaf), self.replicated, np.asarray(leaf).__getitem__
            ),
            tree,
        )

    def whole(self, tree: Any) -> Any:
        """Inside a compiled step, keep `tree` whole on every device.

        XLA would otherwise shard small arrays along with their users, and gather them again.
        """
        return jax.lax.with_sharding_constraint(tree, self.replicated)

    def gathered(self, array: jax.Array) -> jax.Array:
        """Inside a compiled step, compute each row of `array` on its own device, and join them.

        With `whole` alone XLA may gather the operands instead, however large they are.
        """
        return self.whole(jax.lax.with_sharding_constraint(array, self.by_rows))

    def shard(self, array: jax.Array) -> jax.Array:
        """Inside a compiled step, split `array` and the work on it along the first axis."""
        return jax.lax.with_sharding_constraint(self.whole(array), self.by_rows)

    def per_device(self, function: Callable[..., Any], sharded_results: bool = False) -> Any:
        """Wrap `function(shared, rows)` so that each device calls it on its own rows.

        It must return the same on every device, unless the results are rows too.
        """
        return jax.shard_map(
            function,
            mesh=self.mesh,
            in_specs=(PartitionSpec(), PartitionSpec(AXIS)),
            out_specs=PartitionSpec(AXIS) if sharded_results else PartitionSpec(),
            check_vma=False,
        )

    def map(
        self, function: Callable[..., Any], shared: Any, rows: Any, chunk: int, gather: bool = True
    ) -> Any:
        """Return `function(shared, row)` for every row of the pytree `rows`, stacked.

        Each device works through its rows at most `chunk` at a time, and any row count works.
        Without `gather` the results stay sharded, and end in copies of the last row.
        """
        total = len(jax.tree.leaves(rows)[0])
        count, size = snug_split(-(-total // self.mesh.size), chunk)
        rows = jax.tree.map(lambda x: pad_rows(x, self.mesh.size * count * size, "edge"), rows)

        def own_rows(shared: Any, rows: Any) -> Any:
            results = in_chunks(lambda row: function(shared, row), rows, size)
            return jax.tree.map(lambda x: x[:total], gather_rows(results)) if gather else results

        return self.per_device(own_rows, sharded_results=not gather)(shared, self.whole(rows))

    def weighted_sum(
        self, function: Callable[..., Any], shared: Any, rows: Any, weights: jax.Array
    ) -> Any:
        """The sum of `function(shared, rows, weights)` over chunks of the `rows`, on all devices.

        The last chunk is filled up with rows of weight zero, which must add nothing.
        """
        count, size = snug_split(-(-len(weights) // self.mesh.size), self.chunk)
        total = self.mesh.size * count * size
        rows = jax.tree.map(lambda x: pad_rows(x, total, "edge"), rows), pad_rows(weights, total)

        def own_sum(shared: Any, rows: Any) -> Any:
            part = jax.jit(lambda chunk: function(shared, *chunk))  # so that it is traced once
            if count == 1:
                return jax.lax.psum(part(rows), AXIS)
            chunks = jax.tree.map(lambda x: x.reshape(count, size, *x.shape[1:]), rows)
            shapes = part.eval_shape(jax.tree.map(lambda x: x[0], chunks))
            sums, _ = jax.lax.scan(
                lambda sums, chunk: (jax.tree.map(jnp.add, sums, part(chunk)), None),
                jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes),
                chunks,
            )
            return jax.lax.psum(sums, AXIS)

        return self.per_device(own_sum)(shared, self.whole(rows))
