"""Doubts that are known before the long part of a run."""

from vmcspring.config import Settings
from vmcspring.errors import InputError
from vmcspring.mean_field import scf
from vmcspring.systems import geometry_warnings
from vmcspring.systems.reading import GUESSED_SPIN

MOST_ELECTRONS_TO_COMPARE = 60  # beyond this, the mean field of other spins would take minutes


def doubts_at_start(settings: Settings) -> list[dict[str, str]]:
    if settings.state:  # they are those of the run that this excited state belongs to
        return []
    found = [("doubtful_input", message) for message in geometry_warnings(settings.molecule)]
    found += [
        (check.__name__, check(settings) or "")
        for check in (hartree_fock_unconverged, spin_guessed, singular_potential)
    ]
    return [{"code": code, "message": message} for code, message in found if message]


def hartree_fock_unconverged(settings: Settings) -> str | None:
    basis = settings.pretrain.basis
    if settings.states.spin is not None:  # such a run does not start from Hartree-Fock
        return None
    if not settings.pretrain.iterations or scf.solve(settings.molecule, basis).converged:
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
    if settings.states.spin is not None:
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
