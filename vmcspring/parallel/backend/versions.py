"""Which JAX we have tested, and every use of a name that JAX keeps private or has changed."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Primitive

NEWEST_TESTED = (0, 12, 1)  # pyproject.toml has the same bound
NEWEST_FOR_KFAC_JAX = (0, 9, 1)


def is_newer_than(version: tuple[int, int, int]) -> bool:
    return jax.__version_info__[:3] > version


def shares_lapack_batches() -> bool:
    """Whether jaxlib may spread a batch over threads. 0.10.2 does, and 0.9.1 and 0.11.2 do not."""
    return is_newer_than((0, 9, 1)) and not is_newer_than((0, 11, 1))


def version_warnings() -> list[str]:
    if not is_newer_than(NEWEST_TESTED):
        return []
    tested = ".".join(map(str, NEWEST_TESTED))
    return [
        f"JAX {jax.__version__} is newer than {tested}, the newest that vmcspring is tested with. "
        f"`make bench-gpu` checks it, and `pip install jax=={tested}` goes back."
    ]


def avoid_known_crashes() -> None:
    """On JAX 0.11, Shardy can crash as it partitions a Laplacian among several devices."""
    if jax.__version_info__[:2] == (0, 11):
        jax.config.update("jax_use_shardy_partitioner", False)


def bind(equation: JaxprEqn, *operands: Any) -> Sequence[Any]:
    """The outputs of one equation of a traced program."""
    found: Any = equation.primitive.get_bind_params(equation.params)
    functions, settings = found if isinstance(found, tuple) else ((), found)  # a pair up to 0.9.1
    outputs = equation.primitive.bind(*functions, *operands, **settings)
    return outputs if equation.primitive.multiple_results else [outputs]


def callee(equation: JaxprEqn) -> ClosedJaxpr | None:
    """The program that `jax.jit` or `jax.checkpoint` calls, if this equation is such a call."""
    if equation.primitive.name not in ("jit", "checkpoint", "remat2", "closed_call"):
        return None
    program = equation.params.get("jaxpr") or equation.params["call_jaxpr"]
    return program if isinstance(program, ClosedJaxpr) else ClosedJaxpr(program, ())


def cpu_lowerings() -> dict[Primitive, Callable[..., Any]]:
    """JAX's rules for compiling those primitives that have one of their own on a CPU."""
    from jax._src.interpreters import mlir

    entries = mlir._platform_specific_lowerings["cpu"]
    return {primitive: entry.rule for primitive, entry in entries.items()}


def process_number() -> int:
    """`jax.process_index()`, without starting the devices."""
    if not jax.distributed.is_initialized():
        return 0
    from jax._src import distributed

    return distributed.global_state.process_id


def keep_collectives_on(host: str) -> None:
    """Gloo listens on the machine's outward address, and JAX has no public switch for that."""
    from jax._src import distributed, xla_bridge
    from jaxlib import _jax

    def make_client() -> object:
        client = distributed.global_state.client
        assert client is not None
        return xla_bridge.make_cpu_client(_jax.make_gloo_tcp_collectives(client, hostname=host))

    xla_bridge.register_backend_factory("cpu", make_client, priority=0, fail_quietly=False)
