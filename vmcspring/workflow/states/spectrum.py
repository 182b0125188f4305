"""Combining the states' results into one: the eigenstates in their span, and their transitions."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase.units import Hartree
from scipy.optimize import linear_sum_assignment

from vmcspring.config import Settings
from vmcspring.phases.verdict.states import warnings_about_states
from vmcspring.physics.observables import Means
from vmcspring.statistics.overlaps import matrix_elements
from vmcspring.statistics.ritz import eigenstates
from vmcspring.storage import Result
from vmcspring.workflow.states.levels import levels

# In error bars. A coupling that is only noise would split a degenerate level, and lower its first.
SIGNIFICANT = 3


class Subspace:
    """The span of trained states, from their `results`, lowest first, and `compare`'s means."""

    def __init__(self, results: Sequence[Result], means: Means) -> None:
        self._means, self._own = means, np.array([result.energy for result in results])
        errors = np.array([result.error for result in results])
        if len(results) == 1:
            self.energies, self.errors, self.leading = self._own, errors, np.array([0])
            return
        couplings = self._of(lambda terms: _elements(terms)[..., 4])
        self._is_coupled = np.abs(couplings[0]) > SIGNIFICANT * couplings[1]
        self.energies, between = self._of(lambda terms: self._solved(terms)[0])
        self.overlaps = self._of(lambda terms: _elements(terms)[..., 0])
        # The vectors are held fixed, as noise would turn those of a degenerate level at will.
        self._vectors = self._solved(means.by_walker["terms"].mean(axis=0))[1]
        weights = self._vectors * (self.overlaps[0] @ self._vectors)  # d energies / d own
        self.errors = np.hypot(between, np.linalg.norm(errors[:, None] * weights, axis=0))
        self.leading = linear_sum_assignment(-weights.T)[1]  # the trained state most like each
        self.dipoles = self._of(self._dipoles)
        self.squared_dipoles = self._of(lambda terms: np.sum(self._dipoles(terms) ** 2, axis=-1))

    def _of(self, function: Any) -> np.ndarray:
        """A function of the means of the bridge terms, and its error, stacked."""
        found = self._means.of(function, "terms")
        return np.array([found["value"], found["error"]])

    def _solved(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        elements = _elements(terms)
        return eigenstates(self._own, elements[..., 0], self._is_coupled * elements[..., 4])

    def _dipoles(self, terms: np.ndarray) -> np.ndarray:
        """[state, state, 3] between the eigenstates, which are orthogonal."""
        return np.einsum("ia,ijx,jb->abx", self._vectors, _elements(terms)[..., 1:4], self._vectors)


def _elements(terms: np.ndarray) -> np.ndarray:
    """The overlap, the dipole and the coupling [state, state, 5] of the trained states."""
    return matrix_elements(terms, terms.swapaxes(0, 1))


def total_incidents(results: Sequence[Result]) -> dict[str, int]:
    return {name: sum(r.incidents.get(name, 0) for r in results) for name in results[0].incidents}


def spectrum(settings: Settings, results: Sequence[Result], means: Means) -> Result:
    """The result of the whole run, from the trained states' `results`, lowest first.

    It holds the lowest `states.count`, where more had to be found to be sure of those.
    """
    space = Subspace(results, means)
    leading = space.leading[: settings.states.count]
    states = [
        {"energy": float(space.energies[rank]), "error": float(space.errors[rank])}
        | _trained(settings, results[index], index, means)
        for rank, index in enumerate(leading)
    ]
    transitions = [
        _transition(space, *pair) for pair in itertools.combinations(range(len(states)), 2)
    ]
    warnings = []
    for rank, index in enumerate(leading):
        label = f"State {rank}: " * (len(states) > 1)
        own = results[index].seen_from(settings.workdir).warnings
        warnings += [warning | {"message": label + warning["message"]} for warning in own]
    return dataclasses.replace(
        results[leading[0]],
        workdir=settings.workdir,
        **{name: states[0][name] for name in ("energy", "error", "observables")},
        incidents=total_incidents(results),
        warnings=warnings + warnings_about_states(settings, states, transitions),
        hartree_fock=next((each.hartree_fock for each in results if each.hartree_fock), None),
        states=states,
        transitions=transitions,
        levels=levels(states, transitions),
    ).compared_with(settings.system.reference, settings.reference_source)


def _trained(settings: Settings, result: Result, index: int, means: Means) -> dict[str, Any]:
    observables = dict(result.observables)
    if "spins" in means.names:
        observables["spin_squared"] = means.average(means.by_walker["spins"][:, index])
    kept = ("symmetry", "term", "degeneracy", "variance", "autocorrelation_time")
    return {
        "own_energy": result.energy,
        **{name: getattr(result, name) for name in kept},
        "observables": observables,
        "folder": Path(result.workdir).relative_to(settings.workdir).as_posix(),
    } | ({"dmc": result.dmc} if result.dmc else {})


def _transition(space: Subspace, low: int, high: int) -> dict[str, Any]:
    """The oscillator strength is 2/3 gap |<low|dipole|high>|^2, in atomic units."""
    gap = space.energies[high] - space.energies[low]
    gap_error = math.hypot(space.errors[low], space.errors[high])
    square, square_error = space.squared_dipoles[:, low, high]
    entries = {
        "energy_ev": Hartree * np.array([gap, gap_error]),
        "oscillator_strength": (
            2 / 3 * np.array([gap * square, math.hypot(gap * square_error, gap_error * square)])
        ),
        "dipole": space.dipoles[:, low, high],
        "overlap": space.overlaps[:, space.leading[low], space.leading[high]],
    }
    return {"from": low, "to": high} | {
        name + suffix: part.tolist()
        for name, entry in entries.items()
        for suffix, part in zip(("", "_error"), entry, strict=True)
    }
