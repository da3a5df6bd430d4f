import ast
import re
import runpy
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Each may import from those before it, and from no other.
LAYERS = [
    "version core system messages sensors anatomy cleaning inverse config inputs",
    "simulation tracking stimulation drawing pipeline outputs service paging offline display api cli __init__ __main__",
]
RANKS = {name: rank for rank, name in enumerate(" ".join(LAYERS).split())}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("rtesi", "tools")
    for path in (ROOT / package).rglob("*.py")
}


def imports_of(module):
    """Those inside functions too, which is where a circle hides."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            found |= {name if (name := f"{node.module}.{a.name}") in MODULES else node.module for a in node.names}
    return found & MODULES.keys()


def layer_of(module):
    return RANKS[[*module.split("."), "__init__"][1]]


def test_imports_point_one_way():
    edges = [(module, used) for module in MODULES if module.startswith("rtesi") for used in imports_of(module)]
    assert edges and [(a, b) for a, b in edges if b.startswith("tools") or layer_of(b) > layer_of(a)] == []


def test_no_import_runs_in_a_circle():
    assert len(list(TopologicalSorter({name: imports_of(name) for name in MODULES}).static_order())) == len(MODULES)


def test_the_inverse_is_maths_alone():
    used = {used for module in MODULES if module.startswith("rtesi.inverse") for used in imports_of(module)}
    assert {name.split(".")[1] for name in used} <= {"core", "sensors", "anatomy", "inverse"}


def test_trackers_and_rules_know_nothing_of_the_inputs():
    watchers = [module for module in MODULES if module.startswith(("rtesi.tracking", "rtesi.stimulation"))]
    assert [used for module in watchers for used in imports_of(module) if used.startswith("rtesi.inputs")] == []


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize(
    "tool", [name for name, path in MODULES.items() if name.startswith("tools") and '"__main__"' in path.read_text()]
)
def test_each_tool_answers_help(tool, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [tool, "--help"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module(tool, run_name="__main__")
    assert capsys.readouterr().out.startswith("usage:")


def test_the_files_and_functions_that_the_page_names_exist():
    page = (ROOT / "docs" / "architecture.md").read_text()
    assert [name for name in re.findall(r"`(\w+/\w+\.py)`", page) if not (ROOT / "rtesi" / name).exists()] == []
    steps = re.findall(r"`(\S+\.py)`, `(\w+)\.(\w+)`", page)
    assert steps
    for file, kind, function in steps:
        assert re.search(rf"class {kind}\b.*def {function}\(", (ROOT / "rtesi" / file).read_text(), re.DOTALL)
