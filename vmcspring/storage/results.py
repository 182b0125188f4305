"""What a run found, as result.json holds it."""

import dataclasses
import html
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring import __version__
from vmcspring.config import Settings
from vmcspring.config.schema import Optimization
from vmcspring.errors import InputError, suggest
from vmcspring.storage.arrays import read_arrays

VERSION = __version__
INCIDENTS = ("non_finite", "rejected", "cholesky_failed", "rollbacks")


def optimizer_of(settings: Settings) -> str | None:
    """The name of the run's last optimizer, or None if the run trains nothing."""
    names = [s.optimizer for s in settings.schedules().values() if isinstance(s, Optimization)]
    return names[-1] if names else None


@dataclasses.dataclass(frozen=True, repr=False)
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
    # Both are empty unless states are chosen. The fields above are of states[0].
    states: list[dict[str, Any]] = dataclasses.field(default_factory=list)  # lowest first
    transitions: list[dict[str, Any]] = dataclasses.field(default_factory=list)  # for each pair
    # These are None in the result of an earlier release.
    system: str | None = None  # the molecule's name; config.json has all of it
    optimizer: str | None = None  # that trained the wavefunction
    version: str | None = None  # of vmcspring
    wall_seconds: float | None = dataclasses.field(default=None, compare=False)  # of all launches
    extrapolated: dict[str, Any] | None = None  # energy, error, method: where training is heading
    # The state's name, where it is pure: such as B1g, 3P, and the 3 states of its level.
    symmetry: str | None = None
    term: str | None = None
    degeneracy: int | None = None
    levels: list[dict[str, Any]] = dataclasses.field(default_factory=list)  # of the `states`
    # In a periodic cell, `energy` is that of the whole simulation cell.
    energy_per_electron: float | None = None
    energy_per_cell: float | None = None  # as it was given, before system.supercell
    dmc: dict[str, Any] | None = None  # energy and error at zero time step, and `time_steps`

    def observables_of(self, state: int) -> dict[str, Any]:
        if state not in range(len(self.states) or 1):
            raise InputError(f"state={state!r}, but {self.workdir} has no such state.")
        return self.states[state]["observables"] if self.states else self.observables

    def arrays(self, name: str, state: int = 0) -> dict[str, np.ndarray]:
        """An observable's `value`, `error` and other parts, also one that is in observables.h5."""
        if name not in (observables := self.observables_of(state)):
            raise InputError(f"{self.workdir} has no {name!r}.{suggest(name, observables)}")
        folder = Path(self.workdir, self.states[state]["folder"] if self.states else ".")
        return read_arrays(folder, name, observables[name])

    def _overview(self) -> dict[str, str]:
        rows = {"system": ", by ".join(filter(None, [self.system, self.optimizer]))}
        if self.energy is None:
            rows["energy"] = "not measured"
        else:
            rows["energy"] = f"{self.energy:.6f} +/- {self.error or 0:.6f} Ha"
        if self.difference_mha is not None:
            rows["energy"] += f", {self.difference_mha:+.3f} mHa from the reference"
        gaps = [f"{pair['energy_ev']:.4f} eV" for pair in self.transitions if pair["from"] == 0]
        rows |= {
            "term": self.term or "",
            "dmc": "{energy:.6f} +/- {error:.6f} Ha".format(**self.dmc) if self.dmc else "",
            "excitations": ", ".join(gaps),
            "variance": "" if self.variance is None else f"{self.variance:.3g} Ha^2",
            "observables": ", ".join(self.observables),
            "warnings": ", ".join(dict.fromkeys(w["code"] for w in self.warnings)) or "none",
            "workdir": self.workdir,
        }
        return {label: text for label, text in rows.items() if text}

    def __repr__(self) -> str:
        rows = (f"  {label + ':':13}{text}" for label, text in self._overview().items())
        return "\n".join(["Result", *rows])

    def _repr_html_(self) -> str:
        """A notebook's table. The class keeps its mathematics off a name with dollar signs."""
        cell = '<td style="text-align: left">{}</td>'
        rows = (
            f"<tr><th>{label}</th>{cell.format(html.escape(text))}</tr>"
            for label, text in self._overview().items()
        )
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'

    def compared_with(self, reference: float | None, source: str | None) -> "Result":
        known = reference is not None and self.energy is not None
        difference = 1000 * (self.energy - reference) if known else None  # type: ignore[operator]
        return dataclasses.replace(
            self, reference=reference, reference_source=source, difference_mha=difference
        )

    def with_warnings(self, warnings: list[dict[str, str]]) -> "Result":
        """Return this result with these warnings added, each only once."""
        new = [warning for warning in warnings if warning not in self.warnings]
        return dataclasses.replace(self, warnings=self.warnings + new)

    def to_dict(self) -> dict[str, Any]:
        """What is saved. The folder's own path is not, so that it can be moved."""
        saved = dataclasses.asdict(self.seen_from("."))
        return {key: value for key, value in saved.items() if key != "workdir"}

    def seen_from(self, workdir: str) -> "Result":
        """Return this result for the folder `workdir`, also in the commands that it suggests."""
        old, new = (f"vmcspring evaluate {shlex.quote(path)} " for path in (self.workdir, workdir))
        warnings = [w | {"message": w["message"].replace(old, new)} for w in self.warnings]
        return dataclasses.replace(self, workdir=workdir, warnings=warnings)
