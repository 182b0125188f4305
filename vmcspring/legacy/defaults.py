"""Once part of `config.defaults`: pieces of the recipes, by the electron count."""

from typing import Any

from vmcspring.config import recipes, schema
from vmcspring.config.recipes import Problem

DEFAULT_MODEL = "ferminet"


def sized_defaults(electrons: int, effort: float) -> dict[str, Any]:
    values = schema.flatten(recipes.light(Problem(electrons, effort)))
    sizes = ("iterations", "walkers", "burn_in", "mcmc_steps", "method")
    return {key: value for key, value in values.items() if key.partition(".")[2] in sizes}


def sized_model(name: str, electrons: int, effort: float) -> dict[str, Any]:
    recipe = recipes.BY_MODEL.get(name)
    return recipe(Problem(electrons, effort))["network"] if recipe else {}


def sized_optimizer(
    name: str, electrons: int, effort: float, stiffness: float = 1
) -> dict[str, Any]:
    return recipes.light(Problem(electrons, effort, stiffness))["optimizers"].get(name, {})
