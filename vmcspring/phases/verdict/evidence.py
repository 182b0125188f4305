"""The data of a finished run that the checks examine."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from vmcspring.config import Settings
from vmcspring.statistics.estimates import Estimate


class Remainder(NamedTuple):
    """The energy that unlimited training would still gain, and its error, in hartree."""

    energy: float = 0
    error: float = 0
    obstacle: str | None = None  # why no estimate can be made, if so


@dataclasses.dataclass(frozen=True)
class Evidence:
    settings: Settings
    energy: Estimate
    samples: np.ndarray  # inference's local energies [iterations, walkers]
    walkers: np.ndarray | None  # the last positions of inference, [walkers, n, 3] in bohr
    training: np.ndarray  # the energy of each training iteration
    hartree_fock: float | None  # the Hartree-Fock energy
    observables: dict[str, Any] = dataclasses.field(default_factory=dict)  # as in the result
    observed: int | None = None  # the number of samples in which every observable was finite
    remainder: Remainder | None = None
