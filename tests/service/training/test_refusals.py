"""The service's own refusals are the rejects of the loans that it approved."""

from datetime import date, timedelta
from functools import partial

import numpy as np
import polars as pl
import pytest

from benchmarks.refresh import is_sound, lend, score, years
from obligor.db.tables import now
from obligor.recipe.recipe import Recipe
from obligor.service.decisions.tables import decisions
from obligor.service.design_set import stored_loans
from obligor.service.training.history import history_of
from tests.synthetic import applicants, make_loans, two_folds

PEOPLE = make_loans(400, seed=11)
sqlite_only = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


def history(site, **options):
    catalog = site.service.latest_catalog()
    portfolio = catalog.portfolio(None)
    design, recipe = catalog.design_set(portfolio), Recipe.model_validate_json(portfolio.recipe)
    stored = stored_loans.load(site.service.database, design.id, design.revision, recipe)
    return history_of(site.service, portfolio, design, stored.loans, recipe, **options).loans


def refusals_weigh(loans):
    return loans.screened.refused_per_loan.sum()


def items(frame=PEOPLE, *, named=False, **others):
    return [
        {"applicant": each, **({"reference": f"r{n}"} if named else {}), **others}
        for n, each in enumerate(applicants(frame))
    ]


def outcomes(approved):
    rows = zip(applicants(PEOPLE), PEOPLE["bad"], strict=True)
    return [
        {"id": f"r{n}", "applicant": a, "bad": b} for n, (a, b) in enumerate(rows) if approved[n]
    ]


def approvals(answers):
    return np.array([each["decision"] == "approve" for each in answers])


@pytest.mark.parametrize("named", [True, False])
def test_each_application_counts_once_and_only_a_champions(site, api, named):
    answers = score(api, items(named=named, date="2024-01-01"))
    approved = approvals(answers)
    refused = np.flatnonzero(~approved)
    again = [items(named=named, date="2024-01-01")[n] for n in refused]
    score(api, [each | {"applicant": dict(reversed(each["applicant"].items()))} for each in again])
    score(api, items(make_loans(60, seed=12), date="2024-01-01"), model="knn")
    score(api, items(make_loans(60, seed=13), date="2025-01-01"))
    override = {"decision": "approve", "comment": "Known to the branch"}
    api.ok("POST", f"/decisions/{answers[refused[0]]['decision_id']}/override", override)
    assert history(site).rejects is None

    approved[refused[0]] = True
    records = outcomes(approved)
    if not named:
        ids = (each["decision_id"] for each, yes in zip(answers, approved, strict=True) if yes)
        records = [r | {"decision_id": i} for r, i in zip(records, ids, strict=True)]
    api.append(records[::2])
    half = len(records[::2]) / len(records)
    assert refusals_weigh(history(site)) == pytest.approx(half * (len(refused) - 1))
    api.append(records)
    loans = history(site)
    assert sorted(loans.rejects.inputs["noise"]) == sorted(PEOPLE.filter(~approved)["noise"])
    assert refusals_weigh(loans) == pytest.approx(len(refused) - 1)
    assert len(history(site, since=date(2024, 1, 2))) == 600


@sqlite_only
def test_unlinked_outcomes_are_topped_up_until_they_are_a_whole_population(site, api):
    approved = approvals(score(api, items()))
    api.append(outcomes(approved))
    assert refusals_weigh(history(site)) == pytest.approx((~approved).sum())
    api.append(outcomes(~approved))
    assert history(site).rejects is None


@sqlite_only
def test_an_input_that_only_loans_have_does_not_mark_the_refused(site, api):
    assert "noise" not in api.ok("GET", "/models/scorecard")["applicant_schema"]["required"]
    api.append(outcomes(approvals(score(api, items(PEOPLE.drop("noise"), named=True)))))
    assert history(site).rejects.inputs["noise"].null_count() == 0


@pytest.mark.slow
def test_after_retention_training_stops_until_other_refusals_can_stand_in(site, api):
    lend(api, PEOPLE, 2021)
    site.execute(decisions.update().values(created_at=now() - timedelta(days=60)))
    site.run("retention --days 30")
    assert "Retention has deleted the refusals" in site.retrain(api)["error"]
    score(api, items(make_loans(200, seed=12)))
    assert 80 < refusals_weigh(history(site)) < 160


@pytest.mark.slow
@sqlite_only
def test_a_year_of_the_loop_keeps_ranking_and_approvals(empty):
    first = make_loans(3000, seed=1).with_columns(obligor_date=date(2020, 1, 1))
    bad_rate = first["bad"].mean()
    sample = pl.concat([first.filter(bad=1), first.filter(bad=0).gather_every(2)])
    with two_folds():
        empty.train(
            f"{empty.write('a.csv', sample)} --target bad --set population_bad_rate={bad_rate}"
        )
        api, intake, judges = empty.serve(), make_loans(4000, seed=2), make_loans(2000, seed=3)
        results = list(years(api, partial(empty.retrain, api), [intake], judges, linked=True))
    assert is_sound(results), results


@pytest.mark.slow
@sqlite_only
def test_a_knn_since_a_date_follows_only_later_loans_and_is_listed_by_a_refusals_erasure(site, api):
    approved = approvals(score(api, items(named=True)))
    api.append(outcomes(approved))
    old, new = (
        [r | {"id": f"{day}{r['id']}", "date": day} for r in outcomes(approved)[:7]]
        for day in ("2020-01-01", "2023-01-01")
    )
    api.append(old[:3])
    with two_folds():
        (model,) = site.train("--family knn --set knn.k=25 --since 2022-01-01")["models"]
    assert model["lineage"]["rows"] == 600 + approved.sum()
    api.promote("knn")
    before = api.score()
    after = api.score(min_revision=api.append(old + new)["revision"])
    sizes = [each["explanation"]["neighbours"]["design_size"] for each in (before, after)]
    assert sizes[1] - sizes[0] == len(new)

    site.run(f"erase {old[-1]['id']}")
    erased = site.run(f"erase r{np.flatnonzero(~approved)[0]} --json").json()
    assert [each["model"] for each in erased["artifacts"]] == ["knn:2"]
    replica = site.serve()
    assert [replica.replay(each)["pd"] for each in (before, after)] == [before["pd"], after["pd"]]
