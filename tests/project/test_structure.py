import ast
import importlib
import inspect
import pkgutil
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

import sksurvseq
from sksurvseq import boundaries, design, futility, meta, simulation, spending, weights
from sksurvseq._engine.settings import Settings
from tests.support.data import ROOT

PUBLIC = [
    sksurvseq,
    *(
        importlib.import_module(f"sksurvseq.{module.name}")
        for module in pkgutil.iter_modules(sksurvseq.__path__)
        if not module.name.startswith("_")
    ),
]
OBJECTS = [getattr(m, name) for m in PUBLIC for name in m.__all__ if name != "__version__"]
# The statistical methods: whatever can be fitted and scored, each rule and weight, and these calls.
METHODS = [
    *(one for one in OBJECTS if hasattr(one, "score")),
    *(getattr(module, name) for module in (spending, futility, weights) for name in module.__all__),
    sksurvseq.MultipleTestingMonitor,
    sksurvseq.permutation_test,
    boundaries.solve_boundaries,
    design.characteristics,
    design.sample_size,
    design.PairedDesign,
    simulation.simulate,
]


def imports_between_modules():
    """For each module, the others that it imports."""
    found = {}
    for path in ROOT.glob("sksurvseq/**/*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        own = found.setdefault(".".join(parts).removesuffix(".__init__"), set())
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                names = [node.module] if node.module else [name.name for name in node.names]
                own |= {resolve_name("." * node.level + n, ".".join(parts[:-1])) for n in names}
    return found


def imports_between_parts():
    """Likewise for the package's top-level modules and subpackages."""
    found = {}
    for module, imported in imports_between_modules().items():
        for part in module.split(".")[1:2]:
            found.setdefault(part, set()).update({name.split(".")[1] for name in imported} - {part})
    return found


@pytest.mark.slow
def test_imports_run_one_way_through_the_documented_layers():
    layout = (ROOT / "docs/contributing.md").read_text("utf-8").split("## Layout")[1].split("##")[0]
    rows = [re.findall(r"`(\w+)`", line) for line in layout.splitlines() if line.startswith("|")]
    depth = {name: position for position, row in enumerate(rows) for name in row}
    imports = imports_between_parts()
    for part in ("_monitor", "_hypotheses"):
        imports[part].remove("_report")  # their report methods import it when they are called
    TopologicalSorter(imports).prepare()  # raises if there is a cycle
    assert [(a, b) for a in imports for b in imports[a] if depth[b] < depth[a]] == []


def listed_in_the_reference():
    """For each module, the names in the autosummary tables that follow its heading."""
    listed = {}
    for part in (ROOT / "docs/api.rst").read_text("utf-8").split(".. automodule:: ")[1:]:
        listed[part.split()[0]] = re.findall(r"^   (\w+)$", part, re.MULTILINE)
    return listed


def sections_of(documented):
    parts = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(documented), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def bibliography():
    """Each entry's fields, by its key."""
    text = (ROOT / "docs/references.bib").read_text("utf-8")
    entries = re.findall(r"^@(\w+)\{(\w+),\n(.*?)^\}", text, re.MULTILINE | re.DOTALL)
    field = re.compile(r"^  (\w+) = \{(.*?)\},$", re.MULTILINE | re.DOTALL)
    return {key: {"type": kind, **dict(field.findall(body))} for kind, key, body in entries}


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_every_public_object_has_an_example_and_is_in_the_reference(module):
    names = sorted(set(module.__all__) - {"__version__"})
    assert sorted(listed_in_the_reference()[module.__name__]) == names
    for name in names:
        assert ">>> " in inspect.getdoc(getattr(module, name)), name


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
def test_every_method_has_notes_related_objects_and_references(method):
    sections = sections_of(method)
    assert {"See Also", "Notes", "References"} <= set(sections)
    assert ":footcite:" in sections["Notes"]
    assert method is meta.SurvivalAdapter or "math:" in sections["Notes"]


@pytest.mark.parametrize("documented", OBJECTS, ids=lambda documented: documented.__name__)
def test_citations_can_be_read_in_help_and_related_objects_exist(documented):
    text, sections, entries = inspect.getdoc(documented), sections_of(documented), bibliography()
    assert (":footcite:" in text) == (".. footbibliography::" in sections.get("References", ""))
    for citation in re.finditer(r":footcite:p:`(\w+)`", text):
        entry, before = entries[citation[1]], " ".join(text[: citation.start()].split())
        surname = entry["author"].split(",")[0].strip("{}")
        fix = f"Write '{surname} ({entry['year']})' directly before the citation."
        assert re.search(rf"{surname}[^()]*\(?{entry['year']}\)$", before), fix
    home = next(module for module in PUBLIC if documented.__name__ in module.__all__)
    for line in re.findall(r"^(\S.*?) : ", sections.get("See Also", ""), re.MULTILINE):
        for name in line.split(", "):
            pkgutil.resolve_name(name if "sksurvseq." in name else f"{home.__name__}.{name}")


def test_the_bibliography_holds_every_cited_work_in_full():
    cited, entries = set(), bibliography()
    for path in [*ROOT.glob("docs/*.md"), *ROOT.glob("sksurvseq/**/*.py")]:
        for keys in re.findall(r"cite(?::\w+)?[:}]`([^`]+)`", path.read_text("utf-8")):
            cited.update(re.findall(r"\w+", re.sub(r"\{.*?\}", "", keys)))
    assert cited
    assert cited - set(entries) == set()
    needed = {"article": {"journal", "volume", "pages", "year"}, "book": {"publisher", "year"}}
    for key, entry in entries.items():
        assert {"author", "title", *needed.get(entry["type"], ())} <= set(entry), key


def test_the_settings_are_the_monitors_parameters():
    def parameters(kind):
        return [(name, p.default) for name, p in inspect.signature(kind).parameters.items()]

    assert parameters(Settings) == parameters(sksurvseq.GroupSequentialMonitor)


@pytest.mark.slow
def test_no_modules_import_each_other_even_for_types():
    imports = imports_between_modules()
    for part in ("_monitor", "_hypotheses"):
        imports[f"sksurvseq.{part}.reports"].remove("sksurvseq._report")
    TopologicalSorter(imports).prepare()  # raises if there is a cycle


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
