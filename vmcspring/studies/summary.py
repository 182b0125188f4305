"""A study's numbers: a row for each run, and the Markdown that sums them up."""

import dataclasses
import math
from collections.abc import Sequence

from vmcspring.analysis.curves import Curve, grouped
from vmcspring.analysis.tables import markdown_table, markdown_text
from vmcspring.studies import outcomes, tuning
from vmcspring.studies.jobs import Job, Plan
from vmcspring.studies.outcomes import Energy

NOTES = """\
An energy is from inference, or where marked "training" the mean of the last fifth of training.
Its error is one standard error; over seeds, the larger of sampling error and scatter.
"To accuracy" counts the training iterations and seconds, for each seed, after which the sliding
mean{window} stays within 1.594 mHa of the reference, for at least that window's length.
Seconds leave out compilation.
"""


@dataclasses.dataclass(frozen=True)
class Row:
    """One run, in hartree. The fields are the columns of table.csv."""

    panel: str
    label: str
    job: str
    seed: int
    status: str
    optimizer: str
    learning_rate: float | None
    iterations: int
    energy: float | None
    error: float | None
    variance: float | None
    energy_from: str
    reference: float | None
    difference_mha: float | None
    iterations_to_accuracy: int | None
    seconds_to_accuracy: float | None
    seconds_per_iteration: float | None
    note: str
    warnings: str = ""  # the warnings' codes, separated by spaces


def row_of(panel: str, label: str, job: Job, curve: Curve | None) -> Row:
    started, energy = job.folder.holds_run(), outcomes.final_energy(job)
    train = (job.folder.read_settings() if started else job.settings).train
    undecided = not started and any("train.learning_rate" in choice for choice in job.choices)
    reference = job.settings.system.reference
    reached = curve.reaches_accuracy() if curve else None
    return Row(
        panel=panel,
        label=label,
        job=job.name,
        seed=job.settings.seed,
        status=outcomes.status(job),
        optimizer=train.optimizer,
        learning_rate=None if undecided else train.learning_rate,
        iterations=int(curve.iteration[-1]) if curve else 0,
        energy=energy.value if energy else None,
        error=energy.error if energy else None,
        variance=energy.variance if energy else None,
        energy_from=energy.source if energy else "",
        reference=reference,
        difference_mha=1000 * (energy.value - reference) if energy and reference else None,
        iterations_to_accuracy=reached[0] if reached else None,
        seconds_to_accuracy=round(reached[1], 3) if reached else None,
        seconds_per_iteration=round(curve.seconds_per_iteration(), 6) if curve else None,
        note=outcomes.reason(job),
        warnings=" ".join(outcomes.warning_codes(job)),
    )


def _with_error(value: float, error: float, digits: int) -> str:
    return f"{value:.{digits}f}" + (f" ± {error:.{digits}f}" if math.isfinite(error) else "")


def _energy_text(energy: Energy | None) -> str:
    if energy is None:
        return ""
    return _with_error(energy.value, energy.error, 5) + " (training)" * (
        energy.source == "training"
    )


def _mean_energy(seeds: Sequence[Row]) -> Energy | None:
    energies = [
        Energy(row.energy, row.error or 0.0, row.variance or 0.0, row.energy_from)
        for row in seeds
        if row.energy is not None
    ]
    return outcomes.over_seeds(energies) if energies else None


def _status_text(seeds: Sequence[Row]) -> str:
    parts = []
    for status, rows in grouped(seeds, lambda row: row.status).items():
        text = f"{len(rows)} {status}" if len(seeds) > 1 else status
        if status in (outcomes.DIVERGED, outcomes.UNFINISHED):
            text += " at " + "; ".join(f"{row.iterations:,}" for row in rows)
        parts.append(text)
    codes = dict.fromkeys(code for row in seeds for code in row.warnings.split())
    return ", ".join(parts) + (f"; warnings: {', '.join(codes)}" if codes else "")


def _per_seed(seeds: Sequence[Row], field: str) -> str:
    if seeds[0].reference is None or not any(row.iterations for row in seeds):
        return ""
    values = [getattr(row, field) for row in seeds]
    if all(value is None for value in values):
        return "not reached"
    return "; ".join("not reached" if value is None else f"{value:,.0f}" for value in values)


def _variant_cells(seeds: Sequence[Row]) -> dict[str, str]:
    first, energy = seeds[0], _mean_energy(seeds)
    difference = ""
    if energy and first.reference is not None:
        difference = _with_error(1000 * (energy.value - first.reference), 1000 * energy.error, 2)
    rate = next((row.learning_rate for row in seeds if row.learning_rate), None)
    costs = [row.seconds_per_iteration for row in seeds if row.seconds_per_iteration]
    return {
        "variant": first.label,
        "learning rate": f"{rate:g}" if rate else "",
        "energy (Ha)": _energy_text(energy),
        "above reference (mHa)": difference,
        "variance (Ha²)": f"{energy.variance:.3g}" if energy else "",
        "iterations to accuracy": _per_seed(seeds, "iterations_to_accuracy"),
        "seconds to accuracy": _per_seed(seeds, "seconds_to_accuracy"),
        "s / iteration": f"{sum(costs) / len(costs):.3g}" if costs else "",
        "status": _status_text(seeds),
    }


def _overview(panels: dict[str, dict[str, list[Row]]]) -> list[str]:
    """A table like the paper's Table 1, a row for each panel, if all have the same variants."""
    labels = list(next(iter(panels.values())))
    if len(panels) < 2 or any(list(variants) != labels for variants in panels.values()):
        return []
    rows = []
    for panel, variants in panels.items():
        cells = [_energy_text(_mean_energy(s)) or _status_text(s) for s in variants.values()]
        reference = variants[labels[0]][0].reference
        rows.append([panel, *cells, "" if reference is None else f"{reference:.5f}"])
    return ["## Final energies (Ha)\n", markdown_table(["", *labels, "reference"], rows)]


def _tuning(plan: Plan) -> list[str]:
    rows = []
    tuned = [job for job in plan.jobs if job.candidates]
    for job, *_ in grouped(tuned, lambda job: job.candidates[0][1][0].name).values():
        best = tuning.best_choice(job)
        at_edge = best and tuning.is_at_edge(best, job.choices)
        verdict = "chosen, at the edge of the grid" if at_edge else "chosen"
        for choice, (_, seeds) in zip(job.choices, job.candidates, strict=True):
            settings, score = seeds[0].settings, tuning.score(seeds)
            states = ", ".join(sorted({outcomes.status(seed) for seed in seeds}))
            rows.append(
                [
                    settings.molecule.name,
                    settings.train.optimizer,
                    tuning.describe(choice),
                    f"{settings.train.iterations:,}",
                    _energy_text(score.energy) if score else states,
                    f"{score.median_variance:.3g}" if score else "",
                    verdict if choice == best else "",
                ]
            )
    header = [
        "system",
        "optimizer",
        "value",
        "iterations",
        "energy (Ha)",
        "median variance (Ha²)",
        "choice",
    ]
    return ["## Tuning\n", markdown_table(header, rows)] if rows else []


def markdown(plan: Plan, rows: Sequence[Row], window: int | None) -> str:
    panels = {
        panel: grouped(members, lambda row: row.label)
        for panel, members in grouped(rows, lambda row: row.panel).items()
    }
    parts = [f"# {markdown_text(plan.study.name)}\n"]
    parts += [f"{markdown_text(plan.study.description)}\n"] if plan.study.description else []
    parts += _overview(panels)
    for panel, variants in panels.items():
        cells = [_variant_cells(seeds) for seeds in variants.values()]
        table = markdown_table(list(cells[0]), [list(row.values()) for row in cells])
        parts += [f"## {markdown_text(panel)}\n", table]
    parts.append(NOTES.format(window=f" over {window:,} iterations" if window else ""))
    return "\n".join(parts + _tuning(plan))
