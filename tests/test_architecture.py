import ast
from pathlib import Path

import rtesi

# Each may import from those before it, and from no other.
LAYERS = [
    "version errors arrays typed files terminal text ring spectra signals messages settings profiles",
    "anatomy cleaning",
    "inverse matching",
    "simulation tracking drawing inputs",
    "pipeline",
    "outputs",
    "service offline display",
    "api",
    "cli __init__ __main__",
]
RANKS = {name: rank for rank, name in enumerate(" ".join(LAYERS).split())}


def test_imports_point_one_way():
    root, backward = Path(rtesi.__file__).parent, []
    for path in root.rglob("*.py"):
        own = path.relative_to(root).parts[0].removesuffix(".py")
        modules = [node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        backward += [
            (path.name, module)
            for module in modules
            if module.startswith("rtesi.") and RANKS[module.split(".")[1]] > RANKS[own]
        ]
    assert backward == []
