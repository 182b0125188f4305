"""Where walkers start: electrons in shells about their nuclei."""

import numpy as np

from vmcspring.systems import Molecule


def assign_electrons(molecule: Molecule) -> np.ndarray:
    """Return the nucleus [n] that each electron starts at, spin-up first.

    The spins alternate, and each electron goes to the nucleus with the most unscreened charge.
    Ties go to the nucleus that most lacks that spin, so that every core gets a pair and ions lose
    outer electrons.
    """
    held = np.zeros((2, len(molecule.symbols)), int)
    wanted = (molecule.n_up, molecule.n_down)
    turns = sorted((turn, spin) for spin in (0, 1) for turn in range(wanted[spin]))
    for _, spin in turns:
        vacancy = molecule.charges / 2 - held[spin]
        unscreened = molecule.charges - held.sum(axis=0)
        held[spin, np.lexsort((vacancy, unscreened, (unscreened > 0) & (vacancy > 0)))[-1]] += 1
    return np.concatenate([np.repeat(np.arange(held.shape[1]), counts) for counts in held])


def initial_walkers(molecule: Molecule, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return positions [count, n, 3] in bohr."""
    if molecule.cell and not molecule.symbols:
        return (
            rng.uniform(-0.5, 0.5, (count, molecule.n_electrons, 3)) @ molecule.cell.lattice.basis
        )
    nuclei = assign_electrons(molecule)
    is_up = np.arange(len(nuclei)) < molecule.n_up
    first_of_kind = np.unique(2 * nuclei + is_up, return_index=True)[1]
    widths = np.ones(len(nuclei))
    widths[first_of_kind] = molecule.inner_radii[nuclei[first_of_kind]]  # the innermost shell
    return molecule.positions[nuclei] + widths[:, None] * rng.normal(size=(count, len(nuclei), 3))


def initial_step_width(molecule: Molecule) -> float:
    """A first guess in bohr; burn-in tunes it."""
    return 0.5 * molecule.finest_length


def resize_walkers(walkers: np.ndarray, count: int) -> np.ndarray:
    """Drop or repeat walkers to get `count` of them. Copies decorrelate during burn-in."""
    return walkers[np.arange(count) % len(walkers)]
