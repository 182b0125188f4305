"""Checks that a run's states are orthogonal, and each of pure spin and symmetry."""

from collections.abc import Iterator, Sequence
from typing import Any

from vmcspring.config import Settings

LARGEST_OVERLAP = 0.1  # of two normalized states; at this, 1% of one is mixed into the other
SPIN_TOLERANCE = 0.05  # of <S^2>; between a singlet and a triplet, 2.5% of the other
DEGENERATE_GAP = 3.2e-3  # hartree; twice chemical accuracy, which degenerate states may differ by
TRAIN_LONGER = "Raise train.iterations and run the same command again"

Entry = dict[str, Any]


def warnings_about_states(
    settings: Settings, states: Sequence[Entry], transitions: Sequence[Entry]
) -> list[dict[str, str]]:
    """Return the warnings about a spectrum, whose `states` are sorted by energy."""
    found = {
        "states_overlap": states_overlap(transitions),
        "spin_mixed": spin_mixed(settings, states),
        "symmetry_mixed": symmetry_mixed(settings, states),
    }
    return [{"code": code, "message": text} for code, texts in found.items() for text in texts]


def states_overlap(transitions: Sequence[Entry]) -> Iterator[str]:
    """The energies allow for an overlap, but each state's other observables are its own."""
    for pair in transitions:
        least = max(abs(pair["overlap"]) - 3 * pair["overlap_error"], 0)
        if least > LARGEST_OVERLAP:
            verb = "has collapsed onto" if least > 0.7 else "is not orthogonal to"
            yield (
                f"State {pair['to']} {verb} state {pair['from']}: their overlap is "
                f"{abs(pair['overlap']):.3f}, so it is a mixture of both. {TRAIN_LONGER}, or "
                "start afresh with a higher states.overlap_margin."
            )


def spin_mixed(settings: Settings, states: Sequence[Entry]) -> Iterator[str]:
    molecule = settings.molecule
    wanted = abs(molecule.spin) if settings.holds_spin else None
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


def symmetry_mixed(settings: Settings, states: Sequence[Entry]) -> Iterator[str]:
    for number, state in enumerate(states):
        if settings.states.symmetry not in (None, state["symmetry"]):
            yield (
                f"State {number} is not purely {settings.states.symmetry}, so its energy is partly "
                f"that of another symmetry. {TRAIN_LONGER}, or start afresh with a higher "
                "states.overlap_margin."
            )


def states_out_of_order(trained: int) -> dict[str, str]:
    return {
        "code": "states_out_of_order",
        "message": f"After {trained} states were trained, the CI calculation still has one that "
        "may lie below the highest of these. Raise states.count and run the same command again, "
        "which keeps these states.",
    }
