"""The checks that attach warnings to a result. docs/outputs.md lists the warnings' codes.

A check takes the `Evidence`, and returns a message that says what is wrong and what to do about it,
or None. The function's name is the warning's code.
"""

from collections.abc import Callable

from vmcspring.phases.verdict import chains, convergence, density, energy, training
from vmcspring.phases.verdict.evidence import Evidence
from vmcspring.phases.verdict.start import field_ionizes, warnings_at_start
from vmcspring.phases.verdict.training import warnings_about_training

CHECKS: list[Callable[[Evidence], str | None]] = [
    chains.short_chains,
    chains.chains_disagree,
    chains.chains_drift,
    chains.non_finite_samples,
    chains.non_finite_observables,
    chains.target_error_missed,
    training.still_falling,
    convergence.unconverged,
    energy.below_reference,
    energy.above_reference,
    energy.above_hartree_fock,
    energy.spin_mixed,
    energy.unbound_electron,
    energy.forces_unbalanced,
    density.basis_too_small,
]


def warnings_about(evidence: Evidence) -> list[dict[str, str]]:
    """Run every check on a finished inference, and return the warnings."""
    found = {check.__name__: check(evidence) for check in CHECKS}
    settings = evidence.settings
    if settings.system.field and (found["unbound_electron"] or field_ionizes(settings)):
        # More training would only pull the electron further out.
        del found["still_falling"], found["unconverged"]
    return [{"code": code, "message": message} for code, message in found.items() if message]


__all__ = ["CHECKS", "Evidence", "warnings_about", "warnings_about_training", "warnings_at_start"]
