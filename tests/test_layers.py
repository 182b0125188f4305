import ast

from tests.support import ROOT

# From the bottom up. A module may import from its own layer and from those before it.
LAYERS = [
    "aliases errors moved registry",
    *["systems", "backend", "parallel", "jets", "space", "models", "statistics", "mean_field"],
    *["hamiltonian", "observables", "sampling", "penalties", "optimizers", "config", "storage"],
    *["verdict", "compilation", "phases", "resources", "workflow", "states", "analysis", "cli"],
    *["api wavefunction exporting", "studies scans reactions twisting", "legacy"],
    "plan train evaluate dmc compare reaction plot study scan twists status export ase",
    "__main__ __init__",
]


def test_imports_point_down_only():
    height = {name: number for number, layer in enumerate(LAYERS) for name in layer.split()}
    for path in (ROOT / "vmcspring").rglob("*.py"):
        own = path.relative_to(ROOT / "vmcspring").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("vmcspring."):
                assert height[node.module.split(".")[1]] <= height[own], (path, node.module)
