"""The API page, from signatures and docstrings. Names are given without `vmcspring.`."""

import dataclasses
import inspect
import pkgutil
import re
from typing import Any

from scripts.manual.markdown import table


def entries(*names: str) -> str:
    """Each function's or class's call and its whole docstring."""
    parts = []
    for name in names:
        thing = _find(name)
        is_record = dataclasses.is_dataclass(thing)  # its fields are too many for a call
        parts += [f"**[`{name}{'' if is_record else _parameters(thing)}`]({_source(thing)})**"]
        parts += [_docstring(thing)]
    return "\n\n".join(parts)


def summaries(*names: str) -> str:
    """A row for each class, with the first line of its docstring."""
    things = map(_find, names)
    rows = [(f"[`{c.__name__}`]({_source(c)})", _docstring(c).splitlines()[0]) for c in things]
    return table(("class", "summary"), rows)


def _find(name: str) -> Any:
    return pkgutil.resolve_name(f"vmcspring.{name}")


def _source(thing: Any) -> str:
    return f"../{thing.__module__.replace('.', '/')}.py"


def _docstring(thing: Any) -> str:
    """With its arguments as a list, and what would be emphasis or a tag escaped outside of code."""
    text, _, arguments = (inspect.getdoc(thing) or "").partition("Args:\n")
    text += re.sub(r"^    (\w+):", r"- `\1`:", arguments, flags=re.MULTILINE)
    return re.sub(r"`[^`]*`|([*<])", lambda m: {"*": r"\*", "<": "&lt;"}.get(m[1], m[0]), text)


def _parameters(thing: Any) -> str:
    """Without annotations, whose spelling depends on the versions of Python and JAX."""
    parameters = inspect.signature(thing).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(plain))
