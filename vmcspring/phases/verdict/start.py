"""Checks of the input and the mean field, which can be made before training."""

import dataclasses

import numpy as np

from vmcspring.config import Settings
from vmcspring.errors import InputError
from vmcspring.physics.mean_field import scf
from vmcspring.physics.mean_field.choice import mean_field_of
from vmcspring.physics.mean_field.plane_waves import closed_shells
from vmcspring.systems import geometry_warnings
from vmcspring.systems.geometry import GUESSED_SPIN
from vmcspring.systems.report import is_in_a_box

MOST_ELECTRONS_TO_COMPARE = 60  # beyond this, the mean field of other spins would take minutes
WIDEST_RESONANCE = 1e-4  # hartree; the energy of a state that decays is uncertain by its width
LEAST_BINDING = 0.01  # hartree; Hartree-Fock may leave an anion's last electron unbound


def warnings_at_start(settings: Settings) -> list[dict[str, str]]:
    if settings.state:  # an excited state shares its input with the first, which was checked
        return []
    found = [("doubtful_input", message) for message in geometry_warnings(settings.molecule)]
    checks = hartree_fock_unconverged, spin_guessed, open_shell, singular_potential, field_ionizes
    found += [(check.__name__, check(settings) or "") for check in checks]
    return [{"code": code, "message": message} for code, message in found if message]


def hartree_fock_unconverged(settings: Settings) -> str | None:
    basis = settings.pretrain.basis
    if settings.states.are_restricted or settings.pretrain.start:  # Hartree-Fock is not used
        return None
    if not settings.pretrain.iterations:
        return None
    if mean_field_of(settings.molecule, basis).report()["converged"]:
        return None
    return (
        f"Hartree-Fock did not converge in {basis}, so training may start near another state. "
        "Check the geometry, charge and spin, or try another pretrain.basis."
    )


def singular_potential(settings: Settings) -> str | None:
    found = [f"{p.family} for {p.symbol}" for p in settings.molecule.potentials if p.is_singular]
    if not found:
        return None
    return (
        f"The pseudopotential ({', '.join(found)}) diverges as 1/r^2 at the nucleus, so the local "
        "energy has no finite variance and the error bar may be too small. The families ccecp and "
        "bfd are made for Monte Carlo, and def2 is safe too."
    )


def spin_guessed(settings: Settings) -> str | None:
    molecule = settings.molecule
    if is_in_a_box(molecule):
        molecule = dataclasses.replace(molecule, cell=None)
    if settings.states.are_restricted or molecule.cell:
        return None
    if molecule.origins.spin != GUESSED_SPIN or molecule.n_electrons > MOST_ELECTRONS_TO_COMPARE:
        return None
    try:
        lower = scf.lower_spin(molecule, settings.pretrain.basis)
    except InputError:  # a run without pretraining needs no basis that fits
        return None
    if lower is None:
        return None
    return (
        f"The spin {molecule.spin} was a guess, and Hartree-Fock puts system.spin={lower.spin} "
        f"lower by {1000 * lower.gap:.0f} mHa. Set system.spin to the one you mean, or run both."
    )


def open_shell(settings: Settings) -> str | None:
    molecule = settings.molecule
    if not molecule.gas_electrons:
        return None
    closed, counts = closed_shells(molecule), {molecule.n_up, molecule.n_down}
    if counts <= set(closed):
        return None
    count = max(counts - set(closed))
    below, above = max(n for n in closed if n < count), min(n for n in closed if n > count)
    return (
        f"The gas has an open shell: at this twist, {below} or {above} electrons of one spin fill "
        f"whole shells of plane waves, and it has {count}. Several states then start level, and "
        "training may stay near one that is not the lowest. Change system.electrons or the twist."
    )


def strongest_field(binding: float, charge_left: int) -> float:
    """The field F, in atomic units, at which an electron's tunnelling rate is `WIDEST_RESONANCE`.

    `binding` is the electron's binding energy in hartree, and `charge_left` the charge Z of the
    remaining ion. With kappa = sqrt(2 binding), the rate is about 2 kappa^2 x^(2 Z / kappa - 1)
    exp(-x / 3), where x = 2 kappa^3 / F. For hydrogen that is Landau's (4 / F) exp(-2 / 3F).
    """
    kappa, x = np.sqrt(2 * binding), np.geomspace(1000, 1, 2000)
    log_rates = np.log(2 * kappa**2) + (2 * max(charge_left, 0) / kappa - 1) * np.log(x) - x / 3
    return float(2 * kappa**3 / x[np.argmax(log_rates > np.log(WIDEST_RESONANCE))])


def field_ionizes(settings: Settings) -> str | None:
    """Warn if the field ionizes the molecule, with the binding energy from Koopmans' theorem.

    Skipped with a user's own Hamiltonian term, which may confine the electrons.
    """
    system, molecule = settings.system, settings.molecule
    if not system.field or system.terms or molecule.n_electrons > MOST_ELECTRONS_TO_COMPARE:
        return None
    try:
        highest = scf.solve(molecule, settings.pretrain.basis).orbital_energies.max()
    except InputError:  # a run without pretraining needs no basis that fits
        return None
    strength = float(np.linalg.norm(system.field))
    limit = strongest_field(max(-highest, LEAST_BINDING), molecule.charge + 1)
    if strength <= limit:
        return None
    return (
        f"system.field, of strength {strength:.3g}, pulls the outer electron through its barrier. "
        "The energy is then no upper bound, and falls further with more training. Keep the field "
        f"below about {limit:.2g}."
    )
