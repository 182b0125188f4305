import ast
import graphlib
from pathlib import Path

import vmcspring.systems

FOLDER = Path(vmcspring.systems.__file__).parent


def imported_by(path):
    """Every dotted name that the module imports, also inside its functions."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def test_the_readers_import_each_other_in_no_cycle():
    graph = {
        ".".join(path.relative_to(FOLDER.parents[1]).with_suffix("").parts): set(imported_by(path))
        for path in FOLDER.rglob("*.py")
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())  # raises CycleError
    assert order.index("vmcspring.systems.readers.xyz") < order.index("vmcspring.systems.reading")
