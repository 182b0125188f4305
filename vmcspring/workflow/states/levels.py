"""Grouping degenerate states into levels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vmcspring.phases.verdict.states import DEGENERATE_GAP

Entry = dict[str, Any]


def levels(states: Sequence[Entry], transitions: Sequence[Entry]) -> list[Entry]:
    """As result.json has them, from the `states`, lowest first, and all their `transitions`.

    A level's oscillator strength is the sum over its states, and the mean over the lowest level's.
    """
    groups: list[list[int]] = []
    for number, state in enumerate(states):
        fitting = (g for g in reversed(groups) if _belongs(state, [states[each] for each in g]))
        if (group := next(fitting, None)) is None:
            groups.append(group := [])
        group.append(number)

    gaps = {0: 0} | {pair["to"]: pair["energy_ev"] for pair in transitions if pair["from"] == 0}
    lowest, found = groups[0], []
    for group in groups:
        first = states[group[0]]
        pairs = [
            pair
            for pair in transitions
            if group is not lowest
            and all({pair["from"], pair["to"]} & set(side) for side in (lowest, group))
        ]
        errors = [pair["oscillator_strength_error"] for pair in pairs]
        means = [np.mean([gaps[number] for number in each]) for each in (group, lowest)]
        found.append(
            {
                "term": first["term"],
                "states": group,
                "complete": len(group) == first["degeneracy"],
                "energy_ev": float(means[0] - means[1]),
                "oscillator_strength": sum(p["oscillator_strength"] for p in pairs) / len(lowest),
                "oscillator_strength_error": math.hypot(*errors) / len(lowest),
            }
        )
    return found


def _belongs(state: Entry, level: Sequence[Entry]) -> bool:
    """Whether `state` is a further member. States without a term go by their spin and energy."""
    last = level[-1]
    has_room = len(level) < (last["degeneracy"] or math.inf)
    spins = [each["observables"]["spin_squared"]["value"] for each in (state, last)]
    is_alike = state["term"] == last["term"] and abs(spins[0] - spins[1]) < 1
    # One term's members differ by what training has left, which grows with the variance.
    leeway = DEGENERATE_GAP * (3 if last["term"] else 1)
    leeway += 3 * math.hypot(state["error"], last["error"])
    return has_room and is_alike and state["energy"] - last["energy"] < leeway
