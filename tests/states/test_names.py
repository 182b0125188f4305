"""Point groups, terms and levels, on functions whose symmetry is known."""

import numpy as np
import pytest
from ase.build import molecule as ase_molecule
from scipy.spatial.transform import Rotation

from vmcspring import InputError, read_molecule
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.physics.irreps import abelian_group
from vmcspring.physics.term_symbols import name_of
from vmcspring.workflow.states.levels import levels

WATER = "O 0 0 -0.0699; H 0 0.75753 0.51843; H 0 -0.75753 0.51843"


def named(molecule, polynomial, spin_squared=0):
    """The name of polynomial(x, y, z of two electrons) times a Gaussian about the nuclei's mean."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(20_000, 2, 3))

    def psi(x):
        return polynomial(*x.reshape(-1, 6).T)

    odds = psi(points) ** 2
    walkers = rng.choice(points, 128, p=odds / odds.sum())
    return name_of(read_molecule(molecule), lambda g: psi(walkers @ g) / psi(walkers), spin_squared)


@pytest.mark.parametrize(
    ("molecule", "polynomial", "spin_squared", "name"),
    [
        ("He", lambda x, y, z, a, b, c: 1 + x * a + y * b + z * c, 0, ("Ag", "1S", 1)),
        ("He", lambda x, y, z, a, b, c: x * b - y * a, 2, ("B1g", "3P", 3)),
        ("He", lambda x, y, z, *_: x + y + z, 0, (None, "1P", 3)),
        ("He", lambda x, y, z, a, b, c: x * c + z * a + 0.03, 0, ("B2g", "1D", 5)),
        ("He", lambda x, y, z, *_: x * y * z, 0, ("Au", "1F", 7)),
        ("He", lambda x, y, *_: 1 + x * y, 0, (None, None, None)),
        ("He", lambda x, *_: x, 1, ("B3u", None, 3)),
        ("H2", lambda x, y, z, *_: z, 2, ("B1u", "3Sigma_u+", 1)),
        ("H2", lambda x, y, z, a, b, c: x * b - y * a, 2, ("B1g", "3Sigma_g-", 1)),
        ("H2", lambda x, y, *_: x * x - y * y, 0, ("Ag", "1Delta_g", 2)),
        ("LiH", lambda x, y, *_: x + y, 0, (None, "1Pi", 2)),
        (WATER, lambda x, *_: x, 0, ("B1", "1B1", 1)),
        (WATER, lambda x, y, *_: y, 2, ("B2", "3B2", 1)),
        (WATER, lambda x, y, *_: x + y, 0, (None, None, None)),
        (ase_molecule("NH3"), lambda x, y, *_: x + 4 * y, 0, (None, "1E", 2)),
        (ase_molecule("CH4"), lambda x, y, z, *_: x + y + z, 0, (None, "1T", 3)),
    ],
)
def test_a_state_bears_its_name_if_it_is_pure(molecule, polynomial, spin_squared, name):
    assert named(molecule, polynomial, spin_squared) == name


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("H2O", "C2v"),
        ("C2H4", "D2h"),
        ("C6H6", "D2h"),
        ("NH3", "Cs"),
        ("CO2", "D2h"),
        ("HCN", "C2v"),
    ],
)
def test_the_group_is_found_in_turned_and_rounded_coordinates(name, group):
    atoms = ase_molecule(name)
    atoms.positions = (Rotation.random(rng=0).apply(atoms.positions) + 3).round(4)
    assert abelian_group(read_molecule(atoms)).name == group


def settings_for(molecule, symmetry, **more):
    return resolve(override({"system.molecule": molecule, "states.symmetry": symmetry}, more))[0]


def test_a_symmetry_has_one_spelling_and_a_folder_of_its_own():
    settings = settings_for("H2", " b1U")
    assert settings.states.symmetry == "B1u" and "_B1u_" in settings.workdir
    assert settings.system.reference is None and settings.holds_spin
    assert not settings_for("H2", "B1u", **{"states.count": 2}).holds_spin
    bent = settings_for("O 0 0 0; H 0 0 1; Cl 0 1.6 -0.4", "a''")
    assert bent.states.symmetry == 'A"' and "_App_" in bent.workdir


def test_a_symmetry_that_the_nuclei_lack_is_refused_with_those_that_they_have():
    with pytest.raises(InputError, match=r"no symmetry 'B1u'.* C2v, with A1, A2, B1, B2"):
        settings_for(WATER, "B1u")
    with pytest.raises(InputError, match=r"system\.field"):
        settings_for("He", "Ag", **{"system.field": "0,0,0.01"})


def test_a_level_sums_its_strengths_and_knows_if_it_is_whole():
    found = [("1S", 1, 0), ("3P", 3, 0.1), ("1P", 3, 0.1005), ("3P", 3, 0.101), ("3P", 3, 0.102)]
    found += [("3P", 3, 0.103), ("1P", 3, 0.104)]
    states = [
        {"term": term, "degeneracy": size, "energy": energy, "error": 1e-4}
        | {"observables": {"spin_squared": {"value": 2 * (term[0] == "3")}}}
        for term, size, energy in found
    ]
    transitions = [
        {"from": 0, "to": number, "energy_ev": energy, "oscillator_strength_error": 0.01}
        | {"oscillator_strength": 0.4 * (term == "1P")}
        for number, (term, _, energy) in enumerate(found[1:], 1)
    ]
    keys = "term", "states", "complete", "oscillator_strength"
    assert [tuple(map(level.get, keys)) for level in levels(states, transitions)] == [
        ("1S", [0], True, 0),
        ("3P", [1, 3, 4], True, 0),
        ("1P", [2, 6], False, 0.8),
        ("3P", [5], False, 0),
    ]
