"""Fitting the network to a small CI state: of the right spin, and above those already found."""

import numpy as np

from vmcspring.config import Settings
from vmcspring.phases.pretraining import PretrainingPhase
from vmcspring.physics.ci_start import CIStart

FIRST_EDITION = 4  # of the defaults; a run begun before it resumes its fit to Hartree-Fock


def needs_ci_start(settings: Settings) -> bool:
    """Whether this is a cation like beryllium, whose 2s^2 mixes strongly with three 2p^2.

    From Hartree-Fock alone, some seeds stall 20 mHa above that mixture.
    """
    molecule = settings.molecule
    is_bare_cation = len(molecule.symbols) == 1 and molecule.charge > 0 and not molecule.potentials
    is_like_beryllium = is_bare_cation and molecule.n_up == molecule.n_down == 2
    is_current = settings.defaults_edition >= FIRST_EDITION
    return is_like_beryllium and settings.model.name == "corenet" and is_current


def ci_start(settings: Settings) -> CIStart:
    has_one_spin = settings.states.spin is not None
    return CIStart(settings.molecule, settings.pretrain.basis, settings.system.field, has_one_spin)


class CIPretraining(PretrainingPhase):
    """Each of the network's determinants is fitted to one of the CI state's largest."""

    _target: CIStart

    def make_target(self) -> tuple[CIStart, tuple[int, ...]]:
        return ci_start(self.shared.settings), (self.determinants(),)

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        found = [state.sampled for state in self.shared.lower_states]
        return self._target.above(found, determinants=self._coefficients.shape[0])
