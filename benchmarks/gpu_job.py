"""What the parts of `benchmarks.gpu` share: their systems, their configs and a state to measure."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

import vmcspring
from benchmarks.suite import SUITE
from vmcspring.config import preset_names
from vmcspring.config.loading import override
from vmcspring.parallel.layout import Layout
from vmcspring.phases import OptimizationPhase, State
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.phases.loop import burn_in
from vmcspring.physics.sampling import Chain, initial_step_width, initial_walkers
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resources.memory import chunk_sizes, plan

Row = tuple[str, str, str, str, str]  # system, what, found, against, verdict
Keys = dict[str, Any]

# These have the default settings. Any other system is a preset.
SYSTEMS: dict[str, Keys] = {
    "C": {"system.molecule": "C"},
    "ethylene": {
        "system.molecule": SUITE["C2H4"].geometry,
        "system.ecp": "ccecp",
        "system.reference": SUITE["C2H4"].reference,
    },
    "gas": {"system.molecule": "electron_gas", "system.electrons": 54, "system.rs": 5},
}
SMALL: Keys = {"model.width": 8, "model.layers": 1, "model.determinants": 1}
SMALL |= {
    f"{phase}.{key}": value
    for phase in ("pretrain", "preliminary", "train", "inference")
    for key, value in {"walkers": 16, "burn_in": 50}.items()
}
SETTLING_MOVES = 200  # before anything is measured
CPU_BYTES = 8e9  # that the float64 computation plans for


@dataclasses.dataclass(frozen=True)
class Job:
    """One command's settings. `given` keys win over those that earlier parts found faster."""

    output: Path
    workdir: Path
    small: bool
    given: Keys

    @property
    def faster(self) -> Keys:
        """The `compute` keys that earlier parts have found faster than the defaults."""
        file = self.workdir / "faster.json"
        return json.loads(file.read_text()) if file.exists() else {}

    def keep_faster(self, key: str, value: str | None) -> None:
        """Note the value of `key` for later parts, or with None that its default is as fast."""
        kept = {name: each for name, each in (self.faster | {key: value}).items() if each}
        self.workdir.mkdir(parents=True, exist_ok=True)
        (self.workdir / "faster.json").write_text(json.dumps(kept))

    def against_target(self, found: float, most: float) -> str:
        """The verdict on a target, which is no failure if missed, and says nothing if `small`."""
        return "" if self.small else "met" if found <= most else "missed"

    def config(self, system: str, changes: Keys) -> Keys:
        is_preset = system in preset_names()
        keys = {} if is_preset else dict(SYSTEMS[system])
        keys |= {"workdir": str(self.workdir / f"{system}_measured")}  # which is never written
        if self.small:
            keys |= SMALL | ({"system.electrons": 2} if system == "gas" else {})
        return override(vmcspring.preset(system) if is_preset else {}, keys | self.given | changes)

    def phase(self, system: str, changes: Keys, on_cpu: bool = False) -> OptimizationPhase:
        """The training phase, planned as a run would plan it, or else for one CPU device."""
        changes = changes | {"train.burn_in": SETTLING_MOVES, "train.iterations": 10**6}
        settings = prepare(self.config(system, changes), print).settings
        footprint = Footprint.of(settings)
        if on_cpu:
            sizes = chunk_sizes(settings, footprint, "cpu", CPU_BYTES)
            layout = Layout.over(jax.devices("cpu")[:1], **sizes)
        else:
            layout = plan(settings, footprint)[0]
        return OptimizationPhase("train", SharedSteps(settings, layout, footprint.params))


def started(phase: OptimizationPhase) -> State:
    """Random parameters, and walkers that have settled in their psi."""
    shared, key = phase.shared, np.zeros(2, np.uint32)
    walkers = initial_walkers(shared.molecule, phase.schedule.walkers, np.random.default_rng(0))
    chain: Any = [np.float32(walkers), np.float32(initial_step_width(shared.molecule)), key]
    state = phase.begin(shared.initial_params(key), shared.layout.replicate(Chain(*chain)))
    return [state for state, _ in burn_in(phase, state)][-1]
