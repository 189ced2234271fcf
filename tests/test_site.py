"""The manual as a site."""

import re

import pytest
from browser import in_browser
from manual import NOTEBOOKS, ROOT
from mkdocs.commands.build import build
from mkdocs.config import load_config

import robustnet as rn


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(folder), strict=True))
    return folder


def pages_in(folder):
    return {each: each.read_text(encoding="utf-8") for each in sorted(folder.rglob("*.html"))}


def test_the_reference_has_every_public_name_and_nothing_for_the_packages_own_use(site):
    reference = "".join(pages_in(site / "api").values())
    for module in (rn, rn.shocks, rn.models, rn.problems, rn.examples):
        for name in set(module.__all__) - {"shocks", "models", "problems"}:
            assert f'id="{module.__name__}.{name}"' in reference, name
    assert "The greatest loss over all shocks of size" in reference
    assert "own use" not in reference


def test_the_reference_links_to_the_proofs_and_no_star_there_turns_into_italics(site):
    reference = "".join(pages_in(site / "api").values())
    assert "docs/proofs.md" not in reference and "../proofs.html#" in reference
    assert not re.search(r"\w<em>", (site / "proofs.html").read_text(encoding="utf-8"))


def test_all_mathematics_is_typeset_and_nothing_is_fetched(site):
    pages = pages_in(site)
    for path, page in pages.items():
        prose = re.sub(r"<(pre|code|script)\b.*?</\1>", "", page, flags=re.S)
        assert not re.search(r"\$|\\[a-z]{2}|<mi>&", prose.replace("<mi>&#", "")), path.name
        assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', page), path.name
    assert pages[site / "notebooks" / "2_the_paper.html"].count('display="block"') >= 5
    assert all((site / "notebooks" / f"{each.stem}.html") in pages for each in NOTEBOOKS)


MEASURE = """<script>addEventListener("load", () => {
  const faults = [...document.querySelectorAll("iframe")].filter(frame => {
    const page = frame.contentDocument;
    return page.documentElement.scrollWidth > frame.width
      || [...page.images].some(each => !each.naturalWidth);
  });
  document.body.textContent = `SEEN ${frames.length} [${faults.map(each => each.src)}] END`;
});</script>"""


def test_every_page_fits_a_phone_and_has_its_pictures(site, tmp_path):
    pages = [each for each in pages_in(site) if each.name != "404.html"]
    frames = "".join(f'<iframe width=400 src="{each.as_uri()}"></iframe>' for each in pages)
    (tmp_path / "frames.html").write_text(frames + MEASURE, encoding="utf-8")
    assert re.search("SEEN (.*) END", in_browser(tmp_path / "frames.html"))[1] == f"{len(pages)} []"
