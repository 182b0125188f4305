"""The check that the density matrix's basis is large enough for the wavefunction."""

from vmcspring.phases.verdict.evidence import Evidence
from vmcspring.physics.mean_field.density_basis import DIFFUSE

LEAST_SHARE = 0.98  # the fraction of the electrons that the density matrix's trace must hold


def basis_too_small(evidence: Evidence) -> str | None:
    share = evidence.observables.get("basis_share")
    if not share or share["value"] + 3 * share["error"] >= LEAST_SHARE:
        return None
    basis = share["basis"]
    example = "" if basis.endswith(DIFFUSE) else f", such as {basis}{DIFFUSE}"
    return (
        f"The basis {basis} holds only {share['value']:.1%} of the electrons, so the density "
        "matrix, its occupations and its density lack the rest. Set inference.density_basis to a "
        f"larger one{example}."
    )
