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
protected = ["sex"]
cutoff.refer_band = 10
columns.age = {{ min = 18, max = 110, reason_code = "R01", reason_text = "Age" }}
columns."{HOME}" = {{ reason_text = "{MARKUP}" }}
columns.income = {{ type = "number", special = ["No record"] }}
columns.utilisation = {{ adjustable = "down", min = 0.0001 }}
columns.noise = {{ scored = false }}
rules.high_income = {{ when = "income > 9000", action = "refer", if_missing = "pass" }}
grades = {{ names = ["A", "B", "C"], pds = [0.08, 0.25], terms.rate = [0.06, 0.09, 0.14] }}
economics = {{ amount = "income", loss_given_default = 0.6, margin = 0.15 }}
"""
RISKY = {"age": 23, "income": None, "utilisation": 0.95, "arrears": 2, HOME: MARKUP}
SAFE = {"age": 60, "income": 5000, "utilisation": 0.1, "arrears": 0, HOME: "own"}


def loans(count, seed):
    frame = make_loans(count, seed).rename({"housing": HOME})
    sex = pl.Series(["f", "m"] * (count // 2))
    return frame.with_columns(pl.col(HOME).replace("rent", MARKUP), sex=sex)


def populate(site):
    """Three portfolios, and a client of their server.

    In "cards", scorecard:1 served in January, February and April with a shadow, and too many of its
    loans went bad. In April applicants borrow more, and 30 references come again. Then scorecard:2
    was promoted, and has served a few in May.
    "spare" is for tests that change things. "imported" has no champion.
    """
    data, recipe = site.write("loans.csv", loans(1000, 0)), site.write("recipe.toml", RECIPE)
    train = f"train {data} --recipe {recipe} --family scorecard --family linear"
    site.run(train, "--portfolio=cards", "--no-refit")
    site.run(train, "--portfolio=spare", "--holdout=0")
    for family in ("scorecard", "voting"):
        versions.import_file(site.service, ARTIFACTS / f"{family}.obligor", "imported", "importer")

    api = site.serve()
    api.ok("POST", "/admin/shadows", {"model": "linear"})
    for month in (1, 2, 4):
        _lend(api, month)
    catalog = site.service.latest_catalog()
    counting.catch_up(site.service, catalog.portfolio("cards"))
    shadow = ShadowScorer(site.service, catalog.version(catalog.portfolio("cards"), "linear").id)
    while shadow.step():
        continue
    api.promote(api.ok("POST", "/admin/revise", {"cutoff": 545})["model"], comment=MARKUP)
    for portfolio in ("cards", "spare"):
        api.ok("POST", "/score/batch", {"portfolio": portfolio, "items": _items(loans(40, 5), 5)})
    return api


def _items(new, month):
    return [
        {
            "applicant": each,
            "reference": f"app-{month}-{i}",
            "date": f"2025-{month:02}-{5 + 10 * (i % 3):02}",
        }
        for i, each in enumerate(applicants(new))
    ]


def _lend(api, month):
    new = loans(200 + 10 * month, month)
    if month == 4:
        new = new.with_columns(pl.col("utilisation").sqrt().round(3))
    items = _items(new, month)
    if month == 4:
        for i, item in enumerate(items[:30]):
            item["reference"] = f"app-1-{i}"
    answers = api.ok("POST", "/score/batch", {"items": items})["results"]
    outcomes = [
        {"decision_id": answer["decision_id"], "bad": bool(bad) or i % 4 == 0}
        for i, (answer, bad) in enumerate(zip(answers, new["bad"], strict=True))
        if answer["decision"] == "approve"
    ]
    if month < 4:
        api.append(outcomes)
