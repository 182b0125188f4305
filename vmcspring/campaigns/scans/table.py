"""A scan's points as a table, and the minimum that they bracket."""

import csv
import dataclasses
import functools
import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from ase import units
from ase.data import atomic_masses_common

from vmcspring.campaigns.scans.minimum import Data, Minimum, find_minimum
from vmcspring.storage import Result
from vmcspring.systems import Molecule
from vmcspring.systems.geometry import BOHR_PER_UNIT

COLUMNS = ("energy", "error", "slope", "slope_error", "status", "warnings", "folder")
SPIN_COLUMNS = ("spin_squared", "spin_squared_error")
WAVENUMBERS = units.Hartree / units.invcm  # per hartree
ELECTRON_MASSES = units._amu / units._me  # per dalton


@dataclasses.dataclass(frozen=True)
class Point:
    value: float
    folder: str  # within the scan's own
    molecule: Molecule | None = None
    tangent: np.ndarray | None = None  # d(positions in bohr)/d(value)
    result: Result | None = None
    failure: str | None = None
    inherits_training: bool = False  # it trained on from another point

    @property
    def status(self) -> str:
        return "failed" if self.result is None else "warning" if self.result.warnings else "ok"


def _bond(point: Point) -> np.ndarray:
    assert point.molecule is not None
    return point.molecule.positions[1] - point.molecule.positions[0]


def _observables_by_state(result: Result) -> list[dict[str, Any]]:
    return [result.observables, *(state["observables"] for state in (result.states or [])[1:])]


def _slope(observables: dict[str, Any], tangent: np.ndarray | None) -> dict[str, float]:
    """dE/dx = -F . dR/dx. Forces on different nuclei are far from independent."""
    forces = observables.get("forces")
    if forces is None or tangent is None:
        return {}
    along = tangent.ravel()
    return {
        "slope": float(-along @ np.ravel(forces["value"])),
        "slope_error": float(abs(along @ np.array(forces["covariance"]) @ along) ** 0.5),
    }


@dataclasses.dataclass(frozen=True)
class Table:
    """`rows` are those of scan.csv. Frames of a diatomic are placed by its bond length, r."""

    name: str
    points: Sequence[Point]  # in rising order of their values
    of_frames: bool = False

    @functools.cached_property
    def measured(self) -> list[Point]:
        return [point for point in self.points if point.result]

    @functools.cached_property
    def molecule(self) -> Molecule | None:
        """The first measured point's molecule, if the others differ from it in geometry alone."""
        molecules = [point.molecule for point in self.measured if point.molecule]
        kinds = {(m.symbols, m.charge, m.spin) for m in molecules}
        return molecules[0] if len(kinds) == 1 else None

    @property
    def is_diatomic(self) -> bool:
        molecule = self.molecule
        return molecule is not None and len(molecule.symbols) == 2 and not molecule.cell

    @property
    def coordinate(self) -> str:
        return "r" if self.of_frames and self.is_diatomic else self.name

    @property
    def unit(self) -> str | None:
        """The coordinate's unit of length, if the coordinate is a diatomic's bond length."""
        if not self.is_diatomic:
            return None
        lengths = [np.linalg.norm(_bond(point)) for point in self.measured]
        places = [self.row(point)[self.coordinate] for point in self.measured]
        fitting = (
            u for u, size in BOHR_PER_UNIT.items() if np.allclose(places, np.divide(lengths, size))
        )
        return next(fitting, None)

    @property
    def rows(self) -> list[dict[str, Any]]:
        return [self.row(point) for point in self.points]

    @property
    def states(self) -> int:
        return max((len(p.result.states) or 1 for p in self.measured if p.result), default=1)

    @functools.cached_property
    def projected(self) -> "Table | None":
        """The points that have had DMC, with the lowest state's DMC energies as their own."""
        points = []
        for point in self.measured:
            if (own := point.result) and own.dmc:
                found = Result(own.workdir, own.dmc["energy"], own.dmc["error"])
                warnings = [each for each in own.warnings if each["code"].startswith("dmc_")]
                changes = {"result": found.with_warnings(warnings), "inherits_training": False}
                points.append(dataclasses.replace(point, **changes))  # type: ignore[arg-type]
        return dataclasses.replace(self, points=points) if points else None

    def row(self, point: Point) -> dict[str, Any]:
        row: dict[str, Any] = {self.name: int(point.value) if self.of_frames else point.value}
        tangent, result = point.tangent, point.result
        if self.coordinate != self.name and result and point.molecule:
            size, bond = BOHR_PER_UNIT[point.molecule.origins.input_unit], _bond(point)
            row["r"] = round(float(np.linalg.norm(bond)) / size, 10)
            tangent = np.outer([-size / 2, size / 2], bond / np.linalg.norm(bond))
        if result:
            row |= {"energy": result.energy, "error": result.error} | _slope(
                result.observables, tangent
            )
            for number, state in enumerate((result.states or [])[1:], start=1):
                found = {key: state[key] for key in ("energy", "error")}
                found |= _slope(state["observables"], tangent)
                row |= {f"{key}_{number}": value for key, value in found.items()}
            for number, dmc in enumerate([s.get("dmc") for s in result.states] or [result.dmc]):
                suffix = f"_{number}" * (number > 0)
                row |= {f"dmc_{key}{suffix}": dmc[key] for key in COLUMNS[:2]} if dmc else {}
            for number, observables in enumerate(_observables_by_state(result)):
                if spin := observables.get("spin_squared"):
                    names = (name + f"_{number}" * (number > 0) for name in SPIN_COLUMNS)
                    row |= dict(zip(names, (spin["value"], spin["error"]), strict=True))
        codes = " ".join(each["code"] for each in result.warnings) if result else point.failure
        return row | {"status": point.status, "warnings": codes, "folder": point.folder}

    def to_csv(self) -> str:
        rows, text = self.rows, io.StringIO()
        optional = {"slope", "slope_error"} - {key for row in rows for key in row}
        names = dict.fromkeys([self.name, self.coordinate, *COLUMNS, *(k for r in rows for k in r)])
        writer = csv.DictWriter(text, [n for n in names if n not in optional], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()

    def data(self, state: int = 0) -> Data:
        keys = [self.coordinate, *(f"{key}_{state}" if state else key for key in COLUMNS[:4])]
        rows = [self.row(point) for point in self._in_order()]
        return Data(*(np.array([row.get(key, np.nan) for row in rows], float) for key in keys))

    def _in_order(self) -> list[Point]:
        return sorted(self.measured, key=lambda point: self.row(point)[self.coordinate])

    def _bond_line(self) -> tuple[float, float] | None:
        """(a, b), if the bond length in bohr is a x + b."""
        places = [self.row(point)[self.coordinate] for point in self.measured]
        if not self.is_diatomic or len(set(places)) < 2:
            return None
        lengths = [np.linalg.norm(_bond(point)) for point in self.measured]
        scale, offset = np.polyfit(places, lengths, 1)
        is_line = abs(scale) > 1e-6 and np.allclose(np.polyval([scale, offset], places), lengths)
        return (scale, offset) if is_line else None

    def _lags(self, state: int) -> np.ndarray:
        """How much too high each point may be, as warm starts add up training along a scan.

        A wavefunction's excess energy is about its variance over the energy at which its flaws lie.
        They lie close to a nucleus, at about 1 + Z^2 hartree.
        """
        assert self.molecule is not None
        points = self._in_order()
        if not any(point.inherits_training for point in points):
            return np.zeros(len(points))
        variances = np.array([_variance(point, state) for point in points], float)
        best_nearby = [np.fmin.reduce(variances[max(i - 2, 0) : i + 3]) for i in range(len(points))]
        return np.nan_to_num(variances - best_nearby) / (1 + self.molecule.charges.max() ** 2)

    def minimum(
        self, state: int = 0
    ) -> tuple[dict[str, Any], Callable[[np.ndarray], np.ndarray]] | None:
        """What scan.json says of a state's minimum, and the fitted energy by the coordinate."""
        if self.molecule is None:
            return None
        line, data, lag = self._bond_line(), self.data(state), self._lags(state)
        scale, offset = line or (1.0, 0.0)
        slopes = data.slope / scale, data.slope_error / abs(scale)
        points = Data(scale * data.x + offset, data.energy, data.error, *slopes)
        heirs = np.array([point.inherits_training for point in self._in_order()])
        is_first = ~heirs & heirs.any()
        fit = _fit_without_first(points, lag, is_first, is_bond=line is not None)
        if fit is None:
            return None
        (position, energy, curvature), errors = fit.value, fit.error
        found = {
            "position": (position - offset) / scale,
            "position_error": errors[0] / abs(scale),
            "energy": energy,
            "energy_error": errors[1],
        }
        if line:
            masses = atomic_masses_common[self.molecule.atomic_numbers] * ELECTRON_MASSES
            frequency = WAVENUMBERS * np.sqrt(curvature * np.sum(1 / masses))
            found |= {"bond_length_bohr": position, "bond_length_bohr_error": errors[0]}
            found["frequency_cm"] = frequency
            found["frequency_cm_error"] = frequency * errors[2] / (2 * curvature)
        fitted = sorted(((fit.fitted.x - offset) / scale).round(8).tolist())
        is_fitted = np.isin(points.x, fit.fitted.x)
        in_fit = [point for point, used in zip(self._in_order(), is_fitted, strict=True) if used]
        codes = [warning["code"] for p in in_fit if p.result for warning in p.result.warnings]
        how = {
            "fitted": fitted,
            "used_slopes": bool(np.isfinite(fit.fitted.slope).any()),
            "less_trained": data.x[is_fitted & is_first & (lag > data.error)].tolist(),
            "warnings": sorted(set(codes)),
        }
        return {k: float(v) for k, v in found.items()} | how, lambda x: fit.curve(
            scale * x + offset
        )


def _variance(point: Point, state: int) -> float | None:
    assert point.result is not None
    if not state:
        return point.result.variance
    return point.result.states[state].get("variance") if point.result.states[state:] else None


def _fit_without_first(
    data: Data, lag: np.ndarray, is_first: np.ndarray, is_bond: bool
) -> Minimum | None:
    """Leave out a point that started afresh, unless that doubles the position's error."""

    def fit(used: np.ndarray) -> Minimum | None:
        order = np.argsort(data.x)
        chosen = order[(used & np.isfinite(data.energy))[order]]
        return find_minimum(data[chosen], is_bond, lag[chosen])

    whole = fit(np.ones_like(is_first))
    rest = fit(~is_first) if is_first.any() else None
    return rest if rest and (whole is None or rest.error[0] <= 2 * whole.error[0]) else whole
