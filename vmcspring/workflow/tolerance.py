"""Training in ever longer stages, until the estimated remaining error is below `tolerance`.

A stage is an ordinary run in the one folder, with more `effort` than the stage before, or with more
`minutes` where the user has limited those. So a stopped run resumes in the stage that it was in.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from vmcspring.config import Settings
from vmcspring.config.loading import AnyConfig, override
from vmcspring.parallel import cluster
from vmcspring.phases.verdict import tolerance
from vmcspring.storage import Result, RunFolder
from vmcspring.workflow.planning import plan_run, work_done
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.request import Request, prepare
from vmcspring.workflow.resuming import stored_settings_in
from vmcspring.workflow.signals import interruptible

FIRST_SHARE = 0.1  # of the effort
LEAST_EFFORT, MOST_EFFORT = 0.01, 10_000  # as the key allows
LEAST_GROWTH, MOST_GROWTH = 2, 4  # of the training, from one stage to the next
FRESH_GROWTH = 3  # a larger network starts afresh only with this many times the training so far
LAST_GROWTH = 1.25  # with time for less, going on is not worth another inference

Stage = dict[str, Any]  # `effort` and `minutes`


def run_to_tolerance(
    config: AnyConfig, run_once: Callable[[AnyConfig], Result], reporter: Reporter
) -> Result:
    with interruptible("its set-up"):
        request = prepare(config, lambda _: None)
        asked, stages = request.settings, _Stages(config, request)
        stage: Stage | None = stages.first()
    while stage:
        result = run_once(stages.config_of(stage))
        if tolerance.is_settled(result, asked):
            break
        with interruptible("the planning of its next stage"):
            stage, is_fresh = stages.after(result, reporter)
        if is_fresh:
            stages.set_aside(reporter)

    judged = tolerance.judged(result, asked)
    if cluster.is_first() and judged.warnings != result.warnings:
        RunFolder(asked.workdir).write_result(judged)
    if tolerance.is_met(result, asked):
        error = tolerance.describe_remaining_error(result)
        reporter.note(f"The remaining error is {error}, within tolerance={asked.tolerance:g}.")
    else:
        reporter.warn(judged.warnings[-1]["message"])
    return judged


class _Stages:
    def __init__(self, config: AnyConfig, request: Request) -> None:
        asked = request.settings
        self._config, self._asked = config, asked
        self._folder = RunFolder(asked.workdir)
        self._started = request.started
        self._limit = asked.given.get("minutes") or np.inf

    def config_of(self, stage: Stage) -> AnyConfig:
        return override(self._config, {"tolerance": None, "workdir": self._asked.workdir} | stage)

    def _settings_of(self, stage: Stage, is_fresh: bool = False) -> Settings:
        elsewhere = {"workdir": str(self._folder.path / "not begun")} if is_fresh else {}
        return prepare(self.config_of(stage | elsewhere), lambda _: None).settings

    def first(self) -> Stage:
        """The stage that the folder has reached, or else a short one."""
        if stored := stored_settings_in(self._asked.workdir):
            return {"effort": stored.effort, "minutes": stored.minutes}
        short = {"effort": max(FIRST_SHARE * self._asked.effort, LEAST_EFFORT), "minutes": None}
        if not self._asked.minutes:
            return short
        # Twice the estimate, so that no budget is refused but the user's own.
        minutes = _agreed(2 * (plan_run(self._settings_of(short)).minutes or np.inf))
        return {"minutes": _or_all(minutes, self._limit)}

    def after(self, result: Result, reporter: Reporter) -> tuple[Stage | None, bool]:
        """The next stage, or None if there is no time for one, and whether it starts afresh."""
        stored = self._folder.read_settings()
        # The error falls about as the square root of the training.
        ratio = tolerance.remaining_error(result) / (self._asked.tolerance or np.inf)
        growth = float(np.clip(ratio**2, LEAST_GROWTH, MOST_GROWTH))
        if stored.minutes or self._limit < np.inf:
            key, so_far = "minutes", work_done(stored)[1] / 60
            # The result counts earlier launches too, but not the planning between stages.
            spent = max(result.wall_seconds or 0, time.monotonic() - self._started)
            left = self._limit - _agreed(spent) / 60
            afresh = _or_all(growth * so_far, left)
            going_on = round(so_far + _or_all((growth - 1) * so_far, left), 2)
        else:
            key, so_far = "effort", stored.effort
            afresh = going_on = float(f"{min(growth * so_far, MOST_EFFORT):.3g}")

        def fits(settings: Settings) -> bool:
            return not cluster.largest(plan_run(settings).refusal is not None)

        found = f"The remaining error is {tolerance.describe_remaining_error(result)}."
        if afresh >= FRESH_GROWTH * so_far and not (stored.restore or stored.warm_start):
            larger = self._settings_of({key: afresh}, is_fresh=True)
            if larger.model != stored.model and fits(larger):
                reporter.note(f"{found} Starting a larger network, with {key}={afresh:g}.")
                return {key: afresh}, True
        if going_on < LAST_GROWTH * so_far or not fits(self._settings_of({key: going_on})):
            return None, False
        reporter.note(f"{found} Going on to {key}={going_on:g}.")
        return {key: going_on}, False

    def set_aside(self, reporter: Reporter) -> None:
        cluster.largest(0)  # all have read the folder before the first changes it
        if cluster.is_first():
            with self._folder.locked(reporter.warn):
                self._folder.set_run_aside(self._folder.read_settings())
        cluster.largest(0)


def _or_all(minutes: float, left: float) -> float:
    """A stage takes all the time that is `left`, if it would leave too little for another."""
    return round(left if LEAST_GROWTH * minutes > left else minutes, 2)


def _agreed(number: float) -> float:
    return float(cluster.from_first(np.array([number]))[0])
