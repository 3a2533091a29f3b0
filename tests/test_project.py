"""The layout's rules, and everything that the docs and notebooks show."""

import ast
import graphlib
import re
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import cvxmec

ROOT = Path(__file__).parents[1]
LEVELS = [
    ["base", "jit"],
    ["model", "engine"],
    ["conic", "dual", "io"],
    ["methods", "jobs"],
    ["variations"],
    [],  # the files at the top
    ["studies"],
    ["harness"],
    ["paper"],
    ["cli", "cookbook"],
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "cvxmec").rglob("*.py")
}


def imports_of(module):
    """Those inside functions count too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("cvxmec"):
            for alias in node.names:
                yield name if (name := f"{node.module}.{alias.name}") in MODULES else node.module


IMPORTS = {name: set(imports_of(name)) - {name} for name in MODULES.keys() - {"cvxmec", "cvxmec.__main__"}}


def test_imports_point_down():
    def place(module):
        room = module.split(".")[1]
        return next(((k, room) for k, rooms in enumerate(LEVELS) if room in rooms), (LEVELS.index([]), ""))

    for module, imported in IMPORTS.items():
        for other in imported - {"cvxmec"}:
            assert place(other) == place(module) or place(other)[0] < place(module)[0], (module, other)


def test_no_imports_go_round_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) >= len(IMPORTS)


def test_every_public_name_loads_and_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in cvxmec.__all__:
        assert getattr(cvxmec, name).__doc__
        assert f"::: cvxmec.{name}\n" in reference


PAGES = [
    path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in path.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_python_in_the_docs_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)), {})
    assert capsys.readouterr().out


def test_the_readme_shows_the_example_that_make_runs(capsys):
    example = (ROOT / "docs" / "examples" / "clock_speeds.py").read_text(encoding="utf-8")
    assert example in (ROOT / "README.md").read_text(encoding="utf-8")
    exec(example, names := {})
    assert "CVXPY alone: infeasible" in capsys.readouterr().out
    assert names["problem"].value == pytest.approx(
        1e-26 * names["cycles"].value.sum() ** 3 / 0.1**2, rel=1e-6
    )


def test_the_example_suite_runs(tmp_path):
    examples = shutil.copytree(ROOT / "docs" / "examples", tmp_path / "examples")
    rows = cvxmec.bench(examples / "suite.toml", tmp_path / "out")
    assert rows.groupby("name")["success"].any().all()


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_on_the_public_interface(path, tmp_path):
    notebook = nbformat.read(path, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not re.search(r"from cvxmec\.|import cvxmec\.|\._", "\n".join(cell.source for cell in cells))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert cells[-1].outputs
