"""result.json."""

import dataclasses
import shlex
from typing import Any

INCIDENTS = ("non_finite", "rejected", "cholesky_failed", "rollbacks")


@dataclasses.dataclass(frozen=True)
class Result:
    """What a run found, in hartree. Without an inference phase the estimates are None."""

    workdir: str
    energy: float | None = None
    error: float | None = None  # one standard error
    variance: float | None = None  # of the local energy
    autocorrelation_time: float | None = None  # in iterations; 1 for independent samples
    reference: float | None = None
    reference_source: str | None = None
    difference_mha: float | None = None  # energy - reference, in millihartree
    samples: int = 0
    non_finite: int = 0  # local energies left out of the estimates
    acceptance: float | None = None
    observables: dict[str, Any] = dataclasses.field(default_factory=dict)
    incidents: dict[str, int] = dataclasses.field(default_factory=dict)  # while optimizing
    warnings: list[dict[str, str]] = dataclasses.field(default_factory=list)  # code, message
    hartree_fock: dict[str, Any] | None = None  # energy, converged, basis
    # Both are empty unless states.count or states.spin is set. The fields above are of states[0].
    states: list[dict[str, Any]] = dataclasses.field(default_factory=list)  # lowest first
    transitions: list[dict[str, Any]] = dataclasses.field(default_factory=list)  # for each pair

    def compared_with(self, reference: float | None, source: str | None) -> "Result":
        known = reference is not None and self.energy is not None
        difference = 1000 * (self.energy - reference) if known else None  # type: ignore[operator]
        return dataclasses.replace(
            self, reference=reference, reference_source=source, difference_mha=difference
        )

    def doubted(self, doubts: list[dict[str, str]]) -> "Result":
        """The same with these warnings too."""
        new = [doubt for doubt in doubts if doubt not in self.warnings]
        return dataclasses.replace(self, warnings=self.warnings + new)

    def to_dict(self) -> dict[str, Any]:
        """What is saved. The folder's own path is not, so that it can be moved."""
        saved = dataclasses.asdict(self.seen_from("."))
        return {key: value for key, value in saved.items() if key != "workdir"}

    def seen_from(self, workdir: str) -> "Result":
        """The same under another path, also in the commands that its warnings suggest."""
        old, new = (f"vmcspring evaluate {shlex.quote(path)} " for path in (self.workdir, workdir))
        warnings = [w | {"message": w["message"].replace(old, new)} for w in self.warnings]
        return dataclasses.replace(self, workdir=workdir, warnings=warnings)
