"""Registries, which map a name in a config to a class: a model, optimizer, sampler and so on.

A registered class is a dataclass, and its fields are the options that a config may set.
"""

import dataclasses
import difflib
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from vmcspring.errors import InputError, suggest

Class = TypeVar("Class", bound=type)
Abilities = TypeVar("Abilities")


@dataclasses.dataclass(frozen=True)
class NoAbilities:
    pass


class Registry(Generic[Abilities]):
    """The classes of one kind, such as optimizers, that a config can name."""

    def __init__(
        self,
        kind: str,
        methods: Iterable[str],
        supplied: Iterable[str] = (),
        abilities: type[Abilities] = NoAbilities,  # type: ignore[assignment]
        options_of: Callable[[Any], Any] = lambda cls: cls,
    ) -> None:
        """`kind` is the word for these classes in messages, and each must have `methods`.

        `supplied` names the fields that vmcspring fills in itself, which are not options.
        `abilities` is a dataclass of the optional attributes that a class may declare, with their
        defaults. `options_of` returns a class's dataclass of options, if that is not the class
        itself.
        """
        self._kind = kind
        self._methods = tuple(methods)
        self._supplied = frozenset(supplied)
        self._abilities = abilities
        self._optional = {field.name: field.default for field in dataclasses.fields(abilities)}  # type: ignore[arg-type]
        self._options_of = options_of
        self._classes: dict[str, type] = {}

    def abilities(self, thing: Any) -> Abilities:
        """The optional attributes of a class or an instance, with defaults for those it lacks."""
        return self._abilities(
            **{k: getattr(thing, k, usual) for k, usual in self._optional.items()}
        )

    def register(self, name: str) -> Callable[[Class], Class]:
        """Return a class decorator that makes a dataclass available as `name`."""

        def add(cls: Class) -> Class:
            taken = self._classes.get(name)
            if taken is not None and taken.__module__.startswith("vmcspring."):
                raise InputError(f"The {self._kind} name {name!r} is built in. Choose another.")
            for method in self._methods:
                if method not in dir(cls):
                    raise InputError(f"The {self._kind} {name!r} has no method {method!r}.")
            if not dataclasses.is_dataclass(self._options_of(cls)):
                raise InputError(f"The {self._kind} {name!r} must be a dataclass of its options.")
            undeclared = [ability for ability in self._optional if ability not in vars(cls)]
            for word in vars(cls).keys() - self._optional.keys():
                for meant in difflib.get_close_matches(word, undeclared, n=1, cutoff=0.85):
                    message = f"The {self._kind} {name!r} has {word!r}. Did you mean {meant!r}?"
                    warnings.warn(message, stacklevel=2)
            self._classes[name] = cls
            return cls

        return add

    def names(self) -> list[str]:
        return sorted(self._classes)

    def get(self, name: str, key: str = "") -> Any:
        """Return the class called `name`. If there is none, the error cites the config's `key`."""
        if name not in self._classes:
            raise InputError(
                f"{key + ': ' if key else ''}unknown {self._kind} {name!r}."
                f"{suggest(name, self._classes)} Known: {', '.join(self.names())}. One of your "
                "own must be registered first, as by the file given to --config."
            )
        return self._classes[name]

    def defaults(self, name: str, key: str = "") -> dict[str, Any]:
        """Return each option's default, with `dataclasses.MISSING` where it has none."""
        return {
            field.name: field.default
            if field.default_factory is dataclasses.MISSING
            else field.default_factory()
            for field in dataclasses.fields(self._options_of(self.get(name, key)))
            if field.init and field.name not in self._supplied
        }
