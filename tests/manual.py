"""Run the manual as a reader would. As a script, write its outputs and pictures anew.

A `python` or `sh` block is run. A `text` block right after it holds what it prints, and a picture
after that shows what it drew or wrote. A `csv` block holds the file that its title names.
"""

import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
from browser import HUNG, chromium
from nbclient import NotebookClient

from robustnet.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))

EXAMPLE = re.compile(
    r"```(?P<language>python|sh)\n(?P<code>.*?)```"
    r"(?:\n\n```text\n(?P<output>.*?)```)?"
    r"(?:\n\n!\[[^]]*\]\((?P<picture>pictures/.*?)\))?",
    re.S,
)
FILE = re.compile(r'(```csv title="(?P<path>[^"]+)"\n).*?```', re.S)
# These install, test or build in the checkout, so .ci/run runs them.
RUN_BY_CI = ("python3 -m venv", "pip install", "mkdocs build", "bash .ci/run")


def as_run(page, pictures):
    """The page with the outputs that it has now. Its pictures go to that folder."""
    names = {}

    def example(match):
        with redirect_stdout(io.StringIO()) as printed:
            if match["language"] == "python":
                exec(match["code"], names)
            else:
                for line in match["code"].splitlines():
                    run_command(line)
        if match["picture"]:
            save_picture(match, pictures / Path(match["picture"]).name)
        if match["output"] is None:
            assert match["language"] == "sh" or not printed.getvalue(), match["code"]
            return match[0]
        start, end = (place - match.start() for place in match.span("output"))
        return match[0][:start] + printed.getvalue() + match[0][end:]

    def file(match):
        return match[1] + Path(match["path"]).read_text(encoding="utf-8") + "```"

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for data in ("docs/sample", "docs/market"):
            shutil.copytree(ROOT / data, data)
        return FILE.sub(file, EXAMPLE.sub(example, page.read_text(encoding="utf-8")))


def run_command(line):
    program, *words = shlex.split(line)
    if program == "robustnet":
        assert main(words) == 0, line
    elif not line.startswith(RUN_BY_CI):
        assert program == "python", line
        done = subprocess.run([sys.executable, *words], cwd=ROOT, capture_output=True, text=True)
        assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"


def save_picture(match, path):
    if match["language"] == "python":
        assert plt.get_fignums(), match["code"]
        plt.savefig(path, dpi=110, metadata={"Software": None})
        plt.close("all")
    else:
        page = Path(re.search(r"-o (\S+)", match["code"])[1])
        chromium(page, f"screenshot={path}", "window-size=1000,780", "hide-scrollbars")


def executed(path):
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        timeouts = dict.fromkeys(("timeout", "startup_timeout", "iopub_timeout"), HUNG)
        NotebookClient(notebook, record_timing=False, resources=resources, **timeouts).execute()
    for cell in notebook.cells:
        if "outputs" in cell:  # A progress bar is gone once its work is done.
            cell.outputs = [each for each in cell.outputs if "\r" not in each.get("text", "")]
    return notebook


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for path in [Path(each).resolve() for each in sys.argv[1:]] or [*PAGES, *NOTEBOOKS]:
        if path.suffix == ".md":
            path.write_text(as_run(path, ROOT / "docs" / "pictures"), encoding="utf-8")
        else:
            nbformat.write(executed(path), path)
