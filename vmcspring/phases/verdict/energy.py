"""Checks that the energy, spin and forces are those of a bound ground state."""

import dataclasses

import numpy as np

from vmcspring.errors import InputError
from vmcspring.phases.verdict.chains import SIGNIFICANT
from vmcspring.phases.verdict.evidence import Evidence
from vmcspring.phases.verdict.states import SPIN_TOLERANCE
from vmcspring.physics.observables.nuclear_motion import internal_projector
from vmcspring.systems import Molecule, reference_energy
from vmcspring.systems.shells import multiplicity_name

CHEMICAL_ACCURACY = 1.6e-3  # hartree; 1 kcal/mol
ROUNDING = 5e-6  # relative to the energy; covers float32 and the references' last digit
FARTHEST_BOUND = 15.0  # bohr; the outer electron of Li- is typically half as far out
MOST_ESCAPED = 0.02  # the fraction of walkers that may have an electron past a field's barrier
TRAIN_LONGER = "Train for longer, with a higher effort or more minutes."
NOTABLE_FORCE = 2e-3  # hartree per bohr; a smaller net force is not worth a warning


def _significant_excess(evidence: Evidence, other: float | None, errors: float) -> float:
    """The energy minus `other`, or zero if that is within `errors` error bars and rounding."""
    if other is None:
        return 0
    difference = evidence.energy.mean - other
    return difference * (abs(difference) > errors * evidence.energy.error + ROUNDING * abs(other))


def below_reference(evidence: Evidence) -> str | None:
    excess = _significant_excess(evidence, evidence.settings.system.reference, 4)
    if excess >= 0:
        return None
    return (
        f"The energy is {-1000 * excess:.2f} mHa below the reference, and no wavefunction lies "
        "below the exact energy. Either the reference is not exact for this system, or the "
        "sampling is biased: check the reference, and evaluate again with a longer burn-in."
    )


def above_reference(evidence: Evidence) -> str | None:
    reference = evidence.settings.system.reference
    if reference is None or _significant_excess(evidence, reference + CHEMICAL_ACCURACY, 2) <= 0:
        return None
    return (
        f"The energy is {1000 * (evidence.energy.mean - reference):.1f} mHa above the reference, "
        f"which is short of chemical accuracy. {TRAIN_LONGER}"
    )


def above_hartree_fock(evidence: Evidence) -> str | None:
    excess = _significant_excess(evidence, evidence.hartree_fock, 2)
    if excess <= 0 or evidence.settings.system.additions():  # Hartree-Fock omits added terms
        return None
    # Hartree-Fock may rightly lie below an excited state, or one of a chosen spin or symmetry.
    if evidence.settings.state or evidence.settings.states.are_restricted:
        return None
    return (
        f"The energy is {1000 * excess:.1f} mHa above Hartree-Fock's, so the network has not "
        f"found the ground state. {TRAIN_LONGER}"
    )


def spin_mixed(evidence: Evidence) -> str | None:
    found, twice = evidence.observables.get("spin_squared"), abs(evidence.settings.molecule.spin)
    if not (found and evidence.settings.guards_spin):
        return None
    pure = twice * (twice + 2) / 4
    if found["value"] - pure <= SPIN_TOLERANCE + 2 * found["error"]:
        return None
    return (
        f"<S^2> is {found['value']:.3f}, where a {multiplicity_name(twice)} has {pure:g}, so the "
        f"energy is partly that of a higher spin. {TRAIN_LONGER}"
    )


def _lowest_without_one_electron(molecule: Molecule) -> float | None:
    """The lowest reference energy known for the molecule with one electron removed."""
    energies = []
    for spin in (molecule.spin - 1, molecule.spin + 1):
        try:
            parent = dataclasses.replace(molecule, charge=molecule.charge + 1, spin=spin)
        except InputError:  # its electrons cannot have this spin
            continue
        energies += [known.energy] if (known := reference_energy(parent)) else []
    return min(energies, default=None)


def _outer_distance(molecule: Molecule, walkers: np.ndarray) -> float:
    """The upper quartile, over walkers, of the outermost electron's distance from all nuclei."""
    distances = np.linalg.norm(walkers[:, :, None] - molecule.positions, axis=-1)
    return float(np.quantile(distances.min(axis=2).max(axis=1), 0.75))


def _past_the_barrier(molecule: Molecule, field: list[float], walkers: np.ndarray | None) -> float:
    """The fraction of walkers with an electron beyond the barrier of the field F.

    The barrier lies sqrt(Z / F) downhill of the last nucleus, for a remaining ion of charge Z.
    """
    if walkers is None:
        return 0
    strength = np.linalg.norm(field)
    downhill = -np.array(field) / strength
    barrier = (molecule.positions @ downhill).max() + np.sqrt(
        max(molecule.charge + 1, 1) / strength
    )
    return float(np.mean((walkers @ downhill).max(axis=1) > barrier))


def unbound_electron(evidence: Evidence) -> str | None:
    molecule, system = evidence.settings.molecule, evidence.settings.system
    if system.terms or molecule.cell or not (molecule.charge < 0 or system.field):
        return None  # a positive core binds any electron, and a term of the user's own may too
    advice = "The energy then only creeps towards that of the system without it."
    if system.field:
        advice = "A field pulls electrons out in the end: lower system.field."
        if (share := _past_the_barrier(molecule, system.field, evidence.walkers)) > MOST_ESCAPED:
            return f"In {share:.0%} of the walkers an electron is past the barrier. {advice}"
    elif len(molecule.symbols) == 1 and molecule.charge < -1:
        return f"No free atom binds more than one extra electron. {advice}"
    elif (parent := _lowest_without_one_electron(molecule)) and _significant_excess(
        evidence, parent, 2
    ) >= 0:
        return (
            f"An electron is not bound: the energy is no lower than the {parent:.5f} Ha of the "
            "system without it. Check the charge and the spin. If this anion does exist, raise "
            "effort."
        )
    if evidence.walkers is None:
        return None
    distance = _outer_distance(molecule, evidence.walkers)
    if distance < FARTHEST_BOUND:
        return None
    return f"An electron seems unbound: it is often {distance:.0f} bohr from all nuclei. {advice}"


def forces_unbalanced(evidence: Evidence) -> str | None:
    """Warn of a net force or torque. A free molecule has neither, so either is pure error."""
    forces, settings = evidence.observables.get("forces"), evidence.settings
    if forces is None or settings.system.field or settings.system.terms:
        return None
    nuclei = settings.molecule.positions
    rigid = np.eye(nuclei.size) - internal_projector(nuclei)
    sizes = np.abs(rigid @ np.ravel(forces["value"]))
    errors = np.abs(np.diag(rigid @ np.array(forces["covariance"]) @ rigid)) ** 0.5
    if not np.any(sizes > np.maximum(NOTABLE_FORCE, SIGNIFICANT * errors)):
        return None
    return (
        f"The forces would turn or shift the whole molecule, with up to {1000 * sizes.max():.1f} "
        "mHa/bohr on a nucleus, which exact forces never do. Any component may be off by as much, "
        f"beyond its error bar. {TRAIN_LONGER}"
    )
