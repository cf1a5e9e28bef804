"""The Python examples of the manual run, and its links lead somewhere."""

import re
from pathlib import Path
from unittest import mock

import pytest

import cvxtikh as ct
from cvxtikh.compiler.atoms import READERS
from cvxtikh.fields import FIELDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    # The page on the architecture teaches the compiler a new atom, and adds a field.
    with mock.patch.dict(READERS), mock.patch.dict(FIELDS):
        for example in examples(page):
            exec(compile(example, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_the_whole_public_surface():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: cvxtikh\.(\w+)$", reference, re.M)) == sorted(ct.__all__)


def test_the_page_on_penalties_lists_all_that_are_bundled():
    page = (ROOT / "docs" / "penalties.md").read_text(encoding="utf-8")
    names = [name for module in (ct.penalties, ct.constraints, ct.fidelities) for name in module.__all__]
    assert [name for name in names if name.islower() and f"`{name}(" not in page] == []
