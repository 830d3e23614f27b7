import ast
import importlib
import inspect
import pkgutil
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

import sksurvseq
from tests.support.data import ROOT

PUBLIC = [
    sksurvseq,
    *(
        importlib.import_module(f"sksurvseq.{module.name}")
        for module in pkgutil.iter_modules(sksurvseq.__path__)
        if not module.name.startswith("_")
    ),
]


def imports_between_parts():
    """For each module or subpackage, the others that it imports."""
    found = {}
    for path in ROOT.glob("sksurvseq/**/*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level and parts[1] != "__init__":
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                target = f"{module}.{node.names[0].name}".split(".")[1]
                found.setdefault(parts[1], set()).update({target} - {parts[1]})
    return found


@pytest.mark.slow
def test_imports_run_one_way_through_the_documented_layers():
    layout = (ROOT / "docs/contributing.md").read_text("utf-8").split("## Layout")[1].split("##")[0]
    rows = [re.findall(r"`(\w+)`", line) for line in layout.splitlines() if line.startswith("|")]
    depth = {name: position for position, row in enumerate(rows) for name in row}
    imports = imports_between_parts()
    imports["_monitor"].remove("_report")  # monitor.report imports it when it is called
    TopologicalSorter(imports).prepare()  # raises if there is a cycle
    assert [(a, b) for a in imports for b in imports[a] if depth[b] < depth[a]] == []


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_every_public_object_has_an_example_and_is_in_the_reference(module):
    assert f".. automodule:: {module.__name__}\n" in (ROOT / "docs/api.rst").read_text("utf-8")
    for name in set(module.__all__) - {"__version__"}:
        assert ">>> " in inspect.getdoc(getattr(module, name)), name


@pytest.mark.slow
def test_few_reaches_into_another_objects_underscored_members():
    reaches = []
    for path in ROOT.glob("sksurvseq/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                owner = ast.unparse(node.value)
                reaches += [] if owner in ("self", "cls", "super()") else [ast.unparse(node)]
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("hasattr", "getattr"):
                is_probe = re.match("['\"]_[a-z]", ast.unparse(node.args[1]))
                assert not is_probe or ast.unparse(node.args[0]) == "self", ast.unparse(node)
    assert len(reaches) <= 15, reaches
