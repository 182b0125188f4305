"""Gaussian steps of all electrons or of one, and jumps across gaps too wide for those."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.models.geometry import electron_images, electron_nucleus, length
from vmcspring.physics.sampling.base import Attempt, Site, register_move
from vmcspring.systems import Molecule

# 0.574 is optimal for Langevin moves in many dimensions (Roberts and Rosenthal, 1998).
TARGET_ACCEPTANCE = {"metropolis": 0.5, "langevin": 0.574}
FARTHEST_SCALED = 4.0  # bohr; beyond this, scaled moves grow no further
SHELL_WIDTH = 1.2  # bohr; a jump's spread, between the radii of hydrogen and an alkali metal
DEGREES_OF_FREEDOM = 3  # of the Student's t distribution of a jump, for heavy tails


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
    """A Gaussian move of each electron in turn, whose width need not shrink with system size."""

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
    """A move of one electron into the outer shell of any nucleus, or a swap of unlike spins.

    The first transfers charge. The new position is drawn from q(r), the mean over the nuclei of a
    Gaussian about each, wherever the electron was, so the proposal ratio is q(r) / q(r'). The swap
    transfers spin, and is its own reverse.

    Two things change for three or more atoms that are not all bonded. An electron on the wrong
    fragment is loosely bound, and could never return from beyond a Gaussian's reach, so q is
    Student's t distribution. And no single swap leads to the configuration with all spins flipped,
    so if N_up = N_down, half of the swaps exchange all electrons at once.
    """

    def propose(self, here: Site, attempt: Attempt) -> jax.Array:
        nuclei, old = attempt.nuclei, here.positions
        counts = jnp.array([len(old), len(nuclei.symbols), nuclei.n_up, nuclei.n_down, 2])
        drawn = jax.random.randint(attempt.key, (5,), 0, jnp.maximum(counts, 1), jnp.int32)
        electron, nucleus, up, down, swaps = drawn
        rows, down = jnp.arange(len(old))[:, None], nuclei.n_up + down
        offset = SHELL_WIDTH * attempt.noise[0]
        if len(nuclei.symbols) > 2:
            spread = jax.random.normal(
                jax.random.fold_in(attempt.key, 2), (DEGREES_OF_FREEDOM,), old.dtype
            )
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
        before, after = (
            _log_jump_density(attempt.nuclei, site.positions) for site in (here, there)
        )
        return jnp.sum(before - after)


def _log_jump_density(nuclei: Molecule, positions: jax.Array) -> jax.Array:
    """log q [n] of `Jump` at positions[n, 3], up to a constant."""
    lengths = electron_images(nuclei, positions, 6 * SHELL_WIDTH)[1][..., 0]
    squares = (lengths / SHELL_WIDTH) ** 2
    logs = -squares / 2
    if len(nuclei.symbols) > 2:
        student = -(DEGREES_OF_FREEDOM + 3) / 2 * jnp.log1p(squares / DEGREES_OF_FREEDOM)
        logs = jnp.where(nuclei.has_far_nuclei, student, logs)
    return jax.nn.logsumexp(logs, axis=1)
