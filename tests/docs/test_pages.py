"""The manual names every setting, and its links lead somewhere."""

import re
from pathlib import Path

import farfield
from farfield.io import _limits
from farfield_store._settings import Settings

ROOT = Path(__file__).parents[2]
PAGES = {page: page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))}
OUTSIDE_THE_SERVER = {"FARFIELD_URL", "FARFIELD_TOKEN", "FARFIELD_PORT", "FARFIELD_TEST_DATA"}


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", PAGES[page], re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def variables(text):
    return set(re.findall(r"FARFIELD_[A-Z0-9_]+", text)) - OUTSIDE_THE_SERVER


def test_one_table_has_every_setting_and_the_manual_names_no_other():
    table = re.findall(r"^\|[^|]*", PAGES[ROOT / "docs/operation/settings.md"], re.MULTILINE)
    settings = {f"FARFIELD_{name.upper()}" for name in Settings.model_fields}
    settings |= {one.variable for one in vars(_limits).values() if isinstance(one, _limits.Limit)}
    assert variables(" ".join(table)) == settings
    assert variables(" ".join(PAGES.values())) == settings


def test_every_link_within_the_manual_has_its_target():
    broken = []
    for page, text in PAGES.items():
        for name, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", text):
            target = (page.parent / name).resolve() if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert not broken


def test_the_index_leads_to_every_page():
    index = ROOT / "docs/README.md"
    linked = {index.parent / name for name in re.findall(r"\]\(([^)#]+)", PAGES[index])}
    assert linked == set(PAGES) - {index, ROOT / "README.md"}


def test_the_reference_has_every_public_name():
    reference = PAGES[ROOT / "docs/reference/library.md"]
    assert [name for name in farfield.__all__ if not re.search(rf"[`.]{name}\b", reference)] == []
