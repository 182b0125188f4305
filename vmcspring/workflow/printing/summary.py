"""The text that a run prints: its plan at the start, and its result at the end."""

import shlex
from pathlib import Path
from typing import Any

from vmcspring.config import Settings
from vmcspring.config.lengths import awaits_fit
from vmcspring.config.schema import Diffusion, Inference, Optimization
from vmcspring.config.states import LONGER_TRAINING
from vmcspring.parallel.layout import Layout
from vmcspring.storage import Result, arrays
from vmcspring.systems import describe
from vmcspring.systems.shells import multiplicity_name
from vmcspring.workflow.printing.durations import duration
from vmcspring.workflow.printing.tables import aligned

INCIDENTS = {
    "non_finite": "non-finite local energies left out",
    "rejected": "non-finite updates rejected",
    "cholesky_failed": "solves without Cholesky",
    "rollbacks": "rollbacks",
}
OBSERVABLES = {
    "kinetic": ("Kinetic", " Ha"),
    "potential": ("Potential", " Ha"),
    "coulomb": ("Coulomb", " Ha"),
    "ecp": ("ECP", " Ha"),
    "virial_ratio": ("Virial -V/T", ""),
    "dipole_magnitude": ("Dipole", " e bohr (sampling error only)"),
    "spin_squared": ("S^2", ""),
}
SAMPLING_ONLY = (
    "Error bars cover sampling only. Unlike the energy, the other observables are wrong to first",
    "order in the wavefunction's error, which may be several times their bars.",
)
FINITE_SIZE = "This is one finite cell at one twist. The bulk may differ by far more than the bar."
SHOWN_OCCUPATIONS = 6  # natural orbitals, half on each side of the HOMO-LUMO gap


def _line(label: str, text: str) -> str:
    return f"{label + ':':12} {text}"


def describe_plan(settings: Settings, parameters: int, layout: Layout, memory: float) -> list[str]:
    devices = list(layout.mesh.devices.flat)
    processes = len({device.process_index for device in devices})
    where = f"{len(devices)} x {devices[0].device_kind}"
    where += f" in {processes} processes" if processes > 1 else ""
    lines = [
        *describe(settings.molecule),
        *(f"{key}: {value}" for key, value in settings.system.additions().items()),
        *([_line("Recipe", settings.recipe)] if settings.recipe else []),
        _line("Model", f"{settings.model.name}, {parameters:,} parameters, {settings.dtype}"),
        _line("Devices", f"{where}, about {memory / 1e9:.1f} GB of memory"),
    ]
    for name, schedule in settings.schedules().items():
        text = f"{schedule.iterations:,} iterations, {schedule.walkers:,} walkers"
        if isinstance(schedule, Optimization):
            text += f", {schedule.optimizer}"
            text += (
                f" at learning rate {schedule.learning_rate:g}" if schedule.learning_rate else ""
            )
        if isinstance(schedule, Inference) and schedule.target_error:
            target = 1000 * schedule.target_error
            text += f", then on to an error of {target:g} mHa or {schedule.longest:,} iterations"
        if isinstance(schedule, Diffusion):
            text += f", time steps {', '.join(f'{step:g}' for step in schedule.time_steps)}"
            if schedule.target_error:
                text += f", then on to an error of {1000 * schedule.target_error:g} mHa"
        lines.append(_line("DMC" if name == "dmc" else name.capitalize(), text))
    if awaits_fit(settings):
        lines.append(_line("Budget", f"{settings.minutes:g} minutes, which will set the lengths"))
    lines += [_line("States", describe_states(settings))] if settings.states.are_chosen else []
    return [*lines, _line("Run folder", settings.workdir), ""]


def _describe_forces(forces: dict | None) -> list[str]:
    if forces is None:
        return []
    lines = [_line("Forces", "x, y and z in Ha/bohr, by atom")]
    for atom, (values, errors) in enumerate(zip(forces["value"], forces["error"], strict=True)):
        parts = (f"{value:+.5f} +/- {e:.5f}" for value, e in zip(values, errors, strict=True))
        lines.append(f"{atom + 1:11}  {'   '.join(parts)}")
    return lines


def describe_density(observables: dict[str, Any]) -> list[str]:
    if "density_matrix" not in observables or "basis_share" not in observables:
        return []
    share, found = observables["basis_share"], observables["natural_occupations"]
    text = f"{share['basis']} holds {share['value']:.2%} +/- {share['error']:.2%} of the electrons"
    pairs = list(enumerate(zip(found.get("value", []), found.get("error", []), strict=True), 1))
    first = max(sum(value > 1 for _, (value, _) in pairs) - SHOWN_OCCUPATIONS // 2, 0)
    cells = [f"{k:3}: {v:z.4f} +/- {e:.4f}" for k, (v, e) in pairs[first:][:SHOWN_OCCUPATIONS]]
    rows = [f"{'':10} {'  '.join(cells[at : at + 3])}" for at in range(0, len(cells), 3)]
    return [_line("Basis", text), _line("Occupations", "of the natural orbitals, by rank"), *rows]


def _describe_files(result: Result) -> list[str]:
    files = [name for name, entry in result.observables.items() if "file" in entry]
    if not files:
        return []
    path = Path(result.workdir, result.states[0]["folder"] if result.states else "", arrays.FILE)
    others = ", and likewise in each state's folder" * (len(result.states) > 1)
    return [_line("Arrays", f"{', '.join(files)} in {path}{others}")]


def _describe_energy_per_electron_and_cell(result: Result) -> list[str]:
    """Lines for a periodic system only, with the caveat about its finite size."""
    if result.energy_per_electron is None or not (result.energy and result.error is not None):
        return []
    shares = {"electron": result.energy_per_electron, "given cell": result.energy_per_cell}
    lines = [
        f"{'':12} {share:.6f} +/- {result.error * abs(share / result.energy):.6f} Ha per {name}"
        for name, share in shares.items()
        if share is not None and share != result.energy
    ]
    return [*lines, f"{'':12} {FINITE_SIZE}"]


def describe_result(result: Result) -> list[str]:
    lines = [""]
    if result.energy is None:
        folder = shlex.quote(result.workdir)
        lines.append(f"No inference was asked for. To run it: vmcspring evaluate {folder}")
    else:
        lines.append(_line("Energy", f"{result.energy:.6f} +/- {result.error:.6f} Ha"))
        lines += _describe_energy_per_electron_and_cell(result)
        lines += [_line("State", name)] if (name := _name(result.term, result.symmetry)) else []
        if limit := result.extrapolated:
            text = f"{limit['energy']:.6f} +/- {limit['error']:.6f} Ha (extrapolated, no bound)"
            lines.append(_line("Estimate", text))
        if result.reference is not None:
            lines.append(
                _line("Reference", f"{result.reference:.6f} Ha ({result.reference_source})")
            )
            lines.append(_line("Difference", f"{result.difference_mha:+.3f} mHa"))
        if mean_field := result.hartree_fock:
            caveat = "" if mean_field["converged"] else ", not converged"
            text = f"{mean_field['energy']:.6f} Ha (Hartree-Fock in {mean_field['basis']}{caveat})"
            lines.append(_line("Mean field", text))
        lines.append(_line("Variance", f"{result.variance:.3g} Ha^2"))
        time = f"autocorrelation time {result.autocorrelation_time:.2f} iterations"
        left_out = f", {result.non_finite:,} non-finite ones left out" if result.non_finite else ""
        lines.append(_line("Samples", f"{result.samples:,}{left_out}, {time}"))
        others = {name: (name, "") for name in result.observables if name not in OBSERVABLES}
        others.pop("basis_share", None)
        shown = OBSERVABLES | others
        if result.observables.get("coulomb") == result.observables.get("potential"):
            del shown["coulomb"]
        for name, (label, unit) in shown.items():
            if (found := result.observables.get(name)) and isinstance(found.get("value"), float):
                lines.append(_line(label, f"{found['value']:.4f} +/- {found['error']:.4f}{unit}"))
        lines += _describe_forces(result.observables.get("forces"))
        lines += describe_density(result.observables) + _describe_files(result)
        lines += [_line("Note", SAMPLING_ONLY[0]), f"{'':12} {SAMPLING_ONLY[1]}"]
    lines += describe_levels(result) + describe_dmc(result)
    incidents = [
        f"{count:,} {INCIDENTS[name]}" for name, count in result.incidents.items() if count
    ]
    lines += [_line("Incidents", ", ".join(incidents))] if incidents else []
    lines += [_line("Warning", warning["message"]) for warning in result.warnings]
    lines += [_line("Wall time", duration(result.wall_seconds))] if result.wall_seconds else []
    return [*lines, _line("Saved in", result.workdir)]


def describe_dmc(result: Result) -> list[str]:
    if not (dmc := result.dmc):
        return []
    form, steps = "{energy:.6f} +/- {error:.6f} Ha", dmc["time_steps"]
    where = " at zero time step" if len(steps) > 1 else ""
    if result.reference is not None:
        where += f", {1000 * (dmc['energy'] - result.reference):+.3f} mHa from the reference"
    lines = [_line("DMC energy", form.format(**dmc) + where)]
    lines += [f"{'':12} {form.format(**row)} at {row['time_step']:g}" for row in steps]
    for number, state in enumerate(result.states[1:], start=1):
        lines.append(_line(f"DMC state {number}", form.format(**state["dmc"])))
    return [*lines, _line("Note", "DMC gives the energy alone. All other results are variational.")]


def describe_states(settings: Settings) -> str:
    count, spin = settings.states.count, settings.states.spin
    kind = "state" if spin is None else multiplicity_name(spin)
    kind = " ".join(filter(None, [settings.states.symmetry, kind]))
    if count == 1:
        return f"the lowest {kind}"
    longer = f"; excited ones train {LONGER_TRAINING} times as long"
    return f"the lowest {count} {kind}s, in turn" + longer * bool(settings.train.iterations)


def _name(term: str | None, symmetry: str | None) -> str:
    """Such as "3P (B1g)", or "3B1"."""
    if not (term and symmetry):
        return term or symmetry or ""
    return term if term.lstrip("0123456789") == symmetry else f"{term} ({symmetry})"


def describe_levels(result: Result) -> list[str]:
    """A row for each state, and one for each level if any is degenerate. Nothing for one state."""
    if len(result.states) < 2:
        return []
    header = "State", "Term", "Energy (Ha)", "Variance", "S^2"
    rows = [(*header, "Excitation (eV)", "Oscillator strength")]
    from_lowest = {pair["to"]: pair for pair in result.transitions if pair["from"] == 0}
    for number, state in enumerate(result.states):
        spin, pair = state["observables"]["spin_squared"], from_lowest.get(number)
        excitation, strength = (
            _with_error(pair, name) if pair else "" for name in ("energy_ev", "oscillator_strength")
        )
        cells = (
            _name(state.get("term"), state.get("symmetry")),
            f"{state['energy']:.6f} +/- {state['error']:.6f}",
            f"{state['variance']:.2g}",
            f"{spin['value']:z.3f} +/- {spin['error']:.3f}",
        )
        rows.append((str(number), *cells, excitation, strength))
    return ["", *aligned(rows), "", *_describe_degenerate_levels(result)]


def _describe_degenerate_levels(result: Result) -> list[str]:
    sizes = [result.states[level["states"][0]]["degeneracy"] or 0 for level in result.levels]
    if max(sizes, default=0) < 2:
        return []
    rows: list[tuple[str, ...]] = [
        ("Level", "States", "Excitation (eV)", "Oscillator strength", "")
    ]
    for level, size in zip(result.levels, sizes, strict=True):
        found = level["states"]
        lack = f"incomplete: {len(found)} of its {size} states" * (len(found) < size)
        strength = _with_error(level, "oscillator_strength") * (0 not in found)
        cells = ", ".join(map(str, found)), f"{level['energy_ev']:z.4f}", strength, lack
        rows.append((level["term"] or "", *cells))
    return [*aligned(rows), ""]


def _with_error(entry: dict[str, Any], name: str) -> str:
    return f"{entry[name]:z.4f} +/- {entry[f'{name}_error']:.4f}"
