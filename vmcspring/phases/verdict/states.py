"""Checks that a run's states are orthogonal, each of pure spin, and the lowest that exist."""

from collections.abc import Iterator, Sequence
from typing import Any

from ase.units import Hartree

from vmcspring.config import Settings

LARGEST_OVERLAP = 0.1  # of two normalized states; at this, 1% of one is mixed into the other
NOTABLE_BIAS = 1e-3  # hartree by which an overlap may lower a state without a warning
SPIN_TOLERANCE = 0.05  # of <S^2>; between a singlet and a triplet, 2.5% of the other
DEGENERATE_GAP = 3.2e-3  # hartree; twice chemical accuracy, which degenerate states may differ by
TRAIN_LONGER = "Raise train.iterations and run the same command again"

Entry = dict[str, Any]


def warnings_about_states(
    settings: Settings, states: Sequence[Entry], transitions: Sequence[Entry], order: Sequence[int]
) -> list[dict[str, str]]:
    """Return the warnings about a spectrum.

    `states` are sorted by energy, and `order[k]` is the position of state k in the search.
    """
    found = {
        "states_overlap": states_overlap(transitions),
        "spin_mixed": spin_mixed(settings, states),
        "states_out_of_order": states_out_of_order(transitions, order),
    }
    return [{"code": code, "message": text} for code, texts in found.items() for text in texts]


def states_overlap(transitions: Sequence[Entry]) -> Iterator[str]:
    """Warn of each overlap S that is large, or that lowers the upper state notably, by S^2 gap."""
    for pair in transitions:
        least = max(abs(pair["overlap"]) - 3 * pair["overlap_error"], 0)
        if least > LARGEST_OVERLAP or least**2 * pair["energy_ev"] / Hartree > NOTABLE_BIAS:
            verb = "has collapsed onto" if least > 0.7 else "is not orthogonal to"
            yield (
                f"State {pair['to']} {verb} state {pair['from']}: their overlap is "
                f"{abs(pair['overlap']):.3f}, so its energy may be too low. {TRAIN_LONGER}, or "
                "start afresh with a higher states.overlap_margin."
            )


def spin_mixed(settings: Settings, states: Sequence[Entry]) -> Iterator[str]:
    molecule, wanted = settings.molecule, settings.states.spin
    spins = range(abs(molecule.spin), molecule.n_electrons + 1, 2) if wanted is None else [wanted]
    advice = "set states.spin to find the states of one spin at a time"
    if wanted is not None:
        advice = "start afresh with a higher states.spin_shift"
    for number, state in enumerate(states):
        found = state["observables"]["spin_squared"]
        pure = min((s * (s + 2) / 4 for s in spins), key=lambda x: abs(x - found["value"]))
        if abs(found["value"] - pure) > SPIN_TOLERANCE + 2 * found["error"]:
            yield (
                f"State {number} mixes spins: its <S^2> is {found['value']:.3f}, where a pure "
                f"state has {pure:g}. {TRAIN_LONGER}, or {advice}."
            )


def states_out_of_order(transitions: Sequence[Entry], order: Sequence[int]) -> Iterator[str]:
    """Warn if the state that was found last is not the highest.

    Training seldom leaves the symmetry that it starts in, so a wrong start can skip a state. If the
    last state lies below an earlier one, the next state to be found might do so too.
    """
    last = order.index(len(order) - 1)
    for pair in transitions:
        gap = (pair["energy_ev"] - 3 * pair["energy_ev_error"]) / Hartree
        if (pair["from"], pair["to"]) == (last, len(order) - 1) and gap > DEGENERATE_GAP:
            yield (
                f"State {last} was found last, and lies {pair['energy_ev']:.2f} eV below state "
                f"{pair['to']}, so other states may lie below that one too. Raise states.count "
                "and run the same command again, which keeps these states."
            )
