"""Whole runs, with the settings that were found faster. A later command resumes a stopped one."""

from collections.abc import Iterator

import vmcspring
from benchmarks.gpu import FAILED
from benchmarks.gpu_job import Job, Keys, Row
from vmcspring.analysis import Curve, convergence_figure, save_figure, write_curves
from vmcspring.analysis.series import default_window
from vmcspring.errors import Interrupted
from vmcspring.phases.verdict.energy import CHEMICAL_ACCURACY
from vmcspring.storage import RunFolder

# The paper's headline is chemical accuracy by this iteration. Its inference is ten times as long.
OXYGEN = {"train.iterations": 40_000, "inference.iterations": 2000}
SMALL_OXYGEN = {"preliminary.iterations": 5, "train.iterations": 20, "inference.iterations": 20}
SMALL_ETHYLENE = {"pretrain.iterations": 20, "train.iterations": 20, "inference.iterations": 20}
SMALL_ETHYLENE |= {"inference.target_error": 0}


def _curve_rows(job: Job, system: str, folder: RunFolder) -> Iterator[Row]:
    """Write the curve of training so far, as a table and a figure, and say how far it has come."""
    metrics = folder.read_metrics("train")
    if not (iterations := len(metrics.get("iteration", ()))):
        return
    settings = folder.read_settings()
    curve = Curve.from_metrics(
        metrics,
        default_window(iterations),
        panel=settings.molecule.name,
        label=settings.train.optimizer,
        optimizer=settings.train.optimizer,
        seed=settings.seed,
        reference=settings.system.reference,
    )
    write_curves([curve.thinned()], job.output / f"{system}.csv")
    save_figure(convergence_figure([curve.thinned()]), job.output / f"{system}.png")
    done = f"{iterations:,} of {settings.train.iterations:,} iterations"
    yield system, "training", done, f"{1000 * curve.seconds_per_iteration():.3g} ms each", ""
    if reached := curve.reaches_accuracy():
        found = f"iteration {reached[0]:,}, after {reached[1]:.0f} s"
        yield system, "within chemical accuracy from", found, "", ""


def _run_rows(job: Job, system: str, lengths: Keys, target_minutes: float) -> Iterator[Row]:
    folder, keys = RunFolder(job.workdir / system), job.faster | lengths | job.given
    yield system, "settings", " ".join(f"{key}={value}" for key, value in keys.items()), "", ""
    try:
        result = vmcspring.run(job.config(system, keys | {"workdir": str(folder.path)}))
    except Interrupted:
        yield from _curve_rows(job, system, folder)
        raise
    yield from _curve_rows(job, system, folder)

    assert result.difference_mha is not None and result.error and result.wall_seconds
    above, error, most = result.difference_mha, 1000 * result.error, 1000 * CHEMICAL_ACCURACY
    verdict = FAILED if above < -4 * error else job.against_target(above, most)
    yield system, "mHa above the reference", f"{above:.2f} ± {error:.2f}", f"0 to {most:g}", verdict
    minutes = result.wall_seconds / 60
    verdict = job.against_target(minutes, target_minutes)
    yield system, "minutes, of all commands", f"{minutes:.1f}", f"{target_minutes:g}", verdict


def oxygen(job: Job) -> Iterator[Row]:
    return _run_rows(job, "oxygen_spring", SMALL_OXYGEN if job.small else OXYGEN, target_minutes=10)


def ethylene(job: Job) -> Iterator[Row]:
    return _run_rows(job, "ethylene", SMALL_ETHYLENE if job.small else {}, target_minutes=5)
