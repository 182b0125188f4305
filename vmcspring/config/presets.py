"""Configs to start from: the one that sets nothing, and the paper's with their tuned rates."""

import dataclasses

from ml_collections import ConfigDict

from vmcspring.config.schema import Config
from vmcspring.errors import InputError, suggest
from vmcspring.systems import Molecule, Reference, read_molecule, reference_energy

PAPER_N2 = "units bohr; N 0 0 0; N 0 0 2.016"
ATOMS = {"carbon": "C", "nitrogen": "N", "oxygen": "O"}
MOLECULES = {"n2": PAPER_N2, "n2_stretched": "units bohr; N 0 0 0; N 0 0 4.0", "co": "CO"}

# Tuned on carbon for the atoms, and on N2 for the molecules.
ATOM_RATES = {"kfac": 0.02, "minsr": 0.1, "minsr_momentum": 0.2, "spring": 0.02}
MOLECULE_RATES = {"kfac": 0.05, "minsr": 0.02, "minsr_momentum": 0.02, "spring": 0.002}
MU = {"minsr_momentum": 0.9, "spring": 0.99}


def default_config() -> ConfigDict:
    """Return a config in which everything that depends on the system is still unset."""
    return ConfigDict(dataclasses.asdict(Config()), type_safe=False)


def preset_names() -> list[str]:
    return [f"{system}_{optimizer}" for system in ATOMS | MOLECULES for optimizer in ATOM_RATES]


def preset(name: str) -> ConfigDict:
    """Return the paper's config for `name`, such as "oxygen_spring"."""
    if name not in preset_names():
        raise InputError(f"Unknown preset {name!r}.{suggest(name, preset_names())}")
    optimizer = next(optimizer for optimizer in ATOM_RATES if name.endswith(f"_{optimizer}"))
    system = name.removesuffix(f"_{optimizer}")
    is_atom = system in ATOMS

    config = default_config()
    config.name = name
    config.system.update(molecule=(ATOMS | MOLECULES)[system], reference="paper")
    config.model.update(name="ferminet", width=256, pair_width=16, layers=4, determinants=16)
    config.model.update(electron_cusp=False, nuclear_cusp=False, compress_inputs=False)
    config.sampler.update(method="metropolis", scaled=False, jumps=0)
    config.pretrain.iterations = 0
    config.states.pure_spin = False
    for phase in (config.preliminary, config.train):
        phase.update(walkers=1000, burn_in=5000, mcmc_steps=10)
        phase.update(decay_rate=1e-4, damping=1e-3, norm_constraint=1e-3)
        # The paper says standard deviations, but its results came from mean absolute ones.
        phase.update(clip_width=5.0, clip_scale="mad", clip_center="mean")
    # The paper gives the longer schedules for N2 only. CO, of the same size, takes them too.
    config.preliminary.update(optimizer="kfac", learning_rate=0.05)
    config.preliminary.iterations = 1000 if is_atom else 5000
    config.train.update(optimizer=optimizer, iterations=100_000, mu=MU.get(optimizer))
    config.train.learning_rate = (ATOM_RATES if is_atom else MOLECULE_RATES)[optimizer]
    config.inference.update(iterations=20_000, walkers=2000, mcmc_steps=10)
    config.inference.burn_in = 5000 if is_atom else 10_000
    return config


def paper_reference(molecule: Molecule) -> Reference | None:
    """The benchmark that the paper compares with. It is the usual one, except for its N2."""
    if not molecule.same_system(read_molecule(PAPER_N2)):
        return reference_energy(molecule)
    equilibrium = reference_energy(read_molecule("N2"))
    assert equilibrium is not None
    return Reference(
        equilibrium.energy,
        "the SPRING paper's benchmark. It is for 2.068 bohr, which lies an estimated 2.7 mHa below "
        "the paper's 2.016 bohr",
    )
