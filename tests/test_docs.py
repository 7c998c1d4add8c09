"""The docs' links, anchors, source paths and names lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGES = sorted(it.parent.name for it in ROOT.glob("*/__init__.py"))
FOLDERS = "|".join(map(re.escape, [*PACKAGES, "docs", ".ci"]))

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda it: it.name)


def text(path):
    return path.read_text(encoding="utf-8")


def prose(page):
    return re.sub(r"^```.*?^```", "", text(page), flags=re.DOTALL | re.MULTILINE)


def links(page):
    """Each relative link's file and anchor."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page.resolve(), anchor


def anchors(page):
    """As GitHub derives them from the headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", it.lower()).replace(" ", "-") for it in headings}


@each_page
def test_links_lead_to_files_and_headings(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken


@each_page
def test_source_paths_exist(page):
    paths = re.findall(rf"(?<![\w/.-])(?:{FOLDERS})/[\w/.-]*", text(page))
    modules = re.findall(r"python -m (benchmarks\.\w+)", text(page))
    files = ((it.replace(".", "/") + end for end in (".py", "/__main__.py")) for it in modules)
    assert all(any((ROOT / it).exists() for it in either) for either in files), modules
    assert not [it for it in paths if not (ROOT / it.rstrip(".")).exists()]


@each_page
def test_names_are_in_the_files_that_are_said_to_hold_them(page):
    """For the wording "`Class.method` in `package/module.py`"."""
    missing = [
        f"{name} in {path}"
        for dotted, path in re.findall(r"`([\w.]+)`\s+in\s+`([\w/]+\.py)`", prose(page))
        for name in dotted.split(".")
        if not re.search(rf"(?:class |def |^){name}\b", text(ROOT / path), flags=re.MULTILINE)
    ]
    assert not missing


def test_every_page_and_picture_is_linked_from_another():
    linked = {path for page in PAGES for path, _ in links(page) if path != page.resolve()}
    files = [it for it in (ROOT / "docs").iterdir() if it.suffix in (".md", ".png", ".svg")]
    assert not [it.name for it in files if it.resolve() not in linked]
