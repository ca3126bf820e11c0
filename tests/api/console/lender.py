"""An installation with something to show on every page of the console."""

from pathlib import Path

import polars as pl

from obligor.service.monitoring import counting
from obligor.service.monitoring.shadow_scoring import ShadowScorer
from obligor.service.registry import versions
from tests.synthetic import applicants, make_loans

ARTIFACTS = Path(__file__).parents[2] / "fixtures" / "artifacts-1"
MARKUP = "<img src=x onerror=alert(1)>"
HOME = "<b>home</b>"
RECIPE = f"""
target = "bad"
cutoff.refer_band = 10
columns.age = {{ min = 18, max = 110, reason_code = "R01", reason_text = "Age" }}
columns."{HOME}" = {{ reason_text = "{MARKUP}" }}
columns.income = {{ type = "number", special = ["No record"] }}
columns.noise = {{ scored = false }}
"""


def loans(count, seed):
    frame = make_loans(count, seed).rename({"housing": HOME})
    return frame.with_columns(pl.col(HOME).replace("rent", MARKUP))


def populate(site):
    """Three portfolios, and a client of their server.

    "cards" has four months of decisions, with outcomes and a shadow. In the last, applicants borrow
    more, and 30 references come again. "spare" is for tests that change things.
    "imported" has no champion.
    """
    data, recipe = site.write("loans.csv", loans(1000, 0)), site.write("recipe.toml", RECIPE)
    train = f"train {data} --recipe {recipe} --family scorecard --family linear"
    site.run(train, "--portfolio=cards", "--no-refit")
    site.run(train, "--portfolio=spare", "--holdout=0")
    for family in ("scorecard", "voting"):
        versions.import_file(site.service, ARTIFACTS / f"{family}.obligor", "imported", "importer")

    api = site.serve()
    api.ok("POST", "/admin/shadows", {"model": "linear"})
    for month in range(1, 5):
        _lend(api, month)
    catalog = site.service.latest_catalog()
    counting.catch_up(site.service, catalog.portfolio("cards"))
    shadow = ShadowScorer(site.service, catalog.version(catalog.portfolio("cards"), "linear").id)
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
    if month == 4:
        for i, item in enumerate(items[:30]):
            item["reference"] = f"app-1-{i}"
    answers = api.ok("POST", "/score/batch", {"items": items})["results"]
    outcomes = [
        {"decision_id": answer["decision_id"], "bad": bool(bad)}
        for answer, bad in zip(answers, new["bad"], strict=True)
        if answer["decision"] == "approve"
    ]
    if month < 4:
        api.append(outcomes)
