"""The code in the manual runs, and prints what the manual says."""

import re
import shlex
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from robustnet.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
TEXTS = {name: page.read_text(encoding="utf-8") for name, page in PAGES.items()}


@pytest.mark.parametrize("name", [name for name, text in TEXTS.items() if "```python" in text])
def test_python_examples(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code, printed in re.findall(
        r"```python\n(.*?)```(?:\s+```text\n(.*?)```)?", TEXTS[name], re.S
    ):
        exec(code, namespace)
        assert capsys.readouterr().out == printed


def test_command_line_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"^robustnet (.*)", TEXTS["command_line.md"], re.M)
    assert {main(shlex.split(command)) for command in commands} == {0}


def test_links_lead_somewhere():
    for name, text in TEXTS.items():
        for target in re.findall(r"\]\((?!https:)([^)#]+)", text):
            assert (PAGES[name].parent / target).exists(), f"{name} links to {target}"


def printed_by(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return "".join(output.text for output in outputs if output.get("name") == "stdout")


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_match_their_stored_output(path, tmp_path):
    notebook = nbformat.read(path, 4)
    stored = printed_by(notebook)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert printed_by(notebook) == stored
