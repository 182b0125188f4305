"""A damaged file is refused with a message, or still gives the geometry of the whole one."""

import contextlib
import random
import re
from pathlib import Path

import pytest

from tests.systems.readers import (
    test_cif,
    test_gaussian,
    test_molfile,
    test_pdb,
    test_poscar,
    test_small_formats,
)
from vmcspring.errors import InputError
from vmcspring.systems import read_molecule
from vmcspring.systems.molecule import cell_differences
from vmcspring.systems.readers.files import parse_file

# These state how many atoms they hold, so that a lost line shows.
COUNTED = {
    "m.xyz": test_small_formats.extended(),
    "m.log": test_gaussian.RADICAL
    + " NAtoms=  2 NActive=  2\n"
    + test_gaussian.table("Input", ["8 0 0. 0. 0.", "1 0 1. 0. 0."]),
    "m.pdb": "CONECT    1    2    3\n" + test_pdb.water(tails=(" O", " H", " H")) + "END\n",
    "v2000.sdf": test_molfile.v2000("CHH", "M  RAD  1   1   3\n"),
    "v3000.sdf": test_molfile.v3000("NHH", "CHG=1 RAD=3"),
    "coord": test_small_formats.COORD.replace("$coord", "$coord natoms=3") + "$end\n",
    "m.gen": test_small_formats.GEN,
    "m.xsf": "ANIMSTEPS 1\nMOLECULE\nPRIMCOORD\n3 1\n" + test_small_formats.ROWS,
    "m.cjson": test_small_formats.cjson({"formalCharges": [1, 0, 0]}),
    "m.cif": test_cif.cif(operations=test_cif.FCC, tags=test_cif.FOUR_UNITS),
    "POSCAR": test_poscar.poscar(),
}
SAMPLES = COUNTED | {
    "scan.gjf": test_gaussian.SPELLINGS["scan"],
    "mixed.gjf": test_gaussian.SPELLINGS["mixed"],
}
# None of these is a number or an element, which could make a valid file of another geometry.
NONSENSE = ["nan", "1e999", "zz", "(", "=", "-", "[]"]
ANYTHING = [*NONSENSE, "", "\n", "\n\n", " ", "0", "-1", "99", "x", "H", ","]


def read_text(name, text):
    return read_molecule(parse_file(Path(name), text), frame=0, charge=0)


def assert_refused_or_unchanged(name, damaged_texts):
    whole = read_text(name, SAMPLES[name])
    for text in damaged_texts:
        with contextlib.suppress(InputError):
            found = read_text(name, text)
            assert found.same_nuclei(whole) and not cell_differences(found.cell, whole.cell), text


@pytest.mark.parametrize("name", SAMPLES)
def test_nonsense_beside_or_in_place_of_any_word(name):
    text = SAMPLES[name]
    damaged = (
        text[: word.start()] + new + text[word.end() :]
        for word in re.finditer(r"\S+", text)
        for nonsense in NONSENSE
        for new in (nonsense, f"{nonsense} {word[0]}")
    )
    assert_refused_or_unchanged(name, damaged)


@pytest.mark.parametrize("name", COUNTED)
def test_any_line_lost_or_doubled_and_any_end_lost(name):
    lines = COUNTED[name].splitlines(keepends=True)
    for index, line in enumerate(lines):
        before, after = "".join(lines[:index]), "".join(lines[index + 1 :])
        assert_refused_or_unchanged(name, [before + after, before + 2 * line + after, before])


@pytest.mark.parametrize("name", SAMPLES)
def test_any_other_damage_never_gives_a_traceback(name):
    choices = random.Random(0)
    words = re.split(r"(\s+)", SAMPLES[name])
    for _ in range(200):
        start = choices.randrange(len(words))
        end = start + choices.choice([0, 1, 1, 3, 9, 999])
        with contextlib.suppress(InputError):
            read_text(name, "".join([*words[:start], choices.choice(ANYTHING), *words[end:]]))
