import ast
import graphlib

from tests.support import ROOT

# From the bottom up. A module may import from its own layer and from those before it.
LAYERS = [
    "array_types errors registry",
    *["systems", "parallel", "statistics", "jets", "models", "physics", "optimizers", "config"],
    *["storage", "phases", "analysis", "workflow", "campaigns", "studies", "cli"],
    "__main__ train ase __init__",
]
HEIGHTS = {name: number for number, layer in enumerate(LAYERS) for name in layer.split()}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "vmcspring").rglob("*.py")
}


def imports_in(source):
    """The dotted names that it imports from the package, in any form and at any depth."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (prefix + alias.name for alias in node.names)
            yield from (name for name in names if name.startswith("vmcspring."))


def upward_imports(module, source):
    homes = {name.split(".")[1] for name in imports_in(source)} - {"__version__"}
    own = HEIGHTS[module.split(".")[1]]
    return {home for home in homes if HEIGHTS.get(home, len(LAYERS)) > own}


def test_imports_point_down_only():
    for module, path in MODULES.items():
        assert not upward_imports(module, path.read_text()), module


def test_every_form_of_import_is_seen():
    for source in (
        "from vmcspring import cli",
        "import vmcspring.cli",
        "from vmcspring.cli import x",
    ):
        assert upward_imports("vmcspring.models.base", f"def f():\n {source}") == {"cli"}
    assert upward_imports("vmcspring.models.base", "from vmcspring import run") == {"run"}


def test_no_modules_import_each_other():
    def module_of(name):
        return name if name in MODULES else name.rpartition(".")[0]

    graph = {m: set(map(module_of, imports_in(path.read_text()))) for m, path in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(MODULES)
