"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from jaxbf.study import description

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), anchor


def test_the_example_study_is_valid(tmp_path):
    (path := tmp_path / "example.toml").write_text(blocks(ROOT / "docs" / "studies.md", "toml")[0])
    assert len(description.load(path).points) == 6


def test_the_readmes_example_runs():
    names = {}
    exec("\n".join(blocks(ROOT / "README.md", "python")), names)
    assert (names["solution"].status == 1).all()
