"""The code in the manual runs, and prints what the manual says."""

import re

import nbformat
import pytest
from manual import NOTEBOOKS, PAGES, as_run, executed


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_print_and_draw_what_the_page_shows(page, tmp_path):
    assert as_run(page, tmp_path) == text_of(page)
    shown = re.findall(r"\]\(pictures/(.*?)\)", text_of(page))
    assert sorted(each.name for each in tmp_path.iterdir()) == sorted(shown)


def test_a_wrong_output_or_a_failing_command_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(1)\n```\n\n```text\n2\n```")
    assert as_run(page, tmp_path).endswith("```text\n1\n```")
    page.write_text("```sh\nrobustnet analyze nowhere\n```")
    with pytest.raises(AssertionError, match="nowhere"):
        as_run(page, tmp_path)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", text_of(page)):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def printed_by(notebook):
    return "".join(output.text for output in outputs_of(notebook) if output.get("name") == "stdout")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run_and_match_their_stored_output(path):
    stored = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in stored.cells if cell.cell_type == "code")
    assert all(each.get("name") != "stderr" for each in outputs_of(stored))
    assert printed_by(executed(path)) == printed_by(stored)
