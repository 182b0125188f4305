"""Configs from files and presets, and changes to them by dotted key."""

import ast
import contextlib
import copy
import inspect
import os
import runpy
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ml_collections import ConfigDict, FieldReference

from vmcspring.config import schema
from vmcspring.config.other_codes import advice_on
from vmcspring.config.presets import preset, preset_names
from vmcspring.errors import InputError, suggest

AnyConfig: TypeAlias = ConfigDict | Mapping[str, Any]

# What a config chose for one optimizer or molecule does not suit another.
_DEPENDENTS = {
    "train.optimizer": ("train.learning_rate", "train.mu", "train.options", "name"),
    "preliminary.optimizer": ("preliminary.learning_rate", "preliminary.mu", "preliminary.options"),
    "system.molecule": ("system.reference", "name"),
    "system.charge": ("system.reference", "name"),
    "system.spin": ("system.reference", "name"),
    "system.ecp": ("system.reference", "name"),
    "system.field": ("system.reference", "name"),
    "system.terms": ("system.reference", "system.options", "name"),
    "states.spin": ("system.reference", "name"),
    "states.symmetry": ("system.reference", "name"),
    "states.penalties": ("states.options", "name"),
    "sampler.method": ("sampler.options",),
}


def run_python_file(path: Path, function: str, *arguments: str) -> Any:
    """Run a user's Python file and return what its `function` returns."""
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # so that it can import the files beside it
    try:
        namespace = runpy.run_path(str(path), run_name="vmcspring_user_file")
        if not callable(namespace.get(function)):
            raise InputError(f"{path} must define {function}().")
        try:
            inspect.signature(namespace[function]).bind(*arguments)
        except TypeError as error:
            advice = "Leave out the colon and what follows" if arguments else f"Give {path}:VALUE"
            raise InputError(f"{path}: {function}() cannot be called: {error}. {advice}.") from None
        return namespace[function](*arguments)
    except InputError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error


def load_config(source: str) -> AnyConfig:
    """Return the config of a preset's name, or of a Python file that defines `get_config`.

    As in ml-collections, `file.py:text` calls `get_config("text")`.
    """
    file, *arguments = [source] if _is_file(source) else source.split(":", 1)
    path = Path(file).expanduser()
    if _is_file(file):
        config = run_python_file(path, "get_config", *arguments)
        if not isinstance(config, ConfigDict | Mapping):
            raise InputError(f"{path}: get_config() must return the config, not {config!r}.")
        return config
    if source in preset_names():
        return preset(source)
    if file in preset_names():
        raise InputError(f"--config: the preset {file} takes nothing after a colon.")
    hint = suggest(path.stem, preset_names())
    raise InputError(f"--config: {source!r} is neither a file nor the name of a preset.{hint}")


def _is_file(name: str) -> bool:
    return os.path.isfile(os.path.expanduser(name))  # noqa: PTH111, PTH113 (it may be too long)


def given_values(config: AnyConfig) -> dict[str, Any]:
    """Return the values that `config` sets, by dotted key."""

    def plain(value: Any) -> Any:
        if isinstance(value, ConfigDict | Mapping):
            return {name: plain(inner) for name, inner in value.items()}
        return plain(value.get()) if isinstance(value, FieldReference) else value

    if not isinstance(config, ConfigDict | Mapping):
        raise InputError(
            f'The config must be a dictionary, as in {{"system": {{"molecule": "Li"}}}}, or come '
            f"from vmcspring.default_config() or vmcspring.preset(name), not {config!r:.80}."
        )
    flat = schema.flatten(plain(config))
    check_keys(flat)
    return {name: value for name, value in flat.items() if value is not None}


def checked_values(config: AnyConfig) -> dict[str, Any]:
    """Return the values that `config` sets, by dotted key, each checked against its rule."""
    fields = dict(schema.keys())
    values = {}
    for name, value in given_values(config).items():
        try:
            values[name] = fields[name].metadata["rule"](value)
        except ValueError as error:
            raise InputError(f"{name} must be {error}") from None
    return values


def check_keys(flat: Mapping[str, Any]) -> None:
    known = dict(schema.keys())
    for name in flat:
        if name in schema.SECTIONS:
            inner = [key for key in known if key.startswith(f"{name}.")]
            raise InputError(f"{name} is a section. Set its keys: {', '.join(inner)}.")
        if name not in known:
            same_end = [key for key in known if key.endswith(f".{name}")]
            hint = f" Did you mean {' or '.join(same_end)}?" if same_end else suggest(name, known)
            raise InputError(f"Unknown config key {name!r}.{advice_on(name) or hint}")


def override(config: AnyConfig, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of `config` with `changes`, such as {"train.mu": 0.9}. None unsets a key.

    A change of optimizer also unsets the learning rate, mu and options that the config chose for
    the old one, and a change of system its reference energy, unless `changes` sets them too.
    Values that the config ties to a changed one by a `FieldReference` follow it.
    """
    flat = given_values(config)
    changes = _followed_through(config, changes) | dict(changes)
    for name, dependents in _DEPENDENTS.items():
        if name in changes and flat.get(name) is not None and flat[name] == changes[name]:
            continue
        for dependent in dependents if name in changes else ():
            flat.pop(dependent, None)
    for name, value in changes.items():
        table, _, option = name.partition(".options.")
        if option:
            name = f"{table}.options"
            value = copy.copy(flat.get(name, {})) | {option: value}
        flat[name] = value
    check_keys(flat)
    return schema.nest(flat)


def _references(config: AnyConfig, prefix: str = "") -> dict[str, FieldReference]:
    """By dotted key."""
    found = {}
    options = {"preserve_field_references": True} if isinstance(config, ConfigDict) else {}
    for name, value in config.items(**options):
        if isinstance(value, FieldReference):
            found[f"{prefix}{name}"] = value
        elif isinstance(value, ConfigDict | Mapping):
            found |= _references(value, f"{prefix}{name}.")
    return found


def _followed_through(config: AnyConfig, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The new values of the keys that refer to those in `changes`."""
    before = _references(config)
    changed = [name for name in changes if name in before]
    if not changed:
        return {}
    after = copy.deepcopy(before)  # as one, so that the copies refer to each other
    try:
        for name in changed:
            after[name].set(_typed(name, changes[name]), type_safe=False)
        values = {name: reference.get() for name, reference in after.items()}
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"A value that the config derives from {' or '.join(changed)} cannot follow it: "
            f"{type(error).__name__}: {error}"
        ) from error
    return {name: new for name, new in values.items() if repr(new) != repr(before[name].get())}


def _typed(name: str, value: Any) -> Any:
    """A flag's text as the number or switch that a reference can compute with."""
    field = dict(schema.keys()).get(name)
    if value is None:
        return None
    if field is None:  # an option
        with contextlib.suppress(ValueError, SyntaxError, AttributeError):
            is_switch = value.lower() in ("true", "false")
            return ast.literal_eval(value.capitalize() if is_switch else value)
        return value
    try:
        return field.metadata["rule"](value)
    except ValueError as error:
        raise InputError(f"{name} must be {error}") from None
