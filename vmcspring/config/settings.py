"""A config with nothing left to decide."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from vmcspring.config.layers import Offer
from vmcspring.config.schema import DEFAULTS, PHASES, SECTIONS, Config, Schedule, flatten, nest
from vmcspring.systems import Molecule


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(Config):
    """Every key with its value, and the system as it was read. Run folders store this."""

    molecule: Molecule
    reference_source: str | None = None
    psi_version: int = 1  # of the model's class, when the parameters were first drawn
    state: int = 0  # in the run of an excited state, how many were found before it
    fitted_minutes: float | None = None  # what `minutes` was when the lengths were fitted to it
    recipe: str | None = dataclasses.field(default=None, compare=False)
    # The keys that the user set, by their dotted names.
    given: dict[str, Any] = dataclasses.field(default_factory=dict, compare=False)
    # By dotted key, what each layer had for it. This is not stored.
    offers: Mapping[str, list[Offer]] = dataclasses.field(
        default_factory=dict, compare=False, repr=False
    )

    @property
    def guards_spin(self) -> bool:
        """Whether training must keep to S = |S_z|, without `states.spin` having asked for it."""
        has_higher_spins = bool(self.molecule.n_up and self.molecule.n_down)
        is_alone = not (self.states.are_chosen or self.state)
        return self.states.pure_spin and is_alone and has_higher_spins

    @property
    def holds_spin(self) -> bool:
        """Whether a penalty keeps S = |S_z| from the start, as a higher spin may lie lower."""
        states = self.states
        is_alone = states.symmetry is not None and states.count == 1 and not self.state
        return states.spin is not None or (is_alone and states.pure_spin)

    def section_of(self, phase: str) -> str:
        return phase if phase in (*PHASES, "dmc") else "extra"

    def schedule(self, phase: str) -> Schedule:
        return getattr(self, self.section_of(phase))

    def schedules(self) -> dict[str, Schedule]:
        """The phases that run, in order."""
        every = {name: self.schedule(name) for name in (*PHASES, *(self.extra.phases or ()), "dmc")}
        return {name: schedule for name, schedule in every.items() if schedule.iterations}

    def values(self) -> dict[str, Any]:
        """Every config key's value, by its dotted name."""
        flat = flatten(self.to_dict())
        return {key: flat[key] for key in DEFAULTS}

    def to_dict(self) -> dict[str, Any]:
        stored = dataclasses.asdict(dataclasses.replace(self, offers={}))
        del stored["offers"]
        return stored | {"molecule": self.molecule.to_dict()}

    @classmethod
    def of(cls, values: Mapping[str, Any], **more: Any) -> "Settings":
        """From values by dotted key, and the fields that are not config keys."""
        tree = nest(values)
        sections = {name: kind(**tree.get(name, {})) for name, kind in SECTIONS.items()}
        return cls(**tree | sections | more)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Settings":
        """The inverse of `to_dict`."""
        known = {f.name: data[f.name] for f in dataclasses.fields(cls) if f.name in data}
        others = {name: known.pop(name) for name in ("molecule", "given")}
        return cls.of(flatten(known), **others | {"molecule": Molecule.from_dict(data["molecule"])})
