"""Small networks and runs that many tests share."""

import csv
import functools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import h5py
import jax
import numpy as np

from tests import toy_model
from vmcspring.config.loading import override
from vmcspring.models import MODELS, Psiformer, as_log_abs, init_params
from vmcspring.physics.sampling import initial_walkers
from vmcspring.storage import RunFolder
from vmcspring.systems import read_molecule
from vmcspring.workflow import budget, request, sequence
from vmcspring.workflow.resources.costs import Costs

ROOT = Path(__file__).parent.parent
UNSET = object()  # for a key of TINY that `flags` is to leave out

TINY = {
    "system.molecule": "He",
    "model.name": "ferminet",  # which compiles fastest
    "model.width": 8,
    "model.layers": 1,
    "model.determinants": 1,
    "pretrain.iterations": 0,
    "preliminary.iterations": 0,
    "train.iterations": 6,
    "inference.iterations": 6,
    "checkpoint.every": 2,
    "checkpoint.keep": 100,
} | {
    f"{phase}.{key}": value
    for phase in ("pretrain", "preliminary", "train", "inference")
    for key, value in {"walkers": 13, "burn_in": 6, "mcmc_steps": 2}.items()
}


def tiny(workdir, changes=None):
    return override({}, TINY | {"workdir": str(workdir)} | (changes or {}))


TOY = dict.fromkeys(["model.width", "model.layers", "model.determinants"]) | {"model.name": "toy"}


def toy(workdir, changes=None):
    return tiny(workdir, TOY | (changes or {}))


def toy_flags(workdir, changes=None):
    return [f"--config={toy_model.__file__}", *flags(workdir, TOY | (changes or {}))]


def assert_variational(result, within, exact=None):
    """The energy is not significantly below the exact one, and at most `within` above it."""
    exact = result.reference if exact is None else exact
    assert exact - 4 * result.error < result.energy < exact + within


def flags(workdir, changes=None):
    values = TINY | {"workdir": workdir} | (changes or {})
    return [f"--config.{key}={value}" for key, value in values.items() if value is not UNSET]


def launch(*arguments):
    """Start `vmcspring` as a process, with both output streams in `stdout`."""
    return subprocess.Popen(
        [sys.executable, "-m", "vmcspring", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )


def finish(process, seconds=300):
    """Return the exit code and the output. The time limit only turns a hang into a failure."""
    try:
        output = process.communicate(timeout=seconds)[0]
    finally:
        process.kill()
    return process.returncode, output


def wait_for_rows(process, workdir, phase, rows):
    deadline = time.monotonic() + 300
    while RunFolder(workdir).count_metrics(phase) < rows:
        if process.poll() is not None or time.monotonic() > deadline:
            raise AssertionError(f"{phase} did not reach row {rows}: {finish(process, 1)}")
        time.sleep(0.005)


class SlowMachine:
    """The clock of `minutes`, on which iterations take so many `seconds` that no others count.

    Give it to a run as the callback.
    """

    def __init__(self, monkeypatch, **seconds):
        self.seconds, self.elapsed = seconds, 0
        costs = Costs(0, dict.fromkeys(seconds, 0), dict(seconds))
        monkeypatch.setattr(budget, "time", self)
        monkeypatch.setattr(request, "time", self)
        monkeypatch.setattr(budget, "estimate_costs", lambda *_: costs)
        monkeypatch.setattr(sequence, "costs_at", lambda *_: costs)

    def __call__(self, phase, iteration, metrics):
        self.elapsed += self.seconds[phase]

    def monotonic(self):
        return time.monotonic() + self.elapsed


def record_of(workdir):
    """Everything that a run wrote down, timings aside."""
    record = {}
    for path in Path(workdir).glob("*/metrics.csv"):
        rows = [line.split(",") for line in path.read_text().splitlines()]
        timing = rows[0].index("seconds")
        record[path.parent.name] = [row[:timing] + row[timing + 1 :] for row in rows]
    if (result := Path(workdir, "result.json")).exists():
        saved = json.loads(result.read_text())  # notices tell of how a run was resumed, too
        warnings = [warning for warning in saved.get("warnings", []) if warning["code"] != "notice"]
        record["result"] = saved | {"warnings": warnings, "wall_seconds": None}
        with h5py.File(Path(workdir, "inference", "samples.h5")) as file:
            record["samples"] = file["local_energies"][:].tobytes()
    return record


def study_table(report_folder):
    return list(csv.DictReader((report_folder / "table.csv").read_text("utf-8").splitlines()))


def small_model(name, molecule, **options):
    if name in ("orbitalnet", "messagenet"):  # their cusps are not optional
        return MODELS.get(name)(molecule, width=8, determinants=2)
    if name != "psiformer":
        return MODELS.get(name)(
            molecule, **{"width": 8, "pair_width": 4, "layers": 3, "determinants": 2} | options
        )
    return Psiformer(molecule, **{"width": 8, "heads": 2, "layers": 1, "determinants": 2} | options)


def random_params(model, positions, seed=0):
    """Parameters moved off their initial values, which hide mistakes by being 0 or 1."""
    shapes = jax.eval_shape(functools.partial(init_params, model), jax.random.key(0), positions)
    rng = np.random.default_rng(seed)

    def draw(path, leaf):
        noise = rng.normal(size=leaf.shape)
        if "envelope" in jax.tree_util.keystr(path):
            return (1 + 0.2 * noise).astype(leaf.dtype)
        return (noise / np.sqrt(leaf.shape[0] if leaf.ndim else 1)).astype(leaf.dtype)

    return jax.tree.map_with_path(draw, shapes)


def small_system(name="ferminet", molecule="Li", walkers=11, spin=None, **options):
    """Return the model, its log|psi|, parameters and walkers."""
    molecule = read_molecule(molecule, spin=spin)
    model = small_model(name, molecule, **options)
    positions = initial_walkers(molecule, walkers, np.random.default_rng(0))
    return model, as_log_abs(model), random_params(model, positions[0]), positions
