"""The manual's examples run, and its links lead somewhere."""

import re

import pytest

from helpers.places import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/detection.md"])
def test_the_python_examples_find_their_target(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out.startswith("[123]\n")


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_contents_list_every_page():
    listed = re.findall(r"\]\((.*?)\)", (ROOT / "docs/contents.md").read_text())
    assert sorted([*listed, "contents.md"]) == sorted(page.name for page in ROOT.glob("docs/*.md"))
