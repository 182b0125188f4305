"""Measuring each state's spin, and the overlaps and dipoles between states."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from vmcspring.parallel.layout import on_host
from vmcspring.phases.compilation.steps import compile_ahead
from vmcspring.physics.observables import Means
from vmcspring.statistics.overlaps import balancing_shift, bridge_terms, matrix_elements
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.states.found import TRANSITIONS_STREAM, FoundState, Probe


class Comparison:
    """The sampled means from which spins, overlaps and transition dipoles follow.

    `terms[sampled state, other state, walkers, 5]` are each walker's means of `bridge_terms`, and
    `spins[state, walkers]` its means of the local S^2.
    """

    def __init__(self, terms: np.ndarray, spins: np.ndarray) -> None:
        self._terms, self._spins = terms, spins
        self._counts = np.ones(spins.shape[1])

    def spin_squared(self, state: int) -> dict[str, Any]:
        return Means({"spin": self._spins[state]}, self._counts).mean("spin")

    def between(self, first: int, second: int, function: Callable[..., Any]) -> dict[str, Any]:
        """The value and error of `function(overlap, transition dipole [3])` for two states.

        The dipole is corrected for the states' residual overlap S: d_12 - S (d_11 + d_22) / 2.
        Otherwise it would depend on the origin and on the states' own dipoles.
        """

        def of_means(there: np.ndarray, back: np.ndarray, *own: np.ndarray) -> Any:
            overlap, *dipole = matrix_elements(there, back)
            middle = np.mean([matrix_elements(each, each)[1:] for each in own], axis=0)
            return function(overlap, np.array(dipole) - overlap * middle)

        pairs = [(first, second), (second, first), (first, first), (second, second)]
        arrays = {str(number): self._terms[pair] for number, pair in enumerate(pairs)}
        return Means(arrays, self._counts).of(of_means, *arrays)


def compare(
    states: Sequence[FoundState], probe: Probe, rounds: int, reporter: Reporter
) -> Comparison:
    """Run a chain in each state for `rounds` iterations, and evaluate all states along it."""
    schedule, count = probe.settings.inference, len(states)
    needed = [probe.shared.sampler(schedule), probe.spin_squared, *[probe.values] * (count > 1)]
    compile_ahead(needed, [])
    chains = [probe.rounds(state, schedule, TRANSITIONS_STREAM) for state in states]
    center = probe.settings.molecule.positions.mean(axis=0)
    terms, spins = _FiniteMean(), _FiniteMean()
    shifts = None

    reporter.begin("transitions" if count > 1 else "spin", 0, rounds)
    for done in range(1, rounds + 1):
        walkers = [next(chain) for chain in chains]
        spin = [probe.spin_squared(s.params, x) for s, x in zip(states, walkers, strict=True)]
        if count > 1:
            values = [probe.values(state.params, x) for x in walkers for state in states]
            signs, logs = (
                np.array(each, np.float64).reshape(count, count, *each[0].shape)
                for each in zip(*on_host(values), strict=True)
            )
            signs, logs = signs * _of_sampled_state(signs), logs - _of_sampled_state(logs)
            shifts = _normalizing_shifts(logs) if shifts is None else shifts
            dipoles = (center - np.array(on_host(walkers))).sum(axis=2)[:, None]
            terms.add(bridge_terms(signs, logs + shifts[..., None], dipoles))
        spins.add(np.array(on_host(spin)))
        reporter.progress(done, {})
    reporter.end()
    return Comparison(terms.mean(), spins.mean())


def _of_sampled_state(values: np.ndarray) -> np.ndarray:
    """The diagonal of values[sampled state, other state, ...], shaped to broadcast against it."""
    every = np.arange(len(values))
    return values[every, every][:, None]


def _normalizing_shifts(logs: np.ndarray) -> np.ndarray:
    """Shifts [state, state] of the log ratios that give each pair of states about equal norms.

    Their precision affects only the noise of the estimates, not their means.
    """
    shifts, balance = np.zeros(logs.shape[:2]), jax.jit(balancing_shift)
    for first, second in itertools.combinations(range(len(logs)), 2):
        shifts[first, second] = balance(logs[first, second], -logs[second, first])
    return shifts - shifts.T


class _FiniteMean:
    """A running mean, entry by entry, that leaves out what is not finite."""

    def __init__(self) -> None:
        self._sums: Any = 0.0
        self._counts: Any = 0

    def add(self, values: np.ndarray) -> None:
        finite = np.isfinite(values)
        self._sums += np.where(finite, values, 0).astype(np.float64)
        self._counts += finite

    def mean(self) -> np.ndarray:
        return np.asarray(self._sums / np.maximum(self._counts, 1))
