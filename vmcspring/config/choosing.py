"""Which recipe a run gets, and what follows from its being warm or having a target error."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from vmcspring.backend.devices import Device
from vmcspring.config import schema
from vmcspring.config.comparison import strain
from vmcspring.config.recipes import (
    BY_MODEL,
    MOST_SHARES,
    Problem,
    Values,
    light,
    periodic,
    quadrature,
    stiffness_of,
)
from vmcspring.config.schema import Settings
from vmcspring.mean_field.basis import default_basis
from vmcspring.systems import Molecule
from vmcspring.systems.shells import has_bare_core, is_like_beryllium

# A GPU is idle between the many small kernels of a CPU's few walkers, so it takes as many again for
# each of these bytes.
BYTES_PER_SHARE = 3e9
WIDEST_IMPLICIT = 127  # the implicit step forms its Jacobian, which a wider network makes too large
VALENCE_MODELS = ("valencenet", "messagenet", "shellnet", "cellnet")
STREAM_KEYS = {
    f"model.{key}" for key in ("pair_width", "electron_cusp", "nuclear_cusp", "compress_inputs")
}
# Inference with a target error looks first after this many iterations, and its cap is this many
# times its usual length.
FIRST_LOOK, LONGEST_INFERENCE = 200, 20
# A warm start's pace times its strain stays below this, and SPRING's momentum takes about a hundred
# iterations to build up.
FULL_STRAIN, FASTEST_PACE, FEWEST_ITERATIONS = 0.45, 6, 150


@dataclasses.dataclass(frozen=True)
class Recipe:
    name: str
    keys: Values  # by dotted key
    network: Values  # the model's options; none for a user's own
    optimizers: dict[str, Values]  # where a short run does better than with an optimizer's own


def choose(
    molecule: Molecule, given: Mapping[str, Any], device: Device, origin: Settings | None = None
) -> Recipe:
    """The network follows from the system, and the recipe and the optimizer from the network."""
    is_stiff = molecule.n_electrons > (2 if molecule.charge else 4)  # an explicit step is too slow
    is_narrow = given.get("model.width", 0) <= WIDEST_IMPLICIT
    # A large effort's own network is wider than that, and what starts from it inherits the width.
    is_narrow |= origin is not None and origin.train.optimizer == "implicit_spring"
    model = "corenet" if is_stiff and is_narrow else "ferminet"
    model = "valencenet" if molecule.potentials else model
    if _is_for_messages(molecule, given):
        model = "messagenet" if not has_bare_core(molecule) else "shellnet" if is_narrow else model
    model = given.get("model.name", "cellnet" if molecule.cell else model)
    is_implicit = model == "corenet" or (model in VALENCE_MODELS and has_bare_core(molecule))
    optimizer = (
        "implicit_spring" if is_implicit and is_narrow and not molecule.is_complex else "spring"
    )
    optimizer = given.get("train.optimizer", optimizer)

    is_warm = bool(given.get("warm_start"))
    problem = Problem(
        molecule.n_electrons,
        given.get("effort", 1.0),
        stiffness_of(molecule),
        shares=min(max(1, round(device.memory / BYTES_PER_SHARE)), MOST_SHARES),
        is_implicit=optimizer == "implicit_spring",
        nuclei=len(molecule.symbols),
        has_broken_bond=bool(molecule.has_far_nuclei),
        has_pure_spin="states.spin" in given,
        has_low_states=not (is_stiff or is_warm) and bool(molecule.has_far_nuclei),
        is_like_beryllium=is_like_beryllium(molecule),
        states=given.get("states.count", 1),
        sweeps=given.get("sampler.method", "sweep") == "sweep",
        gas_rs=molecule.finest_length if molecule.gas_electrons else None,
        has_bare_core=has_bare_core(molecule),
        walkers=given.get("train.walkers"),
    )
    recipe = periodic if molecule.cell else BY_MODEL.get(model, light)
    values = recipe(problem)
    network, optimizers = values.pop("network"), values.pop("optimizers")
    keys = schema.flatten(values | {"quadrature": quadrature(molecule)})
    keys |= {"model.name": model, "train.optimizer": optimizer}
    keys |= {"pretrain.basis": default_basis(molecule)} | _stopping_rule(keys, given)
    keys |= {"states.pure_spin": True, "inference.spin_squared": True}
    if keys["pretrain.target"] == "hartree_fock" and given.get("states.pure_spin", True):
        keys["pretrain.target"] = "spin_projected"
    if "train.decay_rate" in given:  # which then states the whole schedule
        keys["train.cooldown"] = None
    if origin and is_warm:
        keys |= _warm_start(origin, molecule, keys, given)
    for size in ("iterations", "walkers", "burn_in", "mcmc_steps"):
        keys[f"extra.{size}"] = keys[f"inference.{size}"] if given.get("extra.phases") else None
    name = recipe.__name__.replace("_", "-")
    return Recipe(name, keys, network if model in BY_MODEL else {}, optimizers)


def _is_for_messages(molecule: Molecule, given: Mapping[str, Any]) -> bool:
    """A molecule, unless it is tiny or a key is of another network."""
    is_molecule = len(molecule.symbols) > 1 and molecule.n_electrons > 4
    return is_molecule and not given.keys() & STREAM_KEYS


def _stopping_rule(keys: Values, given: Mapping[str, Any]) -> Values:
    """A length that is asked for is the length. With a target error, it is the least."""
    usual = None if "inference.iterations" in given else keys.get("inference.target_error")
    if not given.get("inference.target_error", usual):
        return {"inference.target_error": None}
    length = max(keys["inference.iterations"], given.get("inference.iterations", 0))
    cap = given.get("inference.max_iterations", min(LONGEST_INFERENCE * length, 10**9))
    return {"inference.max_iterations": cap, "inference.iterations": min(FIRST_LOOK, cap)}


def _warm_start(
    origin: Settings, molecule: Molecule, usual: Values, given: Mapping[str, Any]
) -> Values:
    """The `usual` training at a faster pace, so that it ends at the same learning rate."""
    iterations = usual["train.iterations"]
    pace = FULL_STRAIN / max(strain(origin.molecule, molecule), 1e-9)
    pace = max(1, int(min(pace, FASTEST_PACE, iterations / FEWEST_ITERATIONS)))
    if origin.warm_start and origin.molecule.same_system(molecule):
        pace = math.ceil(origin.train.pace or 1)  # the run stands in for an origin that is gone
    sizes = {"train.pace": pace, "train.iterations": max(1, round(iterations / pace))}
    # Inference would now be most of the run. Forces, which are noisier, need all of it.
    if not (given.get("inference.forces") or {**usual, **given}.get("inference.target_error")):
        sizes["inference.iterations"] = -(-usual["inference.iterations"] // min(pace, 2))
    return sizes
