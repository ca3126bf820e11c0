import base64
import json
import re
import shutil
from datetime import date
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

import obligor
from obligor.model.revision import revise
from obligor.training.pipeline import with_provenance
from obligor.validation.age import check_age
from obligor.validation.library import validate, validate_models
from obligor.validation.report.data import model_report_data
from obligor.validation.report.page import SECTIONS, render
from obligor.validation.results import StoredEvidence
from tests.synthetic import make_loans, train

ODD = '<img src=x onerror="alert(1)"> $\\frac{$ 收入'
LEVEL = "</td><script>alert('own')</script>"


def with_dates(frame):
    rows = pl.int_range(pl.len())
    return frame.with_columns(
        day=(19_000 + rows * 700 // len(frame)).cast(pl.Date),
        sex=pl.when(rows % 2 == 0).then(pl.lit("f")).otherwise(pl.lit("m")),
    )


LOANS, NEW = with_dates(make_loans(1500)), with_dates(make_loans(2000, seed=9))
RECIPE = {"date": "day", "protected": ["sex"], "age": {"column": "age"}}


class Page(HTMLParser):
    """Its text, its tables' rows, and the texts inside each plot."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.parts, self.rows, self.plots = set(), [], [], [], []
        self.feed(html)
        self.text = " ".join(self.parts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "tr":
            self.rows.append([])
        if tag == "img":
            self.plots.append(texts_of(base64.b64decode(self.links[-1].partition(",")[2])))

    def handle_data(self, data):
        if data.strip():
            self.parts.append(data.strip())
            if self.rows:
                self.rows[-1].append(data.strip())

    def row(self, first):
        return next(row[1:] for row in self.rows if row[0] == first)


def texts_of(svg):
    return [each.text for each in ElementTree.fromstring(svg).findall(".//{*}text")]


def undrawn(subject, to_svg=lambda plot: b"<svg/>"):
    """The report of a model or a validation without its plots, which are most of its cost."""
    is_model = isinstance(subject, obligor.Model)
    return render(model_report_data(subject) if is_model else subject.report_data(), to_svg)


@pytest.fixture(scope="module")
def shipped():
    return train(LOANS, recipe=RECIPE, holdout=0.3)


@pytest.fixture(scope="module")
def html():
    odd = LOANS.with_columns(pl.col("housing").replace("own", LEVEL)).rename({"income": ODD})
    families = ("scorecard", "gam")
    return validate(odd, target="bad", recipe=RECIPE, families=families, resamples=100).html()


@pytest.mark.slow
def test_the_report_has_every_section_and_needs_no_other_file(html):
    report = Page(html)
    on_request = {"Against the incumbent", "Points set by hand", "Reject inference"}
    titles = [title for title in SECTIONS if title not in on_request]
    assert re.findall(r"<h2><span>\d+</span> (.*)</h2>", html) == titles
    assert all(link.startswith(("data:", "#")) for link in report.links)
    assert not re.search(r"url\(|@import|https?:", html)
    titles = {text for plot in report.plots for text in plot}
    assert {"ROC curve", "Precision and recall", "Cost by cut-off", "AUC by period"} <= titles


def test_users_text_stays_text_in_the_page_and_in_its_plots(html):
    report = Page(html)
    assert "script" not in report.tags
    assert ODD in report.parts
    assert LEVEL in report.parts
    assert any(ODD in plot for plot in report.plots)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium on the PATH")
@pytest.mark.slow
def test_in_a_browser_each_plot_shows_and_nothing_overflows_a_phone_or_a_page(html):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab, complaints = browser.new_page(viewport={"width": 390, "height": 800}), []
        tab.on("console", lambda message: complaints.append(message.text))
        tab.set_content(html)
        assert tab.evaluate("[...document.images].every(each => each.naturalWidth > 0)")
        overflows = "document.documentElement.scrollWidth > innerWidth"
        assert not tab.evaluate(overflows)
        tab.emulate_media(media="print")
        tab.set_viewport_size({"width": 688, "height": 1000})  # A4, less its margins.
        assert not tab.evaluate(overflows)
        assert not complaints
        browser.close()


@pytest.mark.slow
def test_an_artifact_alone_reports_the_hold_out_and_says_which_fit(shipped, tmp_path):
    shipped.save(tmp_path / "model.obligor")
    report = Page(undrawn(obligor.load(tmp_path / "model.obligor")))
    measured = train(LOANS, recipe=RECIPE, holdout=0.3, refit=False)
    latest = LOANS.tail(measured.metrics.holdout.rows)
    scored = measured.score_frame(latest).with_columns(latest["bad"])
    area = roc_auc_score(scored["bad"], scored["pd"])
    assert report.row("Area under the ROC curve (AUC)")[0] == f"{area:.4f}"
    worst = scored.filter(grade="G")
    assert report.row("G")[:5] == [
        str(len(worst)),
        f"{len(worst) / len(scored):.1%}",
        str(worst["bad"].sum()),
        f"{worst['pd'].mean():.1%}",
        f"{worst['bad'].mean():.1%}",
    ]
    approved = scored.filter(decision="approve")
    assert report.row(str(measured.policy.cutoff))[:2] == [
        f"{len(approved) / len(scored):.1%}",
        f"{approved['bad'].mean():.1%}",
    ]
    first = scored.filter(pl.col("decision") != "approve")["reason_1"]
    stored = StoredEvidence.model_validate(shipped.provenance.evidence)
    commonest = stored.findings.leaderboard[0].evidence.reasons[0]
    assert commonest.first == pytest.approx((first == commonest.code).mean())
    assert (
        f"a fit on {1500 - len(latest):,} loans, measured on the {len(latest)} latest"
        in report.text
    )
    assert "fitted again, in the same way, on all 1,500 loans" in report.text
    assert "fitted again" not in undrawn(measured)


def test_the_printed_scorecard_is_the_one_that_scores(shipped):
    answer = shipped.score(NEW.drop("bad", "day").row(0, named=True))
    report = Page(undrawn(shipped))
    assert f"Start from {answer.explanation['base_points']} points" in report.text
    lines = [row[:2] for row in report.rows]
    for line in answer.explanation["points"]:
        assert [line["bin"], f"{line['points']:+d}" if line["points"] else "0"] in lines


@pytest.mark.slow
def test_the_age_check_is_of_the_fit_that_ships():
    rng = np.random.default_rng(0)
    late_and_old = (pl.col("age") >= 62) & (pl.int_range(pl.len()) >= 750)
    turned = LOANS.with_columns(
        bad=pl.when(late_and_old & pl.Series(rng.random(1500) < 0.9)).then(1).otherwise("bad")
    )
    recipe = RECIPE | {"columns": {"age": {"bins": [40, 62]}}}
    measured, model = (train(turned, recipe=recipe, holdout=0.5, refit=r) for r in (False, True))
    before, after = (check_age(each, turned) for each in (measured, model))
    assert (before.passed, after.passed) == (True, False)
    assert Page(undrawn(model)).row("Does it treat groups alike?")[0] == "Concern"
    for each in (model, train(turned, recipe=recipe)):
        assert after.text in Page(undrawn(each)).text


def test_without_a_hold_out_or_readable_evidence_no_figure_passes_for_one(shipped):
    for model in (train(LOANS), with_provenance(shipped, evidence={"of": "a later release"})):
        text = Page(undrawn(model)).text
        assert "no out-of-sample evidence" in text
        assert "flatter" in text
        assert "Area under the ROC curve" not in text


def test_a_revised_cut_off_is_told_apart_from_the_measured_one(shipped):
    wanted = shipped.recipe.model_validate({"target": "bad", "cutoff": {"score": 560}})
    report = Page(undrawn(revise(shipped, wanted)))
    assert "its cut-off is now 560" in report.text
    assert report.row("560")[5] == "as shipped"


def test_the_evidence_stays_small_and_holds_no_borrowers_value(shipped):
    text = json.dumps(shipped.provenance.evidence)
    assert len(text) < 30_000
    numbers = set(map(float, re.findall(r"\d+\.\d+", text)))
    assert not numbers & {x for x in LOANS["income"].drop_nulls() if x % 1}


@pytest.mark.parametrize(
    ("loans", "verdicts"),
    [
        (NEW, {"Is the test sound?": "No concern", "Is it stable?": "No concern"}),
        (LOANS, {"Is the test sound?": "Concern"}),
        (pl.concat([NEW, NEW.filter(bad=1)]), {"Are its PDs right on average?": "Concern"}),
        (NEW.with_columns(pl.col("income") / 4), {"Is it stable?": "Concern"}),
        (
            NEW.with_columns(bad=1 - pl.col("bad")),
            {"Does it tell bads from goods?": "Concern", "Do the grades hold?": "Concern"},
        ),
        (
            NEW.with_columns(sex=(pl.col("arrears") > 0).cast(pl.String)),
            {"Does it treat groups alike?": "Concern"},
        ),
    ],
)
def test_the_summary_raises_each_concern_that_the_loans_give(shipped, loans, verdicts):
    report = Page(undrawn(validate_models(shipped, loans, resamples=0)))
    assert {question: report.row(question)[0] for question in verdicts} == verdicts


def test_a_concern_about_fairness_quotes_the_warning_that_it_rests_on():
    model = train(LOANS.head(600), recipe={"date": "day", "protected": ["sex"]})
    loans = NEW.with_columns(sex=(pl.col("arrears") > 0).cast(pl.String))
    # The commoner group comes first, and is miscalibrated too.
    loans = pl.concat([loans, loans.filter(arrears=0, bad=1)])
    report = Page(undrawn(validate_models(model, loans, resamples=0)))
    verdict, why = report.row("Does it treat groups alike?")[:2]
    assert (verdict, "under four fifths." in why) == ("Concern", True)
    assert re.search(r"To resolve before it is used: [^.]*fairness", report.text)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"folds": 2, "repeats": 2},
        {"folds": 2, "period": "year"},
        {"period": "quarter", "since": LOANS["day"][1100]},
        {"protocol": "bootstrap", "repeats": 2},
        {"settings": {"cutoff.score": 9_000}},
        {"settings": {"cutoff.score": 0, "grades.names": ["only"]}},
    ],
)
def test_each_protocol_and_extreme_policy_has_a_report_without_holes(options):
    found = validate(LOANS, target="bad", recipe=RECIPE, resamples=0, **options)
    text = Page(undrawn(found)).text
    assert f"measured on {found.results.measured_on}" in text
    assert not re.search(r"\b(nan|None\b(?! repeats))", text)


def test_a_bad_rate_that_the_recipe_states_does_not_pass_for_one_observed():
    model = train(LOANS, recipe={"date": "day", "population_bad_rate": 0.2})
    worse = pl.concat([NEW, NEW.filter(bad=1)])
    found = validate_models(model, worse, resamples=0)
    verdict, why = Page(undrawn(found)).row("Are its PDs right on average?")[:2]
    own = f"{worse['bad'].mean():.1%}"
    assert (verdict, own in why) == ("Not tested", True)
    assert any(own in note and "population_bad_rate" in note for note in found.results.notes)


def test_weighted_goods_do_not_widen_the_interval_of_a_bad_rate():
    def sampled(frame, goods_weight):
        return frame.with_columns(w=pl.when(bad=1).then(1).otherwise(goods_weight))

    model = train(sampled(LOANS, 30), recipe={"date": "day", "weight": "w"})
    found = validate_models(model, sampled(NEW, 20), resamples=0)
    assert Page(undrawn(found)).row("Are its PDs right on average?")[0] == "Concern"
    # A rare event's rate is known to within 1 / √(its count), however the others weigh.
    whole = found.results.leaderboard[0].evidence.whole
    reach = np.ptp(whole.bad_rate_interval) / 2 / whole.bad_rate
    expected = 1.96 * np.sqrt(1 / whole.bads + 1 / (whole.rows - whole.bads))
    assert reach == pytest.approx(expected, rel=0.05)


def test_fairness_is_not_passed_where_no_two_groups_could_be_compared():
    model = train(LOANS.head(600).drop("age"), recipe={"date": "day", "protected": ["sex"]})
    report = Page(undrawn(validate_models(model, NEW.filter(sex="m"), resamples=0)))
    assert report.row("Does it treat groups alike?")[0] == "Not tested"


def test_under_the_balanced_bootstrap_fairness_weighs_the_loans_as_the_rest_does():
    test = pl.concat([NEW, NEW.filter(bad=1)])
    found = validate(
        LOANS, target="bad", recipe=RECIPE, test=test, protocol="bootstrap", repeats=1, resamples=0
    )
    groups = found.results.leaderboard[0].evidence.fairness.columns[0].groups
    assert sum(g.share * g.bad_rate for g in groups) == pytest.approx(test["bad"].mean())
    assert "Weighted to a bad rate of" not in undrawn(found)


def soundness(html):
    return Page(html).row("Is the test sound?")[0]


def test_a_test_is_unsound_if_the_fit_has_seen_its_loans():
    copied = pl.concat([LOANS, LOANS.filter(bad=1)])
    for loans, test in ((copied, None), (LOANS, LOANS.head(500))):
        found = validate(loans.drop("day"), target="bad", test=test, resamples=0)
        assert soundness(undrawn(found)) == "Concern"


def test_a_columns_name_casts_no_doubt_on_the_test():
    loans = LOANS.select("age", "arrears", "bad", flatter_curve=pl.lit(None, pl.String))
    found = validate(loans, target="bad", resamples=0)
    assert any("flatter" in note for note in found.results.notes)
    assert soundness(undrawn(found)) == "No concern"


@pytest.mark.slow
def test_measuring_on_later_loans_lifts_the_doubt_about_bins_from_an_earlier_fit():
    recipe = RECIPE | {"columns": {"age": {"bins": [40, 62], "fitted_bins": True}}}
    model = train(LOANS, recipe=recipe, holdout=0.2)
    assert soundness(undrawn(model)) == "Concern"
    frozen = validate_models(model, NEW, resamples=0)
    tested = validate(LOANS, target="bad", recipe=recipe, test=NEW, resamples=0)
    assert [soundness(undrawn(each)) for each in (frozen, tested)] == ["No concern"] * 2


def test_a_frozen_model_knows_the_pivot_table_that_it_was_trained_on():
    pivot = LOANS.group_by("housing", "arrears", "bad").len("loans")
    model = train(pivot, recipe={"weight": "loans"})
    assert soundness(undrawn(validate_models(model, pivot, resamples=0))) == "Concern"


def test_walking_forward_a_period_is_compared_with_the_loans_that_its_own_fit_saw():
    days = [date(year, 6, 1) for year in (2020, 2021, 2022, 2023) for _ in range(800)]
    loans = make_loans(3200).with_columns(day=pl.Series(days))
    shifted = (pl.col("day").dt.year() == 2020) | (pl.col("utilisation") > 0.4)
    loans = loans.filter(shifted)
    walked = validate(loans, target="bad", date="day", period="year", resamples=0)
    first = walked.results.leaderboard[0].evidence.periods[0]
    before, after = (loans.filter(day=date(year, 6, 1)) for year in (2020, 2021))
    frozen = validate_models(train(before, recipe={"date": "day"}), after, resamples=0)
    expected = frozen.results.leaderboard[0].evidence.stability
    assert expected.psi > 0.25
    assert (first.stability.psi, first.stability.critical_value) == pytest.approx(
        (expected.psi, expected.critical_value)
    )


def test_fits_within_each_period_say_nothing_of_stability():
    found = validate(LOANS, target="bad", recipe=RECIPE, folds=2, period="year", resamples=0)
    assert Page(undrawn(found)).row("Is it stable?")[0] == "Not tested"


def test_a_weighted_bad_rate_by_date_gets_no_interval_from_the_count_of_rows():
    plots = {}
    undrawn(
        train(LOANS.with_columns(w=20 - 19 * pl.col("bad")), recipe=RECIPE | {"weight": "w"}),
        lambda plot: plots.update({plot.title: plot}) or b"<svg/>",
    )
    assert plots["Bad rate by application date"].series[0].band is None
