"""Once `physics.observables`."""

from typing import Any

import numpy as np

from vmcspring.observables import OBSERVABLES, STANDARD, Means, summarize
from vmcspring.observables.spin import spin_squared as spin_squared
from vmcspring.observables.standard import RADIAL_EDGES as RADIAL_EDGES
from vmcspring.observables.standard import dipole_moment as dipole_moment
from vmcspring.observables.standard import radial_density as radial_density


def summarize_observables(means: dict[str, np.ndarray], counts: np.ndarray) -> dict[str, Any]:
    """Turn each walker's time averages, means[name][walkers, ...], into values and errors."""
    return summarize({name: OBSERVABLES.get(name)() for name in STANDARD}, Means(means, counts))
