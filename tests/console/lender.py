"""An installation with something to show on every page of the console."""

import polars as pl

from obligor.families.registry import NAMES
from obligor.scoring.manifest import FORMAT_VERSION
from obligor.service import counting, versions
from obligor.service.shadowing import Scorer
from tests.fixtures.make import FOLDER
from tests.synthetic import applicants, make_loans

MARKUP = "<img src=x onerror=alert(1)>"
HOME = "<b>home</b>"
RECIPE = f"""
target = "bad"
cutoff.refer_band = 10
columns.age = {{ min = 18, max = 110, reason_code = "R01", reason_text = "Age" }}
columns."{HOME}" = {{ reason_text = "{MARKUP}" }}
columns.noise = {{ scored = false }}
"""


def loans(count, seed):
    frame = make_loans(count, seed).rename({"housing": HOME})
    return frame.with_columns(pl.col(HOME).replace("rent", MARKUP))


def populate(site):
    """Three portfolios, and a client of their server.

    "cards" has four months of decisions, the last of applicants who borrow more, with outcomes
    and a shadow. "spare" is for tests that change things. "families" has a model of each.
    """
    data, recipe = site.write("loans.csv", loans(1000, 0)), site.write("recipe.toml", RECIPE)
    for name in ("cards", "spare"):
        site.run(
            f"train {data} --recipe {recipe} --portfolio {name} --family scorecard --family linear"
        )
    for family in NAMES:
        artifact = FOLDER / f"artifacts-{FORMAT_VERSION}" / f"{family}.obligor"
        versions.import_file(site.service, artifact, "families", "importer")

    api = site.serve()
    api.ok("POST", "/admin/shadows", {"model": "linear"})
    for month in range(1, 5):
        _lend(api, month)
    catalog = site.service.latest_catalog()
    counting.catch_up(site.service, catalog.portfolio("cards"))
    shadow = Scorer(site.service, catalog.version(catalog.portfolio("cards"), "linear").id)
    while shadow.step():
        continue
    return api


def _lend(api, month):
    new = loans(200 + 10 * month, month)
    if month == 4:
        new = new.with_columns(pl.col("utilisation").sqrt().round(3))
    items = [
        {"applicant": each, "reference": f"app-{month}-{i}", "date": f"2025-{month:02}-15"}
        for i, each in enumerate(applicants(new))
    ]
    answers = api.ok("POST", "/score/batch", {"items": items})["results"]
    outcomes = [
        {"decision_id": answer["decision_id"], "bad": bool(bad)}
        for answer, bad in zip(answers, new["bad"], strict=True)
        if answer["decision"] == "approve"
    ]
    if month < 4:
        api.append(outcomes)
