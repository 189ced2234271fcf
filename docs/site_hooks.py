"""What MkDocs needs to make a site of this repository: the README, the notebooks, the formulas."""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[1]

# Outputs as the manual shows them: text in a fence, and tables that can scroll.
NOTEBOOK = """{% extends "markdown/index.md.j2" %}
{% block stream %}
```text
{{ output.text | trim }}
```
{% endblock %}
{% block data_text scoped %}
```text
{{ output.data["text/plain"] }}
```
{% endblock %}
{% block data_html scoped %}
<div class="output">
{{ output.data["text/html"] | replace("<table>", '<table class="facts">') }}
</div>
{% endblock %}
"""

# What latex2mathml would set wrongly. It drops an array's last row if that ends in an empty cell.
PLAINER_LATEX = {
    r"\{aligned\}": "{align*}",
    r"(?<=\\\\)\[\d+pt\]": "",
    r"(&\s*)+(?=\\end)": "",
    r"\\[lr]Vert": r"\\|",
}


def on_files(files: Files, config: Any) -> None:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        for name, content in _notebook_files(path):
            files.append(File.generated(config, f"notebooks/{name}", content=content))


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\((?:\.\./)?([\w/]+)\.ipynb", r"](\1.md", markdown)


def on_page_content(page_html: str, **_: Any) -> str:
    """Formulas as MathML, which a browser typesets without a script, and proofs as links."""

    def typeset(match: re.Match[str]) -> str:
        latex = html.unescape(match["latex"])
        for pattern, plainer in PLAINER_LATEX.items():
            latex = re.sub(pattern, plainer, latex)
        return match["tag"] + convert(latex, display="block" if match["way"] == "[" else "inline")

    # A docstring names its proof by the file, which a reader of the source can open.
    pointer = r"\(docs/proofs\.md(#[\w-]+)\)"
    page_html = re.sub(pointer, r'(<a href="../proofs.html\1">proof</a>)', page_html)
    formula = r'(?P<tag>class="arithmatex">)\\(?P<way>[(\[])(?P<latex>.*?)\\[)\]](?=</)'
    return re.sub(formula, typeset, page_html, flags=re.S)


def _notebook_files(path: Path) -> Iterator[tuple[str, str | bytes]]:
    """Its page, from the outputs that it has stored, and its pictures."""
    exporter = MarkdownExporter(raw_template=NOTEBOOK)
    page, resources = exporter.from_filename(str(path), {"unique_key": path.stem})
    yield f"{path.stem}.md", page
    yield from resources["outputs"].items()
