"""What training lowers beside the energy. See `base.Penalty`."""

from vmcspring.physics.penalties.base import PENALTIES, LowerState, Penalty, Trial, register_penalty
from vmcspring.physics.penalties.overlap import Overlap
from vmcspring.physics.penalties.spin import TotalSpin
from vmcspring.physics.penalties.symmetry import Symmetry

__all__ = [
    "PENALTIES",
    "LowerState",
    "Overlap",
    "Penalty",
    "Symmetry",
    "TotalSpin",
    "Trial",
    "register_penalty",
]
