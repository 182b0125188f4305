"""From a finished run's files to its result."""

import contextlib
import dataclasses
from typing import Any

import jax
import numpy as np

from vmcspring.config import Settings
from vmcspring.config.components import build_observables
from vmcspring.errors import DivergenceError, InputError
from vmcspring.parallel import cluster
from vmcspring.phases.inference import summarize_carry
from vmcspring.phases.state import State
from vmcspring.physics.hartree_fock import HartreeFock
from vmcspring.physics.statistics import estimate
from vmcspring.storage import Result, RunFolder
from vmcspring.verdict import Evidence, doubts_about, doubts_about_training, doubts_at_start
from vmcspring.verdict.start import MOST_ELECTRONS_TO_COMPARE


def count_incidents(folder: RunFolder) -> dict[str, int]:
    """What went wrong, and was dealt with, in the optimizing phases."""
    totals = dict.fromkeys(["non_finite", "rejected", "cholesky_failed", "rollbacks"], 0)
    for phase in ("preliminary", "train"):
        for name, column in folder.read_metrics(phase).items():
            if name in totals:
                totals[name] += int(np.nanmax(column) if name == "rollbacks" else np.nansum(column))
    return totals


def hartree_fock_report(settings: Settings) -> dict[str, Any] | None:
    if not settings.pretrain.iterations or settings.state:
        return None
    return HartreeFock(settings.molecule, settings.pretrain.basis).report()


def _mean_field_of_warm_start(settings: Settings) -> float | None:
    """A run that has followed its state through a crossing may end above Hartree-Fock."""
    with contextlib.suppress(InputError):  # a run without pretraining needs no basis that fits
        if settings.warm_start and settings.molecule.n_electrons <= MOST_ELECTRONS_TO_COMPARE:
            return HartreeFock(settings.molecule, settings.pretrain.basis).report()["energy"]
    return None


def _doubts_before_inference(settings: Settings, folder: RunFolder) -> list[dict[str, str]]:
    variances = folder.read_metrics("train").get("variance", np.empty(0))
    return doubts_at_start(settings) + doubts_about_training(variances)


def result_of(settings: Settings, folder: RunFolder, final: State) -> Result:
    """What a run that ended in `final` has found. Only the first process learns the estimates."""
    result = Result(str(folder.path), reference=settings.system.reference)
    if not cluster.is_first():
        return result
    if not settings.inference.iterations:
        return dataclasses.replace(
            result,
            incidents=count_incidents(folder),
            warnings=_doubts_before_inference(settings, folder),
            hartree_fock=hartree_fock_report(settings),
        )
    return conclude(settings, folder, final.carry, jax.device_get(final.chain.walkers))


def conclude(
    settings: Settings, folder: RunFolder, carry: Any, walkers: np.ndarray | None = None
) -> Result:
    """Estimate the energy from the saved samples, and the rest from inference's last `carry`."""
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
    report = hartree_fock_report(settings)
    training = folder.read_metrics("train").get("energy", np.empty(0))
    observables = summarize_carry(carry, build_observables(settings))
    mean_field = report["energy"] if report else _mean_field_of_warm_start(settings)
    evidence = Evidence(
        settings, energy, energies, walkers, training, mean_field, observables, observed
    )
    return Result(
        workdir=str(folder.path),
        energy=energy.mean,
        error=energy.error,
        variance=energy.variance,
        autocorrelation_time=energy.autocorrelation_time,
        samples=energy.samples,
        non_finite=energy.non_finite,
        acceptance=acceptance,
        observables=observables,
        incidents=count_incidents(folder),
        warnings=_doubts_before_inference(settings, folder) + doubts_about(evidence),
        hartree_fock=report,
    ).compared_with(settings.system.reference, settings.reference_source)
