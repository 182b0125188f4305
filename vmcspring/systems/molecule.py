"""Fixed nuclei and a count of electrons of each spin."""

import dataclasses
import numbers
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from ase.data import atomic_numbers, covalent_radii
from ase.units import Bohr

from vmcspring.errors import InputError, suggest
from vmcspring.systems import limits
from vmcspring.systems.cell import Cell
from vmcspring.systems.elements import ELEMENTS
from vmcspring.systems.potential import Potential

Position = tuple[float, float, float]

_SAME_PLACE_BOHR = 1e-6

FAR_APART = 3.5  # bohr; nuclei that are closer count as bonded, whatever their elements
LONGEST_BOND = 1.15  # times the sum of two covalent radii; large atoms bond beyond FAR_APART


@dataclasses.dataclass(frozen=True)
class Origins:
    """Where each part of a molecule came from, in words for the user."""

    geometry: str = "given in Python"
    unit: str = "given in Python"
    charge: str = "given in Python"
    spin: str = "given in Python"
    input_unit: str = "bohr"  # the unit that the coordinates were read in
    notes: tuple[str, ...] = ()  # choices made in reading an unusual layout
    doubts: tuple[str, ...] = ()  # warnings, such as of a spin that the source only hints at
    is_unit_certain: bool = False  # if so, odd bond lengths draw no warning about the unit


@dataclasses.dataclass(frozen=True)
class Molecule:
    """An atom, ion, molecule or periodic cell. `read_molecule` is the usual way to one.

    Every instance is valid. `spin` is N_up - N_down, as in PySCF. `name` and `origins` take no part
    in equality. With a `cell`, the atoms, charge and spin are those of the whole simulation
    cell. The electron gas has a cell and no atoms.
    """

    symbols: tuple[str, ...]
    positions_bohr: tuple[Position, ...]
    charge: int = 0
    spin: int = 0
    name: str = dataclasses.field(default="", compare=False)
    origins: Origins = dataclasses.field(default=Origins(), compare=False, repr=False)
    potentials: tuple[Potential, ...] = ()  # of the elements whose cores they replace
    cell: Cell | None = None

    def __post_init__(self) -> None:
        # Lists, arrays and NumPy scalars become plain tuples and numbers, to hash and to save.
        def store(field: str, value: object) -> None:
            object.__setattr__(self, field, value)

        store("symbols", tuple(str(symbol) for symbol in self.symbols))
        positions = np.empty((0, 3))
        if self.symbols or not self.gas_electrons:
            where = self.origins.geometry
            positions = checked_positions(self.symbols, self.positions_bohr, where, self.cell)
        store("positions_bohr", tuple(tuple(row) for row in positions.tolist()))
        store("charge", whole_number(self.charge, "system.charge"))
        store("spin", whole_number(self.spin, "system.spin"))
        store("potentials", tuple(sorted(self.potentials, key=lambda p: p.symbol)))
        if len({p.symbol for p in self.potentials} & set(self.symbols)) < len(self.potentials):
            raise InputError("Each pseudopotential must be for another of the molecule's elements.")
        if self.symbols:
            core = sum(self.core_electrons)
            count_electrons(self.symbols, self.charge, self.origins.charge, core)
        elif self.charge:
            raise InputError("The gas is neutral, so it takes system.electrons, not system.charge.")
        self._check_spin()
        store("name", _folder_safe(self.name) or _folder_safe(self._formula_with_charge()))

    @property
    def positions(self) -> np.ndarray:
        """Nuclear positions in bohr, [n_atoms, 3]."""
        return np.array(self.positions_bohr, dtype=np.float64).reshape(-1, 3)

    @property
    def gas_electrons(self) -> int:
        return self.cell.gas_electrons if self.cell else 0

    @property
    def is_complex(self) -> bool:
        """Whether psi must be complex, as it must at a general twist."""
        return self.cell is not None and not self.cell.is_real

    @property
    def atomic_numbers(self) -> np.ndarray:
        return np.array([atomic_numbers[symbol] for symbol in self.symbols], int)

    @property
    def potentials_by_atom(self) -> tuple[Potential | None, ...]:
        return tuple(map({p.symbol: p for p in self.potentials}.get, self.symbols))

    @property
    def core_electrons(self) -> tuple[int, ...]:
        """How many electrons each atom's pseudopotential replaces. Empty if none replaces any."""
        cores = tuple(p.core_electrons if p else 0 for p in self.potentials_by_atom)
        return cores if any(cores) else ()

    @property
    def charges(self) -> np.ndarray:
        """The charges [n_atoms] that the electrons see: Z, less any core electrons."""
        return self.atomic_numbers - np.array(self.core_electrons or 0)

    @property
    def has_far_nuclei(self) -> Any:
        """Whether the nuclei form fragments with no bond between them.

        The result is a JAX tracer if the positions are.
        """
        if self.cell:  # a periodic system has no separate fragments
            return np.False_
        radii = covalent_radii[self.atomic_numbers] / Bohr
        reach = np.maximum(FAR_APART, LONGEST_BOND * (radii[:, None] + radii))
        joined = ((self.positions[:, None] - self.positions) ** 2).sum(axis=-1) <= reach**2
        for _ in range(len(radii).bit_length()):  # each squaring doubles the paths' length
            joined = joined @ joined
        return ~joined.all()

    @property
    def inner_radii(self) -> np.ndarray:
        """The radius [n_atoms] of each atom's innermost shell, or of its core, in bohr."""
        atoms = zip(self.potentials_by_atom, self.charges, strict=True)
        return np.array([p.radius if p else 1 / charge for p, charge in atoms])

    @property
    def finest_length(self) -> float:
        """The shortest length over which psi varies, in bohr: an inner radius, or the gas's r_s."""
        if self.cell and not self.symbols:
            return self.cell.radius_per(self.n_electrons)
        return float(self.inner_radii.min())

    @property
    def cusp_charges(self) -> np.ndarray:
        """Z [n_atoms] in the -Z / r at each nucleus; 0 where a pseudopotential cancels it."""
        atoms = zip(self.potentials_by_atom, self.charges, strict=True)
        return np.array([p.cusp_charge if p else charge for p, charge in atoms], float)

    @property
    def n_electrons(self) -> int:
        return int(self.charges.sum()) + self.gas_electrons - self.charge

    @property
    def n_up(self) -> int:
        return (self.n_electrons + self.spin) // 2

    @property
    def n_down(self) -> int:
        return (self.n_electrons - self.spin) // 2

    @property
    def formula(self) -> str:
        """The formula without charge, in the customary order whatever the atoms' own: LiH, NH3."""
        if not self.symbols:
            return f"{self.gas_electrons} electrons"
        counts = Counter(self.symbols)
        first = ("C", "H") if "C" in counts else ()
        last = ("B", "Si", "P", "N", "H", "S", "I", "Br", "Cl", "O", "F")
        order = dict.fromkeys([*first, *sorted(counts.keys() - set(last)), *last])
        return "".join(f"{s}{counts[s] if counts[s] > 1 else ''}" for s in order if s in counts)

    def same_system(self, other: "Molecule") -> bool:
        """Whether charge, spin, potentials, cell and nuclei, in order and to 1e-6 bohr, agree."""
        if (self.symbols, self.charge, self.spin) != (other.symbols, other.charge, other.spin):
            return False
        if self.potentials != other.potentials:
            return False
        return self.same_nuclei(other) and not cell_differences(self.cell, other.cell)

    def same_nuclei(self, other: "Molecule") -> bool:
        """Whether the elements and their places agree, in order and to 1e-6 bohr."""
        return self.symbols == other.symbols and _are_close(self.positions, other.positions)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that survives JSON and that `from_dict` reads back."""
        origins = dataclasses.asdict(self.origins)
        optional = {
            "potentials": [potential.to_dict() for potential in self.potentials],
            "cell": self.cell and self.cell.to_dict(),
        }
        return {
            "name": self.name,
            "formula": self.formula,
            "symbols": list(self.symbols),
            "positions_bohr": [list(position) for position in self.positions_bohr],
            "charge": self.charge,
            "spin": self.spin,
            "n_up": self.n_up,
            "n_down": self.n_down,
            "origins": {k: list(v) if isinstance(v, tuple) else v for k, v in origins.items()},
        } | {key: value for key, value in optional.items() if value}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Molecule":
        try:
            origins: dict[str, Any] = {
                key: tuple(value) if isinstance(value, list) else value
                for key, value in data.get("origins", {}).items()
            }
            return cls(
                data["symbols"],
                data["positions_bohr"],
                data["charge"],
                data["spin"],
                data.get("name", ""),
                Origins(**origins),
                tuple(map(Potential.from_dict, data.get("potentials", ()))),
                Cell.from_dict(data.get("cell")),
            )
        except KeyError as error:
            raise InputError(f"The saved molecule has no entry {error}.") from error
        except (TypeError, AttributeError) as error:
            raise InputError(f"The saved molecule is malformed: {error}.") from error

    def _formula_with_charge(self) -> str:
        if self.charge == 0:
            return self.formula
        # O2- could be an atom or a molecule, so there the 1 is written out.
        ambiguous = len(self.symbols) > 1 and len(set(self.symbols)) == 1
        suffix = f"{self.charge:+d}"
        return self.formula + (suffix if abs(self.charge) > 1 or ambiguous else suffix[0])

    def _check_spin(self) -> None:
        electrons, size = self.n_electrons, abs(self.spin)
        if size <= electrons and (electrons - size) % 2 == 0:
            return
        states = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet")
        state = f"be a {states[size]}" if size < len(states) else f"have multiplicity {size + 1}"
        allowed = [str(spin) for spin in range(electrons % 2, electrons + 1, 2)]
        choices = ", ".join(allowed if len(allowed) < 5 else [*allowed[:3], "...", allowed[-1]])
        raise InputError(
            f"{electrons} electron{'s' * (electrons > 1)} cannot {state}: spin is {self.spin} "
            f"({self.origins.spin}) and charge is {self.charge} ({self.origins.charge}). "
            f"Change system.charge or system.spin, which is N_up - N_down and can be {choices}."
        )


def _are_close(first: Any, second: Any) -> bool:
    return bool(np.abs(np.subtract(first, second)).max(initial=0) <= _SAME_PLACE_BOHR)


def cell_differences(old: Cell | None, new: Cell | None) -> dict[str, tuple[Any, Any]]:
    """Return (old, new) for each key of `system` in which two cells differ."""
    if old is None or new is None:
        return {} if old is new else {"cell": (old and old.vectors, new and new.vectors)}
    pairs: dict[str, tuple[Any, Any]] = {
        "electrons": (old.gas_electrons, new.gas_electrons),
        "supercell": (old.supercell, new.supercell),
        "twist": (old.twist, new.twist),
        "cell": (old.given_vectors.round(7).tolist(), new.given_vectors.round(7).tolist()),
    }
    if old.gas_electrons and new.gas_electrons:
        was, now = (round(cell.radius_per(cell.gas_electrons), 7) for cell in (old, new))
        pairs["rs"] = was, now
    return {key: pair for key, pair in pairs.items() if not _are_close(*pair)}


def whole_number(value: object, key: str) -> int:
    """Return the value of the setting `key` as an int, or refuse it."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    raise InputError(f"{key} must be a whole number, not {value!r}.")


def count_electrons(symbols: Sequence[str], charge: int, charge_origin: str, core: int = 0) -> int:
    """Return the number of electrons, or refuse a charge that leaves none or too many."""
    protons = sum(atomic_numbers[symbol] for symbol in symbols) - core
    electrons = protons - charge
    if electrons < 1:
        raise InputError(
            f"Charge {charge} ({charge_origin}) leaves no electrons"
            f"{f' beside the {core} that system.ecp puts in the core' if core else ''}. "
            f"system.charge can be at most {protons - 1} here."
        )
    if electrons > limits.MAX_ELECTRONS:
        raise InputError(
            f"system.molecule with charge {charge} ({charge_origin}) has {electrons} electrons, "
            f"more than the limit of {limits.MAX_ELECTRONS}."
        )
    return electrons


def pair_distances(positions: np.ndarray, cell: Cell | None = None) -> np.ndarray:
    """Distances [n_atoms, n_atoms], with infinity on the diagonal so that minima skip it."""
    vectors = positions[:, None] - positions[None]
    distances = np.linalg.norm(cell.lattice.shortest(vectors) if cell else vectors, axis=-1)
    np.fill_diagonal(distances, np.inf)
    return distances


def checked_positions(
    symbols: Sequence[str], positions_bohr: Any, origin: str, cell: Cell | None = None
) -> np.ndarray:
    """Return the positions as an array [n_atoms, 3], or refuse nuclei that cannot be simulated."""
    where = f"system.molecule ({origin})"
    limits.check_atom_count(len(symbols), where)
    for symbol in symbols:
        if symbol not in ELEMENTS:
            raise InputError(f"{where}: unknown element {symbol!r}.{suggest(symbol, ELEMENTS)}")
    try:
        positions = np.array(positions_bohr, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where}: the positions are not a table of numbers.") from error
    if positions.shape != (len(symbols), 3):
        raise InputError(
            f"{where}: {len(symbols)} atoms need positions of shape ({len(symbols)}, 3), "
            f"not {positions.shape}."
        )
    for number, position in enumerate(positions, start=1):
        if not np.all(np.abs(position) <= limits.MAX_COORDINATE_BOHR):  # also false for NaN
            raise InputError(
                f"{where}: atom {number} is at {position.tolist()} bohr. Coordinates must be "
                f"finite and at most {limits.MAX_COORDINATE_BOHR:g} bohr in size."
            )
    distances = pair_distances(positions, cell)
    first, second = divmod(int(distances.argmin()), len(symbols))
    if distances[first, second] < limits.MIN_DISTANCE_BOHR:
        raise InputError(
            f"{where}: atoms {first + 1} and {second + 1} coincide. Nuclei must be at least "
            f"{limits.MIN_DISTANCE_BOHR} bohr apart{', and so must their images' * bool(cell)}."
        )
    return positions + 0.0  # turns -0.0 into 0.0


def _folder_safe(name: str) -> str:
    return re.sub(r"[^\w+.-]+", "_", name)[:48].lstrip("._-").rstrip("._")
