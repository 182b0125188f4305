"""Hartree-Fock's determinant of a light atom, which training cannot change, times a Jastrow factor.

Its nodes are those for which fixed-node energies are published.
"""

import functools

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from pyscf import gto, scf

import vmcspring
from vmcspring import jets
from vmcspring.models.geometry import length

POWERS = np.array([0, 2, 3, 4, 5, 6])  # without the first, so that they leave the cusps alone
EXPONENTIALS = 9


def cusped(r, rates, slope, exp=jnp.exp):
    """Exponentials whose logarithms all have this slope at r = 0."""
    return exp(-rates * r) * (1 + (rates + slope) * r)


@functools.cache
def orbitals_of(atom):
    """Rates [k], slopes [2], and the s and p functions' coefficients [2, k, occupied orbitals].

    Restricted open-shell Hartree-Fock at the basis limit, refitted by functions with exact cusps.
    """
    (symbol,), charge = atom.symbols, atom.cusp_charges[0]
    counts = (24, 14) if charge else (14, 14)
    basis = [[ell, [0.02 * 2.0**k, 1.0]] for ell, count in enumerate(counts) for k in range(count)]
    ecp = {p.symbol: p.to_pyscf() for p in atom.potentials}
    mole = gto.M(atom=symbol, basis={symbol: basis}, ecp=ecp, spin=atom.spin, symmetry="D2h")
    solution = scf.ROHF(mole).run(verbose=0)
    occupied = solution.mo_coeff[:, np.argsort(-solution.mo_occ, kind="stable")[: atom.n_up]]

    r = np.geomspace(0.02, 9, 400)[:, None]
    rates = np.geomspace(0.8, 2.2 * charge if charge else 9, EXPONENTIALS)
    slopes = np.array([-charge, -charge / 2])
    along = np.array([mole.eval_gto("GTOval", r * axis) @ occupied for axis in np.eye(3)])
    is_p = np.abs(occupied[counts[0] :]).max(axis=0) > 1e-3
    radial = np.where(is_p, along.sum(axis=0) / r, along[0])
    fits = np.array(
        [np.linalg.lstsq(r * cusped(r, rates, x, np.exp), r * radial)[0] for x in slopes]
    )
    axes = np.where(is_p, np.abs(along).sum(axis=1) > 1e-3, 0)
    return rates, slopes, np.where(is_p, fits[1], fits[0]), is_p, axes


@vmcspring.register_model("hartree_fock_jastrow")
class HartreeFockJastrow(nn.Module):
    """psi = det_up det_down exp(J). J is a polynomial in r_ij / (1 + r_ij) and r_i / (a + r_i)."""

    molecule: vmcspring.Molecule
    width: int = 8

    takes_jets = True
    follows_nuclei = False

    @nn.compact
    def __call__(self, positions):
        atom, dtype, n = self.molecule, positions.dtype, len(positions)
        arms = positions - atom.positions[0].astype(dtype)
        radii = length(arms)
        is_up = np.arange(n) < atom.n_up
        column = np.r_[: atom.n_up, : atom.n_down]
        rates, slopes, coefficients, is_p, axes = (x.astype(dtype) for x in orbitals_of(atom))

        def radial(r):
            s, p = (cusped(r, rates, slope) @ coefficients[:, column] for slope in slopes)
            return jnp.where(is_p[column], p, s) * (is_up[:, None] == is_up)

        angular = jets.linear(lambda v: v @ axes[:, column], arms) + (1 - is_p[column])
        matrix = jets.elementwise(radial, radii) * angular
        sign, log_abs = jets.log_sum_determinants(matrix.reshape(1, n, n))

        is_distinct = ~np.eye(n, dtype=bool)[..., None]
        is_alike = (is_up[:, None] == is_up)[..., None]
        apart = length(jets.differences(positions) + (~is_distinct).astype(dtype))

        def powers(x):
            return jnp.concatenate([x**power for power in POWERS.tolist()], axis=-1)

        def of_pairs(r):
            each = powers(r / (1 + r)) * is_distinct
            return jnp.concatenate([each * is_alike, each * ~is_alike], axis=-1)

        def cusp(r):
            return is_distinct * np.where(is_alike, 1 / 8, 1 / 4).astype(dtype) * r / (1 + r)

        reach = float(atom.inner_radii[0]) ** 0.5
        own = jets.elementwise(lambda r: powers(r / (reach + r)), radii)
        zeros, small = nn.initializers.zeros, nn.initializers.normal(0.5)
        filters = jets.Dense(self.width, use_bias=False, kernel_init=zeros)
        first, second = (jets.Dense(self.width, use_bias=False, kernel_init=small) for _ in "12")
        heard = jets.convolve(filters(jets.elementwise(of_pairs, apart)), first(own))
        jastrow = (heard * second(own)).sum() + jets.elementwise(cusp, apart).sum()
        return sign, log_abs + jastrow


def get_config():
    return {"model": {"name": "hartree_fock_jastrow"}}
