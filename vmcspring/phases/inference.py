"""The inference phase: the energy and other observables of a fixed wavefunction."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.array_types import Metrics, Params
from vmcspring.config import Settings
from vmcspring.config.components import build_observables
from vmcspring.config.schema import Inference
from vmcspring.errors import DivergenceError, InputError
from vmcspring.models import Ansatz, Psi
from vmcspring.parallel.layout import Layout, in_chunks, on_host
from vmcspring.phases.base import Phase, register_phase
from vmcspring.phases.compilation import passes
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.reuse import cache_compiled
from vmcspring.phases.compilation.shared_steps import (
    KEY,
    OBSERVABLES_STREAM,
    SharedSteps,
    walker_keys,
)
from vmcspring.phases.compilation.steps import Step
from vmcspring.phases.state import State
from vmcspring.phases.verdict import Evidence, warnings_about
from vmcspring.phases.verdict.convergence import Trend, extrapolated, remainder, trend, usual_slope
from vmcspring.phases.verdict.evidence import Remainder
from vmcspring.phases.verdict.start import MOST_ELECTRONS_TO_COMPARE
from vmcspring.physics import observables
from vmcspring.physics.hamiltonian import Energies
from vmcspring.physics.mean_field.choice import mean_field_of
from vmcspring.physics.observables import Means, Sample
from vmcspring.physics.observables.symmetry import (
    kept_by_state,
    point_group,
    symmetrized,
)
from vmcspring.physics.term_symbols import Name, Ratios, name_of, overlap
from vmcspring.statistics.estimates import estimate, has_enough, next_error_check
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.samples import DATASET
from vmcspring.systems import Molecule

SYMMETRY_WALKERS = 128  # enough to tell an overlap near 1 from one near 1 / 2


@register_phase("inference")
class InferencePhase(Phase):
    """Samples |psi|^2 at fixed parameters, and saves every local energy.

    The carry is (counts[walkers], means): each walker's number of finite samples, and its running
    mean [walkers, ...] of each observable.
    """

    schedule: Inference
    per_walker = (DATASET,)
    shares_steps = True

    def __init__(self, name: str, shared: SharedSteps) -> None:
        super().__init__(name, shared)
        self.observables = build_observables(shared.settings)
        self.measure = shared.measurer(self.schedule)
        energies = self._energies_filled_with(shared.shaped(self.schedule.walkers))
        inference = self.schedule
        is_minor = not (inference.forces or inference.density_matrix or inference.observables)
        self._accumulate = self.step_at_nuclei(
            self._add_to_means, energies, KEY, is_long=inference.forces, is_minor=is_minor
        )
        self.first_carry.suits_any_geometry = True  # it is all zeros
        self.steps = [self.sampler, self.measure, self._accumulate, self.first_carry]

    def is_over(self, iteration: int, carry: Any) -> bool:
        schedule, error = self.schedule, functools.partial(_energy_error, carry)
        return has_enough(
            iteration, schedule.iterations, self.longest, schedule.target_error, error
        )

    def expected_iterations(self, iteration: int, carry: Any) -> int:
        if not self.schedule.target_error or iteration >= self.longest:
            return self.longest
        needed = iteration * (_energy_error(carry) / self.schedule.target_error) ** 2
        needed = max(needed, iteration + 1) if needed < self.longest else self.longest
        return min(next_error_check(needed, self.schedule.iterations), self.longest)

    def _energies_filled_with(self, array: Any) -> Energies:
        imaginary = array if self.shared.molecule.is_complex else None
        return Energies(array, dict.fromkeys(self.shared.hamiltonian.terms, array), imaginary)

    def _observe(
        self, params: Params, walkers: jax.Array, energies: Energies, key: jax.Array, ansatz: Ansatz
    ) -> dict[str, jax.Array]:
        layout, hamiltonian = self.shared.layout, self.shared.hamiltonian

        def observe(params: Params, row: tuple[jax.Array, Energies, jax.Array]) -> Any:
            positions, energies, key = row
            sample = Sample(
                Psi(ansatz, params), positions, ansatz.nuclei, energies, hamiltonian, key
            )
            return observables.measure(self.observables, sample)

        rows = walkers, energies, walker_keys(key, OBSERVABLES_STREAM, len(walkers))
        chunk = observables.chunk_for(self.observables, layout)
        return layout.map(observe, params, rows, chunk)

    def initial_carry(self, params: Params, walkers: jax.Array) -> Any:
        blank = self._energies_filled_with(jnp.zeros(len(walkers), walkers.dtype))
        values = self._observe(params, walkers, blank, jnp.zeros(2, jnp.uint32), self.shared.ansatz)
        return jnp.zeros(len(walkers), jnp.int32), jax.tree.map(jnp.zeros_like, values)

    def _add_to_means(self, params: Params, carry: Any, walkers: jax.Array, *rest: Any) -> Any:
        """Update the running means, skipping any walker with a non-finite observable."""
        counts, means = carry
        values = self._observe(params, walkers, *rest)
        sums = sum(value.reshape(len(walkers), -1).sum(axis=1) for value in values.values())
        finite = jnp.isfinite(sums)
        counts += finite

        def add(mean: jax.Array, value: jax.Array) -> jax.Array:
            return mean + jnp.where(finite, (value - mean).T / counts.astype(mean.dtype), 0).T

        return counts, jax.tree.map(add, means, values)

    def advance(self, state: State) -> tuple[State, Metrics]:
        # Tuning the width would tie the walkers together and break detailed balance.
        chain, acceptance = self.sample(state, tune=False)
        energies, metrics = self.measure(state.params, chain.walkers, chain.key)
        carry = self._accumulate(state.params, state.carry, chain.walkers, energies, chain.key)
        metrics |= {"acceptance": acceptance, DATASET: energies.total}
        return State(state.params, chain, carry, state.iteration + 1), metrics

    def conclude(self, result: Result, folder: RunFolder, final: Callable[[], State]) -> Result:
        state = final()
        walkers = jax.device_get(state.chain.walkers)
        counts, means = jax.device_get(state.carry)
        settings, name = self.shared.settings, Name()
        # A term of the user's own may break any symmetry.
        if not (settings.molecule.cell or settings.system.terms):
            ratios = self._ratios_to_images(state.params, walkers[:SYMMETRY_WALKERS])
            group = point_group(settings.molecule, settings.system.field)
            group = kept_by_state(group, lambda matrix: overlap(ratios(matrix)))
            vectors = observables.base.vectors_in(self.observables)
            means |= {each: symmetrized(means[each], group) for each in vectors}
            if not settings.system.field:
                spin = np.average(means["spin_squared"]) if "spin_squared" in means else None
                name = name_of(settings.molecule, ratios, spin)
        result = dataclasses.replace(result, **name._asdict())
        return with_estimates(result, settings, folder, (counts, means), walkers)

    def _ratios_to_images(self, params: Params, walkers: np.ndarray) -> Ratios:
        """Nothing is compiled unless the nuclei have a symmetry."""
        molecule, ansatz, chunk = self.shared.molecule, self.shared.ansatz, self.shared.layout.chunk
        center, params = molecule.positions.mean(axis=0), jax.device_get(params)
        nuclei = molecule.positions.astype(walkers.dtype)
        psi = Step(
            Layout.over(jax.local_devices()[:1]),  # only the first process concludes
            lambda nuclei, params, x: in_chunks(Psi(ansatz.at(nuclei), params), x, chunk),
            lambda: (nuclei, params, walkers),
            is_minor=True,
        )
        psi.suits_any_geometry = True
        cache_compiled([psi], self.shared, ("psi",))

        @functools.cache
        def at_image(matrix: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
            images = (walkers - center) @ np.reshape(matrix, (3, 3)) + center
            return on_host(psi(nuclei, params, images.astype(walkers.dtype)))

        def ratios(matrix: np.ndarray) -> np.ndarray:
            both = (at_image(tuple(each.round(6).ravel())) for each in (np.eye(3), matrix))
            (sign, log), (other_sign, other_log) = both
            return sign * other_sign * np.exp(np.clip(other_log - log, -50, 50), dtype=float)

        return ratios

    @classmethod
    def work(cls, settings: Settings, footprint: Footprint, name: str) -> np.ndarray:
        measured = passes.sweep(settings)  # the total spin
        if observables.base.differentiates_energy(build_observables(settings)):
            measured += passes.BACKWARD * passes.local_energy(settings)
        return super().work(settings, footprint, name) + np.multiply(footprint.forward, measured)

    @classmethod
    def work_floats(
        cls, settings: Settings, footprint: Footprint, layout: Layout, name: str
    ) -> float:
        walkers, measured = settings.inference.walkers, build_observables(settings)
        means = 3 * 64 * len(settings.molecule.symbols) * walkers
        means += observables.base.floats_per_walker(measured) * walkers
        if not observables.base.differentiates_energy(measured):
            return means
        chunk = min(-(-walkers // layout.mesh.size), observables.chunk_for(measured, layout))
        return means + chunk * footprint.saved_jets


def with_estimates(
    result: Result, settings: Settings, folder: RunFolder, carry: Any, walkers: np.ndarray | None
) -> Result:
    """Add to `result` the energy, the observables and the warnings of a finished inference.

    The energy comes from the saved local energies, and the observables from the last `carry`.
    `walkers` are the last positions [walkers, n, 3], if they are known.
    """
    samples = folder.samples(settings)
    samples.seal()
    energies = samples.read()
    acceptance = float(np.mean(folder.read_metrics("inference")["acceptance"]))
    if acceptance == 0 or np.isfinite(energies).mean() <= 0.5:
        cause = "no move was accepted" if acceptance == 0 else "most local energies were not finite"
        raise DivergenceError(
            f"Inference gave no estimate, because {cause}. The wavefunction has diverged, or "
            "inference.burn_in is too short to tune the step width."
        )
    observed = int(np.sum(carry[0]))
    if observed <= energies.size / 2:
        raise DivergenceError(
            "Most samples of the observables were not finite, though the energies were. Check any "
            "observable of your own, and for forces that the model has finite third derivatives."
        )
    energy = estimate(energies)
    training = folder.read_metrics("train").get("energy", np.empty(0))
    remaining_gain = Remainder(obstacle="the walkers are not known")
    if walkers is not None:
        remaining_gain = remainder_of(settings, folder, energy.mean, energy.error, walkers)
    measured = observables.summarize(build_observables(settings), _means_of(carry))
    report = result.hartree_fock
    mean_field = report["energy"] if report else _mean_field_of_warm_start(settings)
    evidence = Evidence(
        settings,
        energy,
        energies,
        walkers,
        training,
        mean_field,
        measured,
        observed,
        remaining_gain,
    )
    result = dataclasses.replace(
        result,
        energy=energy.mean,
        error=energy.error,
        variance=energy.variance,
        autocorrelation_time=energy.autocorrelation_time,
        samples=energy.samples,
        non_finite=energy.non_finite,
        acceptance=acceptance,
        observables=measured,
        extrapolated=extrapolated(energy.mean, energy.error, remaining_gain),
        **_energy_per_electron_and_cell(energy.mean, settings.molecule),
    ).compared_with(settings.system.reference, settings.reference_source)
    return result.with_warnings(warnings_about(evidence))


def _energy_per_electron_and_cell(energy: float, molecule: Molecule) -> dict[str, Any]:
    if molecule.cell is None:
        return {}
    return {
        "energy_per_electron": energy / molecule.n_electrons,
        "energy_per_cell": energy / molecule.cell.copies,
    }


def trend_of(settings: Settings, folder: RunFolder, iterations: int | None = None) -> Trend:
    """How the energy fell with the variance over the first `iterations` of training.

    A run without training takes the trend of the run that it was restored from.
    """
    if not settings.train.iterations and (inherited := folder.read_notes().get("trend")):
        return Trend(*inherited)
    metrics = folder.read_metrics("train" if settings.train.iterations else "preliminary")
    return trend({name: rows[:iterations] for name, rows in metrics.items()})


def remainder_of(
    settings: Settings, folder: RunFolder, energy: float, error: float, walkers: np.ndarray
) -> Remainder:
    """The energy that further training would gain, from inference's energy and last walkers."""
    variance = float(np.nanmedian(folder.read_metrics("inference")["variance"]))
    usual = usual_slope(settings.molecule, walkers)
    return remainder(trend_of(settings, folder), (variance, energy, error), usual)


def _mean_field_of_warm_start(settings: Settings) -> float | None:
    """The Hartree-Fock energy at a warm start's geometry, or None for any other run.

    A warm start can follow its state through a level crossing, and so end above Hartree-Fock.
    """
    with contextlib.suppress(InputError):  # a run without pretraining needs no basis that fits
        if settings.warm_start and settings.molecule.n_electrons <= MOST_ELECTRONS_TO_COMPARE:
            return mean_field_of(settings.molecule, settings.pretrain.basis).report()["energy"]
    return None


def _means_of(carry: Any) -> Means:
    counts, means = jax.device_get(carry)
    return Means(means, counts)


def _energy_error(carry: Any) -> float:
    means = _means_of(carry)
    return means.average(means.by_walker["kinetic"] + means.by_walker["potential"])["error"]
