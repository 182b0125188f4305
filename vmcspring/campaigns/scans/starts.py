"""From which of a scan's points each of the others trains on."""

import math
from collections.abc import Collection, Mapping

from vmcspring.config.comparison import strain
from vmcspring.systems import Molecule


def warm_starts(
    molecules: Mapping[float, Molecule], begun: Collection[float]
) -> dict[float, float | None]:
    """By value, the source of each point that has not `begun`, in an order in which they can run.

    A point that has no possible source starts from scratch, as the first of a new scan does. The
    starts form the minimum spanning tree of the strains, grown by Prim's method. Any part of that
    tree grows into the same whole, so it does not matter how far a stopped scan had come.
    """
    # For each point that is left, its shortest edge to the tree, and the other end of that edge.
    edges: dict[float, tuple[tuple[float, ...], float | None]] = {
        value: ((math.inf,), None) for value in molecules if value not in begun
    }

    def join(source: float) -> None:
        for value, (shortest, _) in edges.items():
            distance = _distance(molecules[source], molecules[value])
            if (edge := (distance, *sorted([source, value]))) < shortest:  # no two edges tie
                edges[value] = edge, source

    for value in molecules.keys() - edges.keys():
        join(value)
    starts = {}
    while edges:
        value = min(edges, key=lambda value: edges[value][0])
        starts[value] = edges.pop(value)[1]
        join(value)
    return starts


def _distance(one: Molecule, other: Molecule) -> float:
    """Their strain, which is infinite if a network of one does not fit the other."""
    is_alike = (one.charge, one.spin) == (other.charge, other.spin)
    return round(strain(one, other), 9) if is_alike else math.inf
