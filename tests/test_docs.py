"""The manual: its examples run, its links lead somewhere, and its references are complete."""

import re
import tomllib
from pathlib import Path

import pytest

import jaxstock as js
from docs import generate
from jaxstock.assessment.assessment import TABLES

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")), ROOT / "notebooks/README.md"]

# These pages compile models that the default suite does not.
SLOW = {"own-model.md", "state-space.md", "production.md", "uncertainty.md"}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["fit"].converged


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "toml")], ids=lambda x: x.name)
def test_toml_examples_are_valid_settings(page):
    classes = {heading.replace("`", ""): kind for heading, kind in TABLES}
    for block in blocks(page, "toml"):
        for name, settings in tomllib.loads(block).items():
            if name == "model":
                classes[f"[model]: {settings['kind']}"](**settings)
            elif name not in ("title", "stock", "fleet", "index", "scenario"):  # these need tables
                classes[f"[{name}]"](**settings)


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("notebooks/*.ipynb"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8"))
    for file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in map(generate.anchor, headings)


def test_every_name_that_the_manual_shows_is_exported():
    text = "\n".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    assert set(re.findall(r"\bjs[.$](\w+)", text)) <= set(dir(js))


def test_the_api_reference_has_every_export():
    listed = re.findall(r"\w+", (ROOT / "docs/api.md").read_text(encoding="utf-8"))
    assert set(js.__all__) <= set(listed)


def test_the_generated_pages_are_current_and_complete():
    for path, text in generate.pages().items():
        assert path.read_text(encoding="utf-8") == text, "run: python -m docs.generate"
        assert re.findall(r"\| (`.+`) \|  \|", text) == []
