"""Turning run folders into curves: one panel for each system, with seeds grouped and labelled."""

import dataclasses
import os
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from vmcspring.analysis.curves import Curve
from vmcspring.analysis.levels import state_runs
from vmcspring.analysis.series import default_window
from vmcspring.config import Settings
from vmcspring.config.comparison import differences
from vmcspring.storage import RunFolder
from vmcspring.systems.shells import multiplicity_name


@dataclasses.dataclass(frozen=True, eq=False)
class _Run:
    path: Path
    settings: Settings
    phase: str
    metrics: dict[str, np.ndarray]
    state: int


def compare_runs(
    paths: Sequence[str | Path],
    window: int | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> list[Curve]:
    """A curve for each run that has energies so far, all smoothed over the same window."""
    unique = {Path(path).expanduser().resolve(): Path(path).expanduser() for path in paths}
    runs = [
        run
        for folder in map(RunFolder, unique.values())
        for state, own in enumerate(state_runs(folder), folder.read_settings().state)
        if (run := _read(own.path, state, warn))
    ]
    window = window or default_window(max((len(r.metrics["energy"]) for r in runs), default=0))
    systems = _partition(runs, _same_system)
    titles = _numbered_if_repeated([_title(system[0]) for system in systems])
    curves = []
    for title, system in zip(titles, systems, strict=True):
        groups = _partition(system, _differ_only_in_seed)
        for label, group in zip(_labels(groups), groups, strict=True):
            for run in group:
                curve = Curve.from_metrics(
                    run.metrics,
                    window,
                    panel=title,
                    label=label,
                    optimizer=getattr(getattr(run.settings, run.phase), "optimizer", ""),
                    seed=run.settings.seed,
                    reference=run.settings.system.reference,
                )
                curves.append(curve.thinned())
    return curves


def _title(run: _Run) -> str:
    spin = run.settings.states.spin
    kind = "" if spin is None else f" {multiplicity_name(spin)}"
    kind += f" {run.settings.states.symmetry}" * bool(run.settings.states.symmetry)
    return run.settings.molecule.name + kind + f", state {run.state}" * (run.state > 0)


def _read(path: Path, state: int, warn: Callable[[str], None]) -> _Run | None:
    folder = RunFolder(path)
    settings = folder.read_settings()
    for phase in ("train", "preliminary", "inference"):
        if "energy" in (metrics := folder.read_metrics(phase)):
            return _Run(path, settings, phase, metrics, state)
    warn(f"{path} has no energies yet, and is left out.")
    return None


def _partition(runs: list[_Run], belong: Callable[[_Run, _Run], bool]) -> list[list[_Run]]:
    """Split `runs` into groups within which `belong` holds for every pair."""
    groups: list[list[_Run]] = []
    for run in runs:
        match = next((group for group in groups if all(belong(run, old) for old in group)), None)
        if match is None:
            groups.append([run])
        else:
            match.append(run)
    return groups


def _same_system(one: _Run, other: _Run) -> bool:
    a, b = one.settings, other.settings
    alike = (a.system.reference, a.system.additions()) == (b.system.reference, b.system.additions())
    alike &= (one.state, a.states.spin) == (other.state, b.states.spin)
    alike &= a.states.symmetry == b.states.symmetry
    return alike and a.molecule.same_system(b.molecule)


def _differ_only_in_seed(one: _Run, other: _Run) -> bool:
    changed = differences(one.settings, other.settings).keys() - {
        "train.iterations",
        "states.count",
        "state",
    }
    if one.settings.restore and other.settings.restore:
        changed -= {"restore"}  # each seed may have had a preliminary run of its own
    return changed == {"seed"} and one.phase == other.phase


def _labels(groups: list[list[_Run]]) -> list[str]:
    """The runs' names, or their paths where the names do not tell them apart."""

    def label(group: list[_Run], text: str) -> str:
        text = re.sub(r"[_-]?seed[_-]?\d+$", "", text) or text if len(group) > 1 else text
        return text if group[0].phase == "train" else f"{text}, {group[0].phase}"

    names = [label(group, group[0].settings.name) for group in groups]
    if len(set(names)) < len(names):
        paths = [group[0].path.resolve() for group in groups]
        common = os.path.commonpath([path.parent for path in paths])
        names = [label(g, str(p.relative_to(common))) for g, p in zip(groups, paths, strict=True)]
    return _numbered_if_repeated(names)


def _numbered_if_repeated(names: list[str]) -> list[str]:
    return [
        f"{name} [{names[: index + 1].count(name)}]" if names.count(name) > 1 else name
        for index, name in enumerate(names)
    ]
