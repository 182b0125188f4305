"""The classes that declare a study: `Start`, `Variant` and `Study`."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

from vmcspring.errors import InputError

FIGURES = ("convergence", "q", "cost")


def _check_name(kind: str, name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+=-]{0,99}", name):
        raise InputError(
            f"A {kind}'s name becomes a folder, so it takes letters, digits and _ . + = - only, "
            f"not {name!r}."
        )


def _check_variants(owner: str, variants: object) -> None:
    if not isinstance(variants, Sequence) or not all(isinstance(v, Variant) for v in variants):
        raise InputError(f"{owner} must be a list of Variant.")


@dataclasses.dataclass(frozen=True)
class Start:
    """A system and a network. The phases before `train` run once, and its variants share them."""

    name: str
    config: Any  # as for vmcspring.run

    def __post_init__(self) -> None:
        _check_name("start", self.name)
        if not hasattr(self.config, "items"):
            raise InputError(f"Start {self.name}: config must be a config, not {self.config!r}.")


@dataclasses.dataclass(frozen=True)
class Variant:
    """A training run from `start`, once for each seed. Its name is unique within its start."""

    name: str
    start: Start
    changes: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # by dotted key
    label: str = ""  # in figures and tables; the name if empty
    panel: str = ""  # its row of the figure; the molecule's name if empty
    seeds: Sequence[int] = (0,)
    tuned_on: Sequence["Variant"] = ()  # a sweep, whose best run supplies the value of `tuned_key`
    tuned_key: str = "train.learning_rate"
    also_tuned: Sequence[str] = ()  # further keys whose values come from that best run

    @property
    def tuned_keys(self) -> tuple[str, ...]:
        return (self.tuned_key, *self.also_tuned) if self.tuned_on else ()

    def __post_init__(self) -> None:
        _check_name("variant", self.name)
        owner = f"Variant {self.name}"
        for field, kind in {"start": Start, "changes": Mapping, "label": str, "panel": str}.items():
            if not isinstance(getattr(self, field), kind):
                raise InputError(f"{owner}: {field} must be a {kind.__name__}.")
        whole = isinstance(self.seeds, Sequence) and all(type(seed) is int for seed in self.seeds)
        if not whole or not self.seeds or len(set(self.seeds)) < len(self.seeds):
            raise InputError(f"{owner}: seeds must be distinct whole numbers, not {self.seeds!r}.")
        _check_variants(f"{owner}: tuned_on", self.tuned_on)
        if not isinstance(self.also_tuned, list | tuple):
            raise InputError(f"{owner}: also_tuned must be a list of keys.")
        for key in self.tuned_keys:
            if not str(key).startswith("train."):
                field = "tuned_key" if key == self.tuned_key else "each of also_tuned"
                raise InputError(f"{owner}: {field} must be a key of train, not {key!r}.")
            for candidate in self.tuned_on:
                if candidate.changes.get(key) is None:
                    raise InputError(
                        f"{owner} is tuned on {candidate.name}, whose changes lack {key}."
                    )


@dataclasses.dataclass(frozen=True)
class Study:
    """Variants to compare, and the kind of figure (one of `FIGURES`) that compares them."""

    name: str
    variants: Sequence[Variant]
    description: str = ""
    figure: str = "convergence"

    def __post_init__(self) -> None:
        _check_name("study", self.name)
        _check_variants(f"Study {self.name}: variants", self.variants)
        if not self.variants:
            raise InputError(f"Study {self.name} has no variants.")
        if self.name == "runs":
            raise InputError("A study cannot be named 'runs', as its runs lie in that folder.")
        if self.figure not in FIGURES:
            raise InputError(f"figure must be one of {', '.join(FIGURES)}, not {self.figure!r}.")

    def with_seeds(self, seeds: Sequence[int]) -> "Study":
        """The same study with other seeds. The sweeps in `tuned_on` keep their seeds."""
        variants = [dataclasses.replace(variant, seeds=seeds) for variant in self.variants]
        return dataclasses.replace(self, variants=variants)
