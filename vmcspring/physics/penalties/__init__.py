"""What training lowers beside the energy. See `base.Penalty`."""

from vmcspring.physics.penalties.base import PENALTIES, LowerState, Penalty, Trial, register_penalty
from vmcspring.physics.penalties.overlap import Overlap
from vmcspring.physics.penalties.spin import TotalSpin

__all__ = [
    "PENALTIES",
    "LowerState",
    "Overlap",
    "Penalty",
    "TotalSpin",
    "Trial",
    "register_penalty",
]
