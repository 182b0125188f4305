"""What a finished run is judged by."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from vmcspring.config import Settings
from vmcspring.statistics.estimates import Estimate


class Remainder(NamedTuple):
    """The energy that endless training would still gain, in hartree, or why that is unknown."""

    energy: float = 0
    error: float = 0
    obstacle: str | None = None


@dataclasses.dataclass(frozen=True)
class Evidence:
    settings: Settings
    energy: Estimate
    samples: np.ndarray  # inference's local energies [iterations, walkers]
    walkers: np.ndarray | None  # where it left them, [walkers, n, 3]
    training: np.ndarray  # the energy of each training iteration
    hartree_fock: float | None
    observables: dict[str, Any] = dataclasses.field(default_factory=dict)  # as in the result
    observed: int | None = None  # the samples in which all of them were finite
    remainder: Remainder | None = None
