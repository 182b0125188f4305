"""A trained wavefunction, for use from Python."""

import dataclasses
import functools
import numbers
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from vmcspring.array_types import Params
from vmcspring.config.components import build_hamiltonian, build_model
from vmcspring.errors import DivergenceError, InputError
from vmcspring.models import Ansatz, Psi
from vmcspring.models.base import params_by_name
from vmcspring.parallel.backend import process
from vmcspring.parallel.layout import Layout, in_chunks
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.physics.sampling import Chain, resize_walkers
from vmcspring.storage import Checkpoint, RunFolder, find_checkpoint
from vmcspring.workflow.resources.memory import chunk_sizes, memory_budget

CHAINS = 256  # that `sample` runs side by side
SETTLING_ROUNDS = 20  # the fewest rounds of burn-in before `sample` keeps any positions
MOVES_PER_ROUND = 20  # between two positions that `sample` keeps of one chain


class Wavefunction:
    """Positions are [..., n, 3] in bohr, spin-up electrons first. JAX can trace the methods."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.settings = checkpoint.settings
        self.molecule = self.settings.molecule
        self.model = build_model(self.settings)
        footprint = Footprint.of(self.settings)
        saved = params_by_name(footprint.params, checkpoint.arrays["params"])
        self.params: Params = jax.tree.map(jnp.asarray, saved)
        self.walkers = jnp.asarray(checkpoint.arrays["walkers"])

        self._ansatz = Ansatz.of(self.model, self.molecule, footprint.params)

        def energy(psi: Psi, positions: jax.Array, key: jax.Array) -> jax.Array:
            # Built late, so that a user's term is needed only by those who ask for energies.
            return build_hamiltonian(self.settings).local_energy(psi, positions, key).total

        device = jax.local_devices()[0]
        budget = memory_budget(self.settings, device)
        sizes = chunk_sizes(self.settings, footprint, device.platform, budget)
        self._log_psi = self._batched(lambda psi, positions, _: psi(positions), sizes["chunk"])
        self._local_energy = self._batched(energy, sizes["laplacian_chunk"])
        layout = Layout.over([device], **sizes)
        self._steps = functools.cache(lambda: SharedSteps(self.settings, layout, footprint.params))
        self._step_width, self._parameters = checkpoint.arrays["step_width"], footprint.parameters
        self._origin = f"{checkpoint.phase}, iteration {checkpoint.iteration:,}"

    def __repr__(self) -> str:
        molecule, settings = self.molecule, self.settings
        state = f", state {settings.state}" * (settings.state > 0)
        cores = f", {settings.system.ecp} cores" * bool(molecule.potentials)
        return (
            f"<Wavefunction of {molecule.name}{state} ({molecule.n_up} up, {molecule.n_down} down"
            f"{cores}): {settings.model.name}, {self._parameters:,} parameters in "
            f"{settings.dtype}, from {self._origin}>"
        )

    def sample(self, count: int, seed: int = 0) -> jax.Array:
        """Positions [count, n, 3] from psi^2, by the run's own moves. JAX cannot trace this.

        Row k is from chain k % 256, and a chain makes 20 moves between two of its rows.
        """
        for name, value in {"count": count, "seed": seed}.items():
            if not isinstance(value, numbers.Integral) or isinstance(value, bool) or value < 0:
                raise InputError(f"{name} must be a whole number of at least 0, not {value!r}.")
        inference, dtype = self.settings.inference, self.settings.dtype
        schedule = dataclasses.replace(inference, walkers=CHAINS, mcmc_steps=MOVES_PER_ROUND)
        settling = max(SETTLING_ROUNDS, inference.burn_in // MOVES_PER_ROUND)
        walkers = resize_walkers(np.asarray(self.walkers), CHAINS)
        key, rounds = np.random.SeedSequence(seed).generate_state(2), [walkers[:0]]
        with process.numerics(dtype):
            sampler, replicate = self._steps().sampler(schedule), self._steps().layout.replicate
            params = replicate(jax.tree.map(lambda x: x.astype(dtype), self.params))
            chain = replicate(Chain(walkers, self._step_width, key))  # type: ignore[arg-type]
            for number in range(-settling, -(-count // CHAINS)):
                chain, acceptance = sampler(params, chain, replicate(number < 0))
                rounds += [np.asarray(chain.walkers)] if number >= 0 else []
            if not acceptance > 0:
                raise DivergenceError("No move was accepted, so psi has diverged.")
            return jnp.asarray(np.concatenate(rounds)[:count])

    def export(self, platforms: Sequence[str] | None = None) -> jax.export.Exported:
        """positions[batch, n, 3] -> (sign, log|psi|), for any batch, with the parameters built in.

        Its `serialize()` gives bytes that JAX runs without vmcspring. `platforms` are such as
        ["cpu", "cuda"], and by default this machine's.
        """
        shape = jax.export.symbolic_shape(f"batch, {self.molecule.n_electrons}, 3")
        with process.numerics(self.settings.dtype):
            log_psi = jax.jit(jax.vmap(Psi(self._ansatz, self.params).__call__))
            exporter = jax.export.export(log_psi, platforms=platforms)
            return exporter(jax.ShapeDtypeStruct(shape, self.settings.dtype))

    def log_psi(
        self, positions: ArrayLike, params: Params | None = None, *, nuclei: ArrayLike | None = None
    ) -> tuple[jax.Array, jax.Array]:
        """Return the sign of psi and log|psi|, each [...]. psi is not normalized.

        At a periodic cell's general twist, the sign is a complex number of size one.

        `nuclei[atoms, 3]` moves the nuclei, in bohr, with the parameters as they are.
        """
        return self._log_psi(*self._arguments(positions, params, None, nuclei))

    def local_energy(
        self,
        positions: ArrayLike,
        params: Params | None = None,
        key: jax.Array | None = None,
        *,
        nuclei: ArrayLike | None = None,
    ) -> jax.Array:
        """Return H psi / psi in hartree, as [...]. A term that draws random numbers uses `key`.

        If psi is complex, this is the real part.
        """
        return self._local_energy(*self._arguments(positions, params, key, nuclei))

    def _arguments(self, positions: ArrayLike, params: Params, key: Any, nuclei: Any) -> tuple:
        if nuclei is not None and not self._ansatz.follows_nuclei:
            raise InputError(
                f"{type(self.model).__name__} cannot follow the nuclei. It would have to read "
                "them from self.molecule.positions, with jax.numpy."
            )
        return (
            self.params if params is None else params,
            jnp.asarray(positions),
            jax.random.PRNGKey(0) if key is None else key,
            jnp.asarray(self.molecule.positions if nuclei is None else nuclei),
        )

    def _batched(self, function: Callable[..., Any], chunk: int) -> Callable[..., Any]:
        shape = (self.molecule.n_electrons, 3)

        @jax.jit
        def batched(params: Params, positions: jax.Array, key: jax.Array, nuclei: jax.Array) -> Any:
            if positions.shape[-2:] != shape:
                raise InputError(
                    f"positions must have shape [..., {shape[0]}, 3], not {list(positions.shape)}."
                )
            if nuclei.shape != (atoms := (len(self.molecule.symbols), 3)):
                raise InputError(f"nuclei must have shape {list(atoms)}, not {list(nuclei.shape)}.")
            dtype = jnp.result_type(positions, *jax.tree.leaves(params))
            params = jax.tree.map(lambda x: x.astype(dtype), params)
            psi = Psi(self._ansatz.at(nuclei.astype(dtype)), params)
            flat = positions.astype(dtype).reshape(-1, *shape)
            keys = jax.random.split(key, len(flat))
            if jax.dtypes.issubdtype(keys.dtype, jax.dtypes.prng_key):
                keys = jax.random.key_data(keys)
            with jax.default_matmul_precision("highest"):
                values = in_chunks(lambda row: function(psi, *row), (flat, keys), chunk)
            return jax.tree.map(lambda x: x.reshape(positions.shape[:-2]), values)

        return batched


def source_of_state(source: Path, state: int) -> Path:
    """The folder or file that holds the wavefunction of `state`, numbered as in `load`."""
    folder = RunFolder(source)
    states = folder.read_settings().states if folder.holds_run() else None
    count = states.count if states else 1
    if not isinstance(state, numbers.Integral) or not 0 <= state < count:
        held = f"the states 0 to {count - 1}" if count > 1 else "only state 0"
        raise InputError(f"state={state!r}, but {source} has {held}.")
    result = folder.read_result() if states and states.are_chosen else None
    return (
        source / result.states[state]["folder"]
        if result and result.states
        else folder.of_state(state).path
    )


def load(run_or_checkpoint: str | Path, state: int = 0) -> Wavefunction:
    """Load a checkpoint, or a run folder's newest. One in float64 switches on JAX's 64-bit mode.

    `state` is an index into the result's `states`, which are sorted by energy. In a run that has
    no result yet, the states are numbered in the order in which they were trained.
    """
    source = source_of_state(Path(run_or_checkpoint).expanduser(), state)
    checkpoint = find_checkpoint(source, warnings.warn)
    if checkpoint.settings.dtype == "float64":
        jax.config.update("jax_enable_x64", True)
    return Wavefunction(checkpoint)
