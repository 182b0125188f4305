"""Detecting a diverging optimization, and rolling it back.

The tests use the median and the median absolute deviation ("spread") of the local energies, which
one outlying walker cannot move. The state to roll back to (the "anchor") is saved in every
checkpoint, so a rollback does not depend on when checkpoints happened to be written.
"""

from vmcspring.array_types import Metrics
from vmcspring.config.schema import Optimization
from vmcspring.phases.state import Health, State

PATIENCE = 20  # strikes (see `Health`) that trigger a rollback; a brief spike gives fewer
FINAL_PATIENCE = 3  # strikes that count as divergence at a phase's last iteration
ANCHOR_EVERY = 100  # iterations between renewals of the anchor
SMOOTHING = 0.1  # the weight of the newest iteration in the running averages
SLACK = 1.0  # hartree; keeps a nearly exact state, whose spread is nearly zero, from false alarms


def symptom(metrics: Metrics, health: Health, walkers: int) -> str | None:
    """Describe this iteration's sign of divergence, or return None if it is sound."""
    if metrics["non_finite"] > walkers / 2:
        return "most local energies were not finite"
    if metrics["rejected"]:
        return "the updates were not finite"
    if metrics["acceptance"] == 0:
        return "no move was accepted"
    if health.lowest_median is None or health.lowest_spread is None:
        return None
    if metrics["spread"] > SLACK + 30 * health.lowest_spread:
        return f"the spread of the local energy grew to {metrics['spread']:.3g} Ha"
    if metrics["median"] > health.lowest_median + SLACK + 10 * health.lowest_spread:
        return f"the energy rose from {health.lowest_median:.4g} to {metrics['median']:.4g} Ha"
    return None


def _after_sound_iteration(health: Health, metrics: Metrics) -> Health:
    averages = {}
    for name in ("median", "spread"):
        value, mean = float(metrics[name]), getattr(health, name)
        lowest = getattr(health, f"lowest_{name}")
        averages[name] = value if mean is None else mean + SMOOTHING * (value - mean)
        averages[f"lowest_{name}"] = value if lowest is None else min(lowest, averages[name])
    return health._replace(strikes=max(health.strikes - 1, 0), **averages)  # type: ignore[arg-type]


def review(before: State, after: State, metrics: Metrics, schedule: Optimization) -> State:
    """Return `after` with its health brought up to date, or rolled back to its anchor."""
    problem = symptom(metrics, after.health, schedule.walkers)
    if problem is None:
        health = _after_sound_iteration(after.health, metrics)
    else:
        health = after.health._replace(strikes=after.health.strikes + 1)

    anchor = after.anchor
    due = after.iteration % ANCHOR_EVERY == 0 and not (problem or health.strikes)
    if anchor is None or (due and metrics["spread"] <= 3 * health.lowest_spread):  # type: ignore[operator]
        # These metrics vouch for the parameters before the update, not for those after it.
        chain = before.chain
        anchor = {"params": before.params, "walkers": chain.walkers, "step_width": chain.step_width}

    is_last = after.iteration == schedule.iterations
    if problem is None or health.strikes < (FINAL_PATIENCE if is_last else PATIENCE):
        return after._replace(health=health, anchor=anchor)

    if is_last or health.rollbacks >= schedule.max_rollbacks:
        health = health._replace(failure=problem)
    else:
        health = health._replace(strikes=0, rollbacks=health.rollbacks + 1)
    # The random key stays, so the second attempt draws other samples.
    chain = after.chain._replace(walkers=anchor["walkers"], step_width=anchor["step_width"])
    return after._replace(params=anchor["params"], chain=chain, health=health, anchor=anchor)
