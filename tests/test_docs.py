import re
import tomllib

import pytest

from obligor.documents import Document
from obligor.families.registry import NAMES
from obligor.recipe import column_rule, recipe, sections
from tests.reference import DOCS, PAGES, options_page


def text(name):
    return (DOCS / name).read_text(encoding="utf-8")


def test_the_options_page_is_that_of_the_code():
    assert text("options.md") == options_page(), "run: python -m tests.reference"


def test_every_family_is_described_and_measured():
    for name in NAMES:
        assert f"`{name}`" in text("families.md")
        assert f"| {name} |" in text("benchmarks.md")


def test_every_key_of_the_recipe_is_described():
    tables = [
        each
        for each in (recipe.Recipe, *vars(sections).values(), *vars(column_rule).values())
        if isinstance(each, type) and issubclass(each, Document)
    ]
    keys = {key for table in tables for key in table.model_fields}
    assert len(keys) > 50
    assert not [key for key in keys if not re.search(rf"`\[?{key}[`\].]", text("recipe.md"))]


def test_the_example_recipe_is_valid():
    example = re.search(r"```toml\n(.*?)```", text("recipe.md"), re.DOTALL)[1]
    assert recipe.Recipe.model_validate(tomllib.loads(example)).cutoff.refer_band == 10


@pytest.mark.slow
def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", text("python.md"), re.DOTALL)[1], names)
    assert names["scores"]["pd"].count() == 200


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
