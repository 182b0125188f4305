"""The parts of the manual that are made from the code and from the results' files.

A page marks one with `<!-- generated: KIND ARGUMENTS -->` and `<!-- end -->`, each on a line of its
own. `make manual` rewrites what lies between them.
"""

import re
from collections.abc import Callable
from pathlib import Path

from scripts.manual import api, config, results
from scripts.manual.markdown import ROOT

KINDS: dict[str, Callable[..., str]] = {
    "keys": config.keys,
    "recipes": config.recipes,
    "optimizers": config.optimizers,
    "presets": config.presets,
    "study": results.study,
    "energies": results.energies,
    "accuracy": results.accuracy,
    "suite": results.suite,
    "cost": results.cost,
    "preset": results.preset,
    "api": api.entries,
    "classes": api.summaries,
}
PART = re.compile(r"^(<!-- generated: ([^>]+) -->\n).*?^(<!-- end -->)$", re.MULTILINE | re.DOTALL)


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def regenerated(text: str) -> str:
    def filled(part: re.Match[str]) -> str:
        kind, *arguments = part[2].split()
        return f"{part[1]}\n{KINDS[kind](*arguments)}\n\n{part[3]}"

    return PART.sub(filled, text)
