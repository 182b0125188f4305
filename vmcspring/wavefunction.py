"""A trained wavefunction, for use from Python."""

import numbers
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from vmcspring.aliases import Params
from vmcspring.compilation.footprint import Footprint
from vmcspring.config.components import build_hamiltonian, build_model
from vmcspring.errors import InputError
from vmcspring.models import Ansatz, Psi
from vmcspring.models.base import params_by_name
from vmcspring.parallel.layout import in_chunks
from vmcspring.resources.memory import chunk_sizes, memory_budget
from vmcspring.storage import Checkpoint, RunFolder, find_checkpoint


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

    def log_psi(
        self, positions: ArrayLike, params: Params | None = None, *, nuclei: ArrayLike | None = None
    ) -> tuple[jax.Array, jax.Array]:
        """Return the sign of psi and log|psi|, each [...]. psi is not normalized.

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
        """Return H psi / psi in hartree, as [...]. A term that draws random numbers uses `key`."""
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


def _source_of_state(source: Path, state: int) -> Path:
    folder = RunFolder(source)
    count = folder.read_settings().states.count if folder.holds_run() else 1
    if not isinstance(state, numbers.Integral) or not 0 <= state < count:
        held = f"the states 0 to {count - 1}" if count > 1 else "only state 0"
        raise InputError(f"state={state!r}, but {source} has {held}.")
    result = folder.read_result() if count > 1 else None
    return source / result.states[state]["folder"] if result else folder.of_state(state).path


def load(run_or_checkpoint: str | Path, state: int = 0) -> Wavefunction:
    """Load a checkpoint, or a run folder's newest. One in float64 switches on JAX's 64-bit mode.

    `state` counts as the result's `states` do. Until there is a result, it counts as found.
    """
    source = _source_of_state(Path(run_or_checkpoint).expanduser(), state)
    checkpoint = find_checkpoint(source, warnings.warn)
    if checkpoint.settings.dtype == "float64":
        jax.config.update("jax_enable_x64", True)
    return Wavefunction(checkpoint)
