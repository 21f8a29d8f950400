"""Run the manual's code blocks and the notebooks, each in a fresh process and folder."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "docs" / "notebooks").glob("*.ipynb"))


def each(paths):
    return [pytest.param(p, id=p.name, marks=pytest.mark.xdist_group(p.name)) for p in paths]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.startswith("jaxgreeks ")]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "docs" / "notebooks").mkdir(parents=True)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("page", each(p for p in PAGES if blocks(p, "python") or commands(p)))
def test_code_blocks_run(page, folder):
    options = {"cwd": folder, "check": True}
    (folder / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    subprocess.run([sys.executable, "-W", "error::RuntimeWarning", "page.py"], **options)
    for command in commands(page):
        subprocess.run([sys.executable, "-m", *command], **options)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", each(NOTEBOOKS))
def test_notebook_is_stored_with_its_pictures_and_runs(path, folder):
    notebook = nbformat.read(path, as_version=4)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    nbclient.NotebookClient(notebook, timeout=600).execute(cwd=folder / "docs" / "notebooks")
