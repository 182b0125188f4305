"""Combining the states' results into one: the levels, lowest first, and their transitions."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ase.units import Hartree

from vmcspring.config import Settings
from vmcspring.phases.verdict.states import warnings_about_states
from vmcspring.storage import Result
from vmcspring.workflow.states.transitions import Comparison


def total_incidents(results: Sequence[Result]) -> dict[str, int]:
    return {name: sum(r.incidents.get(name, 0) for r in results) for name in results[0].incidents}


def spectrum(settings: Settings, results: Sequence[Result], comparison: Comparison) -> Result:
    """The result of the whole run, from `results` in the order in which the states were found."""
    order = sorted(range(len(results)), key=lambda index: results[index].energy or 0)
    states = [_level(settings, results[index], comparison.spin_squared(index)) for index in order]
    transitions = [
        {"from": low, "to": high}
        | _transition(comparison, (order[low], order[high]), states[low], states[high])
        for low, high in itertools.combinations(range(len(order)), 2)
    ]
    warnings = []
    for rank, index in enumerate(order):
        label = f"State {rank}: " * (len(order) > 1)
        own = results[index].seen_from(settings.workdir).warnings
        warnings += [warning | {"message": label + warning["message"]} for warning in own]
    return dataclasses.replace(
        results[order[0]],
        workdir=settings.workdir,
        observables=states[0]["observables"],
        incidents=total_incidents(results),
        warnings=warnings + warnings_about_states(settings, states, transitions, order),
        hartree_fock=results[0].hartree_fock,
        states=states,
        transitions=transitions,
    ).compared_with(settings.system.reference, settings.reference_source)


def _level(settings: Settings, result: Result, spin_squared: dict[str, Any]) -> dict[str, Any]:
    return {
        "energy": result.energy,
        "error": result.error,
        "variance": result.variance,
        "autocorrelation_time": result.autocorrelation_time,
        "observables": result.observables | {"spin_squared": spin_squared},
        "folder": Path(result.workdir).relative_to(settings.workdir).as_posix(),
    } | ({"dmc": result.dmc} if result.dmc else {})


def _transition(
    comparison: Comparison, pair: tuple[int, int], low: dict[str, Any], high: dict[str, Any]
) -> dict[str, Any]:
    """The gap, overlap, dipole and oscillator strength of two states, with their errors.

    The oscillator strength is 2/3 gap |<low|dipole|high>|^2, in atomic units.
    """
    gap, gap_error = high["energy"] - low["energy"], math.hypot(low["error"], high["error"])
    entries = {
        "overlap": comparison.between(*pair, lambda overlap, _: overlap),
        "dipole": comparison.between(*pair, lambda _, dipole: dipole),
    }
    square = comparison.between(*pair, lambda _, dipole: dipole @ dipole)
    error = math.hypot(gap * square["error"], gap_error * square["value"])
    return {
        "energy_ev": gap * Hartree,
        "energy_ev_error": gap_error * Hartree,
        "oscillator_strength": 2 / 3 * gap * square["value"],
        "oscillator_strength_error": 2 / 3 * error,
        **{name: entry["value"] for name, entry in entries.items()},
        **{f"{name}_error": entry["error"] for name, entry in entries.items()},
    }
