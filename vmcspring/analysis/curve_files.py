"""curves.csv: smoothed and thinned curves, small enough to commit, and enough to draw again."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.analysis.curves import SERIES, Curve, grouped
from vmcspring.analysis.tables import csv_text, write_csv
from vmcspring.errors import InputError

NAMES = ("panel", "label", "optimizer", "seed", "reference", "window", "diverged")
DIGITS = {"seconds": 6, "energy": 10, "variance": 4, "q": 4}  # significant digits


def write_curves(curves: Sequence[Curve], path: str | Path) -> None:
    write_csv(Path(path), NAMES + SERIES, (row for curve in curves for row in _rows(curve)))


def _rows(curve: Curve) -> Iterator[list[Any]]:
    names = [getattr(curve, name) for name in NAMES[:-1]] + [int(curve.diverged)]
    for index, iteration in enumerate(curve.iteration):
        values = [float(f"{getattr(curve, name)[index]:.{n}g}") for name, n in DIGITS.items()]
        yield [*names, int(iteration), *values]


def read_curves(path: str | Path) -> list[Curve]:
    try:
        with Path(path).expanduser().open(newline="", encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file))
        runs = grouped(rows, lambda row: tuple(row[name] for name in NAMES))
        return [_curve(points) for points in runs.values()]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (KeyError, ValueError, TypeError, AttributeError, csv.Error) as error:
        raise InputError(
            f"{path} is not the curves.csv of a study, or is damaged. Give run folders, or a file "
            f"with the columns {', '.join(NAMES + SERIES)}."
        ) from error


def _curve(points: list[dict[str, str]]) -> Curve:
    first = points[0]
    return Curve(
        panel=csv_text(first["panel"]),
        label=csv_text(first["label"]),
        optimizer=csv_text(first["optimizer"]),
        seed=int(first["seed"]),
        reference=float(first["reference"]) if first["reference"] else None,
        window=int(first["window"]),
        diverged=bool(int(first["diverged"])),
        **{
            name: np.array([float(row[name].strip() or "nan") for row in points]) for name in SERIES
        },
    )
