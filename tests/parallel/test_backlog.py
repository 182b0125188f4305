"""A long queue of steps on several CPU devices would hang, so it must never form."""

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.parallel.layout import Layout
from vmcspring.phases.compilation.steps import MOST_UNFINISHED, Step


def slow(_, matrix):
    return jax.lax.fori_loop(0, 20, lambda _, x: jnp.tanh(x @ x), matrix).sum()


def test_steps_launched_without_a_look_at_their_results_do_not_pile_up():
    layout = Layout.over()
    rows = layout.replicate(np.full((8, 96, 96), 0.01, np.float32))
    step = Step(layout, lambda rows: layout.map(slow, (), rows, 1), lambda: (rows,))
    results = []
    for _ in range(60):
        results.append(step(rows))
        assert all(result.is_ready() for result in results[:-MOST_UNFINISHED])
    np.testing.assert_array_equal(results[-1], results[0])


def test_a_step_may_return_nothing():
    layout = Layout.over()
    assert Step(layout, lambda: (), tuple)() == ()
