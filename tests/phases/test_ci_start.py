"""Cations like beryllium are fitted to 2s^2 and all three 2p^2, and nothing else changes."""

import copy

import numpy as np
import pytest

import vmcspring
from tests.support import assert_variational
from vmcspring.config.components import build_ci_start
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.storage.migrations import Stored, migrated


def settings_of(name, changes=None):
    return resolve(override({}, {"system.molecule": name} | (changes or {})))[0]


def needs_ci_start(settings):
    return settings.pretrain.target == "ci"


def test_only_singlet_cations_of_four_electrons_need_it():
    assert all(needs_ci_start(settings_of(name)) for name in ("B+", "C+2", "Ne+6"))
    assert not any(needs_ci_start(settings_of(name)) for name in ("Be", "Li-", "LiH", "C+", "C"))
    assert not needs_ci_start(settings_of("C+2", {"system.spin": 2}))
    saved = settings_of("C+2", {"model.name": "corenet"}).to_dict()
    del saved["pretrain"]["target"]  # an old folder has no such key, and its edition decides
    for edition in (3, 4):
        old = Stored(copy.deepcopy(saved) | {"defaults_edition": edition})
        assert needs_ci_start(migrated(old, version=2)[0]) == (edition == 4)


@pytest.mark.parametrize("name", ["B+", "Ne+6"])
def test_the_default_determinants_hold_the_three_pairs_alike(name):
    """The state is then spherical, which it is not with a pair missing."""
    settings = settings_of(name)
    start = build_ci_start(settings)
    coefficients = start.above([], determinants=settings.model.determinants)[0]
    positions = np.random.default_rng(0).normal(0, 0.5, (4, 3))
    rotation = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    terms, turned = (
        np.array([np.linalg.det(start.matrix(each, x)) for each in coefficients])
        for x in (positions, positions @ rotation)
    )
    assert turned.sum() == pytest.approx(terms.sum(), rel=1e-3)
    assert turned[1:] != pytest.approx(terms[1:], rel=1e-2, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_neon_with_four_electrons_does_not_stall(tmp_path, seed):
    changes = {"system.molecule": "Ne+6", "seed": seed, "workdir": str(tmp_path)}
    result = vmcspring.run(override({}, changes), quiet=True)
    assert_variational(result, within=0.0016)
