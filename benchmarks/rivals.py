"""The textbook iteration and NetKet's update, on the inputs of a real run's last update.

Both run on one JAX device, which XLA spreads over all cores, as their users would have it.
"""

import functools
import importlib.util
import itertools
import os
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve

from benchmarks.harness import RateMeter, seconds_of
from vmcspring.models import as_log_abs
from vmcspring.models.derivatives import general_derivatives
from vmcspring.parallel.layout import Layout
from vmcspring.physics.hamiltonian.terms import coulomb_energy, kinetic_energy
from vmcspring.physics.sampling import Chain, Sampler
from vmcspring.statistics.clipping import Clipping
from vmcspring.storage import RunFolder, read_checkpoint
from vmcspring.workflow.wavefunction import Wavefunction

NETKET_CHUNKS = (None, 250)  # it is credited with the fastest of its settings


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    return seconds_of(jax.jit(function).lower(*arguments).compile(), *arguments)


def measure(workdir: str) -> dict[str, Any]:
    jax.config.update("jax_default_matmul_precision", "highest")
    before, after = map(read_checkpoint, RunFolder(workdir).checkpoint_paths("train")[-2:])
    wavefunction, train = Wavefunction(before), before.settings.train
    params, walkers = wavefunction.params, jnp.asarray(after.arrays["walkers"])
    assert train.mu is not None and train.damping is not None
    mu, damping = train.mu, train.damping
    log_abs, count = as_log_abs(wavefunction.model), len(walkers)
    old_phi, new_phi = (ravel_pytree(point.arrays["carry"])[0] for point in (before, after))
    residuals = Clipping().residuals(wavefunction.local_energy(walkers))

    def mismatch(phi: jax.Array) -> float:
        return float(jnp.linalg.norm(phi - new_phi) / jnp.linalg.norm(new_phi))

    def textbook_update(params: Any, walkers: jax.Array, residuals: jax.Array, phi: Any) -> Any:
        o = jax.vmap(lambda x: ravel_pytree(jax.grad(log_abs)(params, x))[0])(walkers)
        o = (o - o.mean(axis=0)) / count**0.5
        zeta = -residuals / count**0.5 - mu * (o @ phi)
        matrix = o @ o.T + damping * jnp.eye(count) + 1 / count
        return solve(matrix, zeta) @ o + mu * phi

    meter = RateMeter()
    rates = [meter()]
    sampler = Sampler(wavefunction.molecule, log_abs, Layout.over(chunk=count))
    chain = Chain(*(after.arrays[name] for name in Chain._fields))
    sampling, _ = _timed(functools.partial(sampler.sample, tune=True, steps=10), params, chain)

    def energy(params: Any, positions: jax.Array) -> jax.Array:
        kinetic = kinetic_energy(*general_derivatives(log_abs)(params, positions))
        return kinetic + coulomb_energy(wavefunction.molecule, positions)

    laplacian, _ = _timed(jax.vmap(energy, (None, 0)), params, walkers)
    update, phi = _timed(textbook_update, params, walkers, residuals, old_phi)
    found: dict[str, Any] = {"textbook": sampling + laplacian + update}
    found["textbook_mismatch"] = mismatch(phi)
    rates.append(meter())

    if importlib.util.find_spec("netket"):
        inputs = log_abs, params, walkers, residuals, before.arrays["carry"]
        timings = _netket_updates(*inputs, mu=mu, damping=damping)
        found["netket"], found["netket_setting"], phi = min(timings, key=lambda timing: timing[0])
        found["netket_mismatch"] = mismatch(phi)
        rates.append(meter())
    return found | {"rate": float(np.median(rates))}


def _netket_updates(
    log_abs: Callable[..., jax.Array],
    params: Any,
    walkers: jax.Array,
    residuals: jax.Array,
    phi: Any,
    *,
    mu: float,
    damping: float,
) -> Iterator[tuple[float, str, jax.Array]]:
    """The seconds, the name and the new flat phi of each of NetKet's ways to do SPRING."""
    os.environ["NETKET_ENABLE_X64"] = "0"
    # These two are what its VMC_SR driver calls.
    from netket._src.ngd.sr_srt_common import srt
    from netket._src.ngd.srt_onthefly import srt_onthefly
    from netket.optimizer.solver import cholesky

    def log_psi(variables: Any, flat: jax.Array) -> jax.Array:
        positions = flat.reshape(len(flat), -1, 3)
        return jax.vmap(log_abs, (None, 0))(variables["params"], positions)

    old = jax.tree.unflatten(  # NetKet's direction is -2 phi
        jax.tree.structure(params), [-2 * jnp.asarray(leaf) for leaf in jax.tree.leaves(phi)]
    )
    paths = {"Jacobian": (srt, ravel_pytree(old)[0]), "on the fly": (srt_onthefly, old)}
    for (name, (path, momentum)), chunk in itertools.product(paths.items(), NETKET_CHUNKS):
        update = functools.partial(
            path, log_psi, residuals, params, {}, walkers.reshape(len(walkers), -1),
            diag_shift=damping, momentum=mu, proj_reg=1.0, solver_fn=cholesky, mode="real",
            old_updates=momentum, chunk_size=chunk,
        )  # fmt: skip
        jax.block_until_ready(update())  # compiles
        seconds, (_, direction, _) = seconds_of(update)
        setting = f"{name}, chunks of {chunk}" if chunk else name
        yield seconds, setting, -ravel_pytree(direction)[0] / 2
