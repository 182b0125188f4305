"""Sampling the overlaps, dipoles and couplings between states."""

import itertools
import zlib
from collections.abc import Sequence

import jax
import numpy as np

from vmcspring.parallel import cluster
from vmcspring.parallel.layout import on_host
from vmcspring.phases.compilation.steps import compile_ahead
from vmcspring.physics.observables import Means
from vmcspring.statistics.overlaps import balancing_shift, bridge_terms
from vmcspring.storage import RunFolder
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.states.found import TRANSITIONS_STREAM, FoundState, Probe

ROUNDS_PER_CHECKPOINT = 200  # each such block has chains of its own, so that none need be saved
KEY_STREAM = 22  # for a pseudopotential's quadrature

Sums = dict[str, np.ndarray]


def compare(
    states: Sequence[FoundState], probe: Probe, rounds: int, reporter: Reporter, folder: RunFolder
) -> Means:
    """Run a chain in each of the `states`, lowest first, and evaluate all of them along it.

    Each walker's means are `terms[sampled, other, 6]`: `bridge_terms` for the dipole, and for the
    local energy of the pair's lower state, less its mean. If inference has not measured S^2, there
    are `spins[state]` too. A stopped run goes on from the last block that `folder` holds.
    """
    schedule, count = probe.settings.inference, len(states)
    lacks_spins = not schedule.spin_squared
    if count == 1 and not lacks_spins:
        return Means({}, np.ones(schedule.walkers))
    pairwise = [probe.values, probe.shared.measurer(schedule)] * (count > 1)
    compile_ahead(
        [probe.shared.sampler(schedule), *[probe.spin_squared] * lacks_spins, *pairwise], []
    )
    # The last walkers of a state's inference change with anything that changes these samples.
    identity = zlib.crc32(b"".join(state.walkers.tobytes() for state in states))
    saved = folder.read_comparison()
    sums: Sums = saved if saved.get("identity") == identity else {"identity": np.array(identity)}
    done = int(sums.get("rounds", 0))
    cluster.require_same(done, "the checkpoint of the transitions")

    reporter.begin("transitions" if count > 1 else "spin", done, rounds)
    for first in range(done, rounds, ROUNDS_PER_CHECKPOINT):
        chains = [probe.rounds(state, schedule, TRANSITIONS_STREAM, first) for state in states]
        for number in range(first, min(first + ROUNDS_PER_CHECKPOINT, rounds)):
            walkers = [next(chain) for chain in chains]
            if lacks_spins:
                spins = map(probe.spin_squared, (state.params for state in states), walkers)
                _add(sums, "spins", np.array(on_host(list(spins))).T)
            if count > 1:
                _add(sums, "terms", _terms(states, probe, walkers, number, sums))
            reporter.progress(number + 1, {})
        sums["rounds"] = np.array(number + 1)
        if cluster.is_first():
            folder.write_comparison(sums)
    reporter.end()
    names = sums.keys() & {"spins", "terms"}
    means = {name: sums[name] / np.maximum(sums[f"finite_{name}"], 1) for name in names}
    return Means(means, np.ones(schedule.walkers))


def _terms(
    states: Sequence[FoundState], probe: Probe, walkers: list[jax.Array], number: int, sums: Sums
) -> np.ndarray:
    """Of round `number`, as [walkers, sampled state, other state, 6]."""
    count, center = len(states), probe.settings.molecule.positions.mean(axis=0)
    values = [probe.values(state.params, x) for x in walkers for state in states]
    signs, logs = (
        np.array(each, np.float64).reshape(count, count, -1)
        for each in zip(*on_host(values), strict=True)
    )
    signs, logs = signs * _of_sampled_state(signs), logs - _of_sampled_state(logs)
    if "shifts" not in sums:
        sums["shifts"] = _normalizing_shifts(logs)
    operators = np.full((*logs.shape, 4), np.nan)
    operators[..., :3] = (center - np.array(on_host(walkers))).sum(axis=2)[:, None]
    if number % count == 0:  # which keeps the local energies to the cost of half an inference
        operators[..., 3] = _deviations(states, probe, walkers, number)
    terms = bridge_terms(signs, logs + sums["shifts"][..., None], operators)
    return np.moveaxis(terms, 2, 0)


def _deviations(
    states: Sequence[FoundState], probe: Probe, walkers: list[jax.Array], number: int
) -> np.ndarray:
    """E_L - E [sampled state, other state, walkers] of whichever of the two is lower."""
    measure, count = probe.shared.measurer(probe.settings.inference), len(states)
    key = np.random.SeedSequence([probe.settings.seed, KEY_STREAM, number]).generate_state(2)
    found = np.zeros((count, count, len(walkers[0])))
    for low, state in enumerate(states[:-1]):
        energies = [measure(state.params, x, key)[0].total for x in walkers[low:]]
        own, *others = np.array(on_host(energies), np.float64) - state.energy
        found[low, low + 1 :], found[low + 1 :, low] = own, others
    return found


def _add(sums: Sums, name: str, values: np.ndarray) -> None:
    """Entry by entry, leaving out what is not finite."""
    finite = np.isfinite(values)
    sums[name] = sums.get(name, 0.0) + np.where(finite, values, 0).astype(np.float64)
    sums[f"finite_{name}"] = sums.get(f"finite_{name}", 0) + finite.astype(int)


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
