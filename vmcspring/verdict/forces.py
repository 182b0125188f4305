"""Whether the forces obey what exact ones do."""

import numpy as np

from vmcspring.observables.nuclear_motion import internal_projector
from vmcspring.verdict.chains import SIGNIFICANT
from vmcspring.verdict.evidence import Evidence

NOTABLE = 2e-3  # hartree per bohr


def forces_unbalanced(evidence: Evidence) -> str | None:
    """A free molecule has no net force or torque, so what is measured of them is all error."""
    forces, settings = evidence.observables.get("forces"), evidence.settings
    if forces is None or settings.system.field or settings.system.terms:
        return None
    nuclei = settings.molecule.positions
    rigid = np.eye(nuclei.size) - internal_projector(nuclei)
    sizes = np.abs(rigid @ np.ravel(forces["value"]))
    errors = np.abs(np.diag(rigid @ np.array(forces["covariance"]) @ rigid)) ** 0.5
    if not np.any(sizes > np.maximum(NOTABLE, SIGNIFICANT * errors)):
        return None
    return (
        f"The forces would turn or shift the whole molecule, with up to {1000 * sizes.max():.1f} "
        "mHa/bohr on a nucleus, which exact forces never do. Any component may be off by as much, "
        "beyond its error bar. Train for longer, with a higher effort or more train.iterations."
    )
