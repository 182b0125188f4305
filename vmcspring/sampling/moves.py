"""Gaussian steps of all electrons or of one, and jumps across gaps too wide for those."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.models.geometry import electron_images, electron_nucleus, length
from vmcspring.sampling.base import Attempt, Site, register_move
from vmcspring.systems import Molecule

# 0.574 is optimal for Langevin moves in many dimensions (Roberts and Rosenthal, 1998).
TARGET_ACCEPTANCE = {"metropolis": 0.5, "langevin": 0.574}
FARTHEST_SCALED = 4.0  # bohr; beyond this, scaled moves grow no further
SHELL_WIDTH = 1.2  # bohr: between hydrogen's shell and an alkali metal's
FREEDOM = 3  # of Student's distribution


def step_widths(positions: jax.Array, attempt: Attempt) -> jax.Array:
    """s_i [n, 1]: the step width, or if scaled, that times a length of electron i's own.

    The length is its distance from the nearest nucleus plus that nucleus's innermost radius, so
    that valence electrons are not held back by the core.
    """
    widths = jnp.full_like(positions[:, :1], attempt.step_width)
    if not (attempt.scaled and attempt.nuclei.symbols):
        return widths
    core = attempt.nuclei.inner_radii[:, None].astype(positions.dtype)
    reach = electron_nucleus(attempt.nuclei, positions)[1] + core
    return widths * jnp.minimum(reach.min(axis=1), FARTHEST_SCALED)


@register_move("metropolis")
@dataclasses.dataclass(frozen=True)
class Gaussian:
    """r_i' = r_i + s_i xi, with xi standard normal."""

    target_acceptance = TARGET_ACCEPTANCE["metropolis"]

    def center(self, site: Site, widths: jax.Array) -> jax.Array:
        return site.positions

    def propose(self, here: Site, attempt: Attempt) -> jax.Array:
        widths = step_widths(here.positions, attempt)
        return self.center(here, widths) + widths * attempt.noise

    def log_ratio(self, here: Site, there: Site, attempt: Attempt) -> jax.Array:
        def log_proposal(origin: Site, target: Site) -> jax.Array:
            widths = step_widths(origin.positions, attempt)
            scaled = (target.positions - self.center(origin, widths)) / widths
            return -jnp.sum(scaled**2) / 2 - 3 * jnp.sum(jnp.log(widths))

        return log_proposal(there, here) - log_proposal(here, there)


@register_move("sweep")
@dataclasses.dataclass(frozen=True)
class Sweep(Gaussian):
    """Each electron in turn. Its steps need not shrink as the molecule grows."""

    moves_one_electron = True


@register_move("langevin")
@dataclasses.dataclass(frozen=True)
class Langevin(Gaussian):
    """r_i' = r_i + s_i^2 grad_i log|psi| + s_i xi."""

    target_acceptance = TARGET_ACCEPTANCE["langevin"]
    needs_gradient = True

    def center(self, site: Site, widths: jax.Array) -> jax.Array:
        assert site.gradient is not None
        # The gradient diverges at a node, where a full drift would throw the walker far away.
        drift = widths * site.gradient
        drift *= widths / jnp.maximum(1, length(drift))
        return site.positions + jnp.nan_to_num(drift)


@dataclasses.dataclass(frozen=True)
class Jump:
    """Either one electron lands in the outer shell of any nucleus, or two of unlike spin swap.

    A landing is drawn from q(r) = mean over nuclei of a Gaussian, wherever the electron was, so
    the ratio is q(r) / q(r'). It moves charge. A swap is its own reverse, and moves spin.

    Three or more atoms that are not all bonded need more. A stray electron is loosely bound, and
    could never leave from beyond a Gaussian's reach, so q is Student's. And no single swap leads to
    the state with all spins flipped, so half of the swaps are of all electrons at once.
    """

    def propose(self, here: Site, attempt: Attempt) -> jax.Array:
        nuclei, old = attempt.nuclei, here.positions
        counts = jnp.array([len(old), len(nuclei.symbols), nuclei.n_up, nuclei.n_down, 2])
        drawn = jax.random.randint(attempt.key, (5,), 0, jnp.maximum(counts, 1), jnp.int32)
        electron, nucleus, up, down, swaps = drawn
        rows, down = jnp.arange(len(old))[:, None], nuclei.n_up + down
        offset = SHELL_WIDTH * attempt.noise[0]
        if len(nuclei.symbols) > 2:
            spread = jax.random.normal(jax.random.fold_in(attempt.key, 2), (FREEDOM,), old.dtype)
            offset /= jnp.where(nuclei.has_far_nuclei, jnp.sqrt(jnp.mean(spread**2)), 1)
        landing = jnp.asarray(nuclei.positions, old.dtype)[nucleus] + offset
        landed = jnp.where(rows == electron, landing, old)
        if not nuclei.n_up * nuclei.n_down:
            return landed
        swapped = jnp.where(rows == up, old[down], jnp.where(rows == down, old[up], old))
        if len(nuclei.symbols) > 2 and nuclei.n_up == nuclei.n_down:
            flips = jax.random.bernoulli(jax.random.fold_in(attempt.key, 1), np.float32(0.5))
            flipped = jnp.roll(old, nuclei.n_up, axis=0)
            swapped = jnp.where(flips & nuclei.has_far_nuclei, flipped, swapped)
        return jnp.where(swaps, swapped, landed)

    def log_ratio(self, here: Site, there: Site, attempt: Attempt) -> jax.Array:
        # The electrons that stay cancel in this sum, and so do two that swap.
        before, after = (_log_landing(attempt.nuclei, site.positions) for site in (here, there))
        return jnp.sum(before - after)


def _log_landing(nuclei: Molecule, positions: jax.Array) -> jax.Array:
    """log q [n], up to a constant."""
    lengths = electron_images(nuclei, positions, 6 * SHELL_WIDTH)[1][..., 0]
    squares = (lengths / SHELL_WIDTH) ** 2
    logs = -squares / 2
    if len(nuclei.symbols) > 2:
        student = -(FREEDOM + 3) / 2 * jnp.log1p(squares / FREEDOM)
        logs = jnp.where(nuclei.has_far_nuclei, student, logs)
    return jax.nn.logsumexp(logs, axis=1)
