"""Formats that are told by their content, and those that iodata and cclib read."""

import json
import sys

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from pyscf.tools import molden

from tests.systems.readers.formats import assert_is_water, distance, read
from tests.systems.readers.test_other_sources import GAUSSIAN_LOG, HYDROXIDE
from vmcspring.errors import InputError
from vmcspring.systems import count_frames, geometry_warnings, read_molecule

WATER = "O 0 0 0\nH 0 0.8 0.6\nH 0 -0.8 0.6\n"
IN_BOHR = [0, 0, 0, 0, 1.511781, 1.133836, 0, -1.511781, 1.133836]


def orca(charge=1, multiplicity=2, atoms=WATER):
    return (
        f"      * O   R   C   A *\n\nCARTESIAN COORDINATES (ANGSTROEM)\n------\n{atoms}\n"
        f" Total Charge           Charge          ....    {charge}\n"
        f" Multiplicity           Mult            ....    {multiplicity}\n"
    )


def mol2(names=("O1", "H1", "H2"), types=("O.3", "H", "H"), charges=(-0.8, 0.4, 0.4), count=3):
    atoms = zip(names, WATER.splitlines(), types, charges, strict=True)
    rows = [f" {n} {a} {row[2:]} {t} 1 HOH {q}\n" for n, (a, row, t, q) in enumerate(atoms, 1)]
    header = f"@<TRIPOS>MOLECULE\nwater\n {count} 0\nSMALL\nUSER_CHARGES\n\n@<TRIPOS>ATOM\n"
    return header + "".join(rows)


def qcschema(**keys):
    return json.dumps({"symbols": ["O", "H", "H"], "geometry": IN_BOHR} | keys)


@pytest.fixture
def extra():
    pytest.importorskip("iodata")
    pytest.importorskip("cclib")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("job.out", GAUSSIAN_LOG),
        ("job", GAUSSIAN_LOG),
        ("hydroxide.txt", HYDROXIDE),
        ("job.inp", "#p hf/sto-3g\n\ntitle\n\n-1 1\nO 0. 0. 0.\nH 0. 0. 0.96\n\n"),
        ("job.log", "2\n-1 1 ! from * O   R   C   A *\nO 0 0 0\nH 0 0 0.96\n"),
        ("xtbopt.log", "".join(f"2\ncharge=-1\nO 0 0 0\nH 0 0 {r}\n" for r in (1.1, 0.96))),
    ],
)
def test_the_content_beats_the_suffix(tmp_path, name, text):
    hydroxide = read(tmp_path / name, text)
    assert (hydroxide.charge, distance(hydroxide, 0, 1)) == (-1, pytest.approx(0.96))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text", "charge", "spin"),
    [
        ("m.out", orca(), 1, 1),
        ("m.log", orca(0, 3), 0, 2),
        ("m.mol2", mol2() + "  \n", 0, 0),
        ("m.mol2", mol2(("OS", "HO", "HG1"), charges=(0.1, 0.451, 0.451)), 1, 1),
        ("m.mol2", mol2(types=("ow", "hw", "hw")), 0, 0),
        ("m.json", qcschema(molecular_charge=1.0, molecular_multiplicity=4), 1, 3),
        ("m.json", qcschema(molecular_charge=-1), -1, 1),
    ],
)
def test_reads(extra, tmp_path, name, text, charge, spin, encoding):
    (tmp_path / name).write_text(text, encoding, newline="\r" if encoding == "utf-8" else "\r\n")
    water = read_molecule(tmp_path / name)
    assert_is_water(water, charge, spin)
    assert geometry_warnings(water) == []


@pytest.mark.parametrize(
    ("method", "charge", "spin"), [("RHF", 0, 0), ("ROHF", 1, 1), ("UHF", 0, 2)]
)
def test_wavefunction_files_give_charge_and_spin(extra, tmp_path, method, charge, spin):
    import iodata

    mole = gto.M(atom=WATER, charge=charge, spin=spin, verbose=0)
    molden.from_scf(getattr(scf, method)(mole).run(), str(tmp_path / "m.molden"))
    for suffix in ("fchk", "wfn", "wfx"):
        iodata.dump_one(iodata.load_one(tmp_path / "m.molden"), str(tmp_path / f"m.{suffix}"))
    for path in tmp_path.iterdir():
        assert_is_water(read_molecule(path), charge, spin)


def test_orbitals_that_do_not_fix_the_state_are_doubted(extra, tmp_path):
    path = tmp_path / "m.molden"
    field = scf.RHF(gto.M(atom=WATER, verbose=0)).run()
    molden.from_mcscf(mcscf.CASCI(field, 4, 4).run(), str(path), cas_natorb=True)
    assert "system.spin" in geometry_warnings(read_molecule(path))[0]
    molden.from_mo(field.mol, str(path), field.mo_coeff[:, 1:], occ=field.mo_occ[1:])
    assert "system.charge" in geometry_warnings(read_molecule(path))[0]
    assert geometry_warnings(read_molecule(path, charge=0)) == []


def test_a_core_is_no_charge(extra, tmp_path):
    mole = gto.M(atom=WATER, ecp={"O": "ccecp"}, verbose=0)
    molden.from_scf(scf.RHF(mole).run(), str(tmp_path / "m.molden"))
    assert_is_water(read_molecule(tmp_path / "m.molden"))


def test_frames(extra, tmp_path):
    bent = WATER.replace("0.6", "0.7")
    for name, text in {"m.out": orca(0, 1, bent) + 2 * orca(0, 1), "m.mol2": 2 * mol2()}.items():
        assert_is_water(read(tmp_path / name, text, frame=-1))
        assert count_frames(tmp_path / name) == 2


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.out", orca() + orca(0, 1), "more than one charge"),
        ("m.out", orca().partition(" Total")[0], "no charge"),
        ("m.out", orca().partition("CART")[0], "ORCA.*no geometry"),
        ("m.out", orca() + "|  4> H : 0 0.8 0.6\n", "ghost"),
        ("m.json", qcschema(real=[True, True, False]), "ghost"),
        ("m.json", qcschema(geometry=IN_BOHR[:6]), "QCSchema"),
        ("m.mol2", mol2(count=2), "declares 2 atoms and holds 3"),
        ("m.mol2", mol2(count=4), "mol2.*cut short"),
        ("m.mol2", mol2(("O", "HO", "H"), ("oh", "ho", "ho")), "type 'ho'"),
        ("m.mol2", mol2(types=("O.3", "H", "Du")), "type 'Du'"),
        ("m.fchk", "title\nSP RHF STO-3G\n", "fchk.*cut short"),
        ("m.inp", f"! HF\n* xyz 0 1\n{WATER}*\n", "ORCA input"),
    ],
)
def test_refuses(extra, tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / name, text)


@pytest.mark.parametrize(
    ("text", "title"),
    [(orca(), "ORCA"), (mol2(), "mol2"), (qcschema(), "QCSchema"), ("[Molden Format]", "Molden")],
)
def test_without_the_extra_the_format_and_the_command_are_named(tmp_path, monkeypatch, text, title):
    for module in ("iodata", "cclib", "cclib.parser"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"{title}.*pip install .*\[formats\]"):
        read(tmp_path / "m.out", text)


def test_a_unit_is_not_converted_twice(extra, tmp_path):
    water = read(tmp_path / "m.out", orca(0, 1), unit="bohr")
    np.testing.assert_allclose(water.positions.ravel(), IN_BOHR, atol=1e-5)
