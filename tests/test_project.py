"""Rules about the project as a whole."""

import ast
import re
import runpy
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

import polynya
from polynya.core.base.files import ROOT
from polynya.core.models.registry import MODELS
from polynya.core.studies import stored

# A part may import its own layer and those before it.
LAYERS = [
    *("base", "grid", "io", "gaussian", "models", "networks", "estimators", "filling", "analysis", "ice"),
    *("recipes", "studies", "teaching", "api", "plots", "commands", "cli", "runtime", "widgets"),
]


def module_name(path):
    return ".".join(["polynya", *path.relative_to(ROOT).with_suffix("").parts])


def imports(path):
    """All that a file imports: inside functions and under TYPE_CHECKING too."""
    package, tree = module_name(path).rpartition(".")[0], ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


GRAPH = {
    module_name(path): set(imports(path))
    for part in ("core", "pages")
    for path in (ROOT / part).rglob("*.py")
}


def layer(name):
    _, top, part, *_ = name.split(".")
    if top == "pages" and part not in ("runtime", "widgets"):
        return len(LAYERS) + (part not in ("polar", "own"))
    return LAYERS.index(part) if part in LAYERS else 0


def test_imports_run_one_way():
    own = {name: imported & GRAPH.keys() for name, imported in GRAPH.items()}
    assert own["polynya.core.api"]
    assert [(name, other) for name in own for other in own[name] if layer(other) > layer(name)] == []
    TopologicalSorter(own).prepare()  # raises on a cycle


def test_a_model_has_few_members():
    members = {name for name in (*dir(polynya.Model), *polynya.Model.__annotations__) if name[0] != "_"}
    assert {"name", "parameters", "shape", "simulate", "condition"} <= members and len(members) <= 15


def test_the_engine_never_imports_streamlit():
    assert "streamlit" in GRAPH["polynya.pages.playground"]
    users = [
        name for name, imported in GRAPH.items() if any(other.startswith("streamlit") for other in imported)
    ]
    assert [name for name in users if name.startswith("polynya.core")] == []


def test_importing_polynya_and_its_command_loads_nothing_heavy():
    code = "import sys, polynya.core.cli; print(*{'torch', 'numba', 'pandas', 'numpy'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True).stdout.strip()
        == b""
    )


def test_the_manual_names_everything_public():
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [
        name for name in polynya.__all__ if not re.search(rf"`{name}\b", manual) or not getattr(polynya, name)
    ] == []


def test_links_in_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        page.parent / link
        for page in pages
        for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert links and [link for link in links if not link.exists()] == []


@pytest.mark.parametrize("study", stored.STUDIES, ids=lambda study: study.name)
def test_stored_studies_are_whole_and_come_from_the_shipped_weights(study):
    header, fits = study.load()
    assert header["weights"] == study.design().header()["weights"]
    assert len(fits) == study.n * len(header["weights"]) * len(header["gaps"])
    assert fits[MODELS[study.model]._prior.names].notna().all(axis=None)


def test_the_tour_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tour = runpy.run_path(str(ROOT / "examples" / "tour.py"))
    assert tour["fit"].estimate == pytest.approx(tour["truth"], abs=0.04)
    assert 0.85 < tour["covered"] < 1
