"""Compiling ahead of time, in the background, so that several steps compile at once."""

import collections
import contextlib
import functools
import gc
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax

from vmcspring.parallel.backend import heap, xla
from vmcspring.parallel.backend.xla import LEAN, LONG_PROGRAM, MEMORY_ONLY, UNOPTIMIZED
from vmcspring.parallel.layout import Layout

_pending: set[Future] = set()
# A CPU device takes 32 unfinished programs. Each further launch waits on one of XLA's threads,
# which the earlier programs need to meet in a collective: with several devices, all wait for ever.
# This many keep a device busy, and leave room for the small programs that run between steps.
MOST_UNFINISHED = 12
_launched: collections.deque[jax.Array] = collections.deque()


@functools.cache
def _compilers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(xla.compilers())


def _compile(lowered: jax.stages.Lowered, options: Any = None) -> jax.stages.Compiled:
    compiled = lowered.compile(options)
    heap.return_freed_memory()
    return compiled


def _minor_options() -> dict[str, Any]:
    """They halve the time to compile, for a program that runs about a sixth slower."""
    level = "xla_backend_optimization_level"
    return LONG_PROGRAM | ({} if level in os.environ.get("XLA_FLAGS", "") else {level: 1})


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Tracing makes many objects that last, and looking through them takes a sixth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def held_bytes(compiled: jax.stages.Compiled) -> int:
    """What one device holds while the program runs: arguments, intermediates and results."""
    use: Any = compiled.memory_analysis()
    return use.argument_size_in_bytes + use.temp_size_in_bytes + use.output_size_in_bytes


def _limit_queue(results: Any) -> None:
    """Note the results of a program just launched, and wait if too many are still to come."""
    if leaves := jax.tree.leaves(results):
        _launched.append(min(leaves, key=lambda leaf: leaf.size))  # all are ready together
    while len(_launched) > MOST_UNFINISHED:
        # A program's failure is for the reader of its results to raise, not for a later launch.
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            _launched.popleft().block_until_ready()


def is_compiling() -> bool:
    return bool(_pending)


class Step:
    """A function compiled for one set of argument shapes, which `arguments()` gives.

    On a CPU, a step that `runs_once` is not optimized, and one that `is_minor` beside the others
    only a little. One that `is_long`, such as a Laplacian, gets the options for a long program.
    """

    suits_any_geometry = False
    kind: tuple = ()  # names a step that several phases share, with all that it takes from them

    def __init__(
        self,
        layout: Layout,
        function: Callable[..., Any],
        arguments: Callable[[], tuple],
        runs_once: bool = False,
        is_long: bool = False,
        is_minor: bool = False,
    ) -> None:
        options = UNOPTIMIZED if runs_once else LONG_PROGRAM if is_long else LEAN
        self._jitted = layout.jit(function, **_minor_options() if is_minor else options)
        self._arguments = arguments
        self._twin: Step | None = None

    def take_over(self, twin: "Step") -> None:
        """Use the program of `twin`, which must be the same as this step's own would be."""
        if twin.source is not self.source:
            self.source._twin = twin.source

    @property
    def source(self) -> "Step":
        """The step that traces and compiles this one's program."""
        return self._twin.source if self._twin else self

    @property
    def program(self) -> Any:
        """Its jaxpr. Compiling it later does not trace it again."""
        return self._twin.program if self._twin else self._jitted.trace(*self._arguments()).jaxpr

    @functools.cached_property
    def _lowered(self) -> jax.stages.Lowered:
        if self._twin:
            return self._twin._lowered
        with _without_collection():
            return self._jitted.lower(*self._arguments())

    @functools.cached_property
    def compiled(self) -> Future[jax.stages.Compiled]:
        """The compiled program, as a future. Python traces it now, and XLA compiles in a thread."""
        if self._twin:
            return self._twin.compiled
        future = _compilers().submit(_compile, self._lowered)
        if xla.compiles_in_step():  # the order must not depend on which thread is quicker
            future.result()
            return future
        _pending.add(future)
        future.add_done_callback(_pending.discard)
        return future

    @functools.cached_property
    def memory(self) -> int:
        """Its `held_bytes`, from a quick compilation whose program is never run."""
        return held_bytes(_compile(self._lowered, xla.known(MEMORY_ONLY)))

    @property
    def outputs(self) -> Any:
        """The shapes of the results."""
        return jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), self._lowered.out_info
        )

    def __call__(self, *arguments: Any) -> Any:
        results = self.compiled.result()(*arguments)
        _limit_queue(results)
        return results


def compile_ahead(needed: Iterable[Step], later: Iterable[Step]) -> None:
    """Start compiling every `needed` step, and `later` ones until all the needed ones are ready."""
    futures = [step.compiled for step in needed]
    for step in later:
        if all(future.done() for future in futures):
            return
        _ = step.compiled
