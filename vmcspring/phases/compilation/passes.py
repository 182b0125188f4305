"""What the parts of an iteration cost one walker, in forward passes through the network.

Tracing the steps themselves would take many seconds. These formulas are fitted to the `Work` in
the traced steps of every built-in network, from 2 to 30 electrons.
"""

from vmcspring.config import Settings
from vmcspring.config.components import build_model, build_move
from vmcspring.models.updates import has_own_updates
from vmcspring.physics.hamiltonian.quadrature import spherical_rule
from vmcspring.physics.sampling import MOVES

WITH_GRADIENT = 2.6  # passes, for psi and its gradient by the positions
BACKWARD = 3  # times a function's own cost, for it and its gradient by the parameters
BOOKKEEPING = 1.3  # on top of the network, as for choosing between two caches
UPDATED_ELECTRONS = 3  # a model's own update costs as much as this many electrons of a full pass
UPDATED_SHARE = 0.06  # of a full pass on top, for the determinants


def one_electron_move(settings: Settings) -> float:
    if not has_own_updates(build_model(settings)):
        return 1
    return min(UPDATED_ELECTRONS / settings.molecule.n_electrons + UPDATED_SHARE, 1)


def sweep(settings: Settings) -> float:
    """Moving each electron once, or swapping one with each of the other spin."""
    return BOOKKEEPING * settings.molecule.n_electrons * one_electron_move(settings)


def sampling(settings: Settings, moves: int) -> float:
    abilities = MOVES.abilities(build_move(settings))
    if abilities.moves_one_electron:
        return 1 + moves * sweep(settings) + settings.sampler.jumps
    return (1 + moves) * (WITH_GRADIENT if abilities.needs_gradient else 1) + settings.sampler.jumps


def laplacian(settings: Settings) -> float:
    """Each of its 3n + 2 channels changes as little of the network as a one-electron move does."""
    return BOOKKEEPING * (3 * settings.molecule.n_electrons + 2) * one_electron_move(settings)


def local_energy(settings: Settings) -> float:
    order, pairs = settings.quadrature.order, settings.quadrature.pairs
    points = len(spherical_rule(order)[0]) * pairs if order and pairs else 0
    return 1 + laplacian(settings) + points * one_electron_move(settings)
