import hashlib
import re

import pytest
from sklearn.metrics import roc_auc_score

from tests.installation import LOANS
from tests.synthetic import make_loans

NEW = make_loans(500, seed=4)
QUICK = "--resamples 100"


@pytest.mark.slow
def test_a_file_is_validated_without_a_database_and_one_failure_loses_no_other(empty):
    empty.write("loans.csv", LOANS)
    line = f"validate loans.csv --target bad --folds 2 {QUICK} --family scorecard --family linear"
    printed = empty.run(f"{line} --report report.html").out
    results = empty.run(f"{line} --json --family knn --set knn.k=9999", status=1).json()
    assert list(results["failures"]) == ["knn"]
    for each in results["leaderboard"]:
        low, high = each["intervals"]["auc"]
        assert f"{each['figures']['auc']:.4f}  {low:.4f} to {high:.4f}" in printed
    assert f"{results['comparisons'][0]['delong_p_value']:.3f}" in printed
    assert "SHA-256 of loans.csv" in (empty.folder / "report.html").read_text()
    assert {path.name for path in empty.folder.iterdir()} == {"loans.csv", "report.html"}


def test_without_data_it_takes_the_design_set_and_finds_what_training_did(site):
    results = site.run(f"validate --json {QUICK}").json()
    trained = site.run("models show scorecard --json").json()["metrics"]["holdout"]
    assert results["data"]["rows"] == len(LOANS)
    assert results["leaderboard"][0]["figures"]["auc"] == pytest.approx(trained["auc"])


def test_a_frozen_model_is_measured_on_a_file_or_on_the_loans_stored_since(site):
    site.write("new.csv", NEW)
    assert "no loans that are new to knn:1" in site.refused("validate --model knn")
    expected = roc_auc_score(NEW["bad"], site.run("score new.csv --model knn").table()["pd"])
    on_file = site.run(f"validate new.csv --model knn --model scorecard --json {QUICK}").json()
    site.run("design-set append new.csv")
    on_store = site.run(f"validate --model knn --json {QUICK}").json()
    for results in (on_file, on_store):
        (knn,) = (each for each in results["leaderboard"] if each["model"] == "knn:1")
        assert (knn["figures"]["auc"], results["data"]["rows"]) == (pytest.approx(expected), 500)

    site.write("seen.csv", LOANS.head(300))
    assert "100% of the test loans are training" in site.run("validate seen.csv --model knn").err


@pytest.mark.slow
def test_an_imported_model_has_the_report_of_the_original(site):
    def figures(line):
        site.run(f"models show {line} --report report.html")
        text = (site.folder / "report.html").read_text()
        body = text[text.index("Summary</h2>") : text.index("Report written")]
        return re.sub(r"base64,[^\"]*", "", body)  # The plots have the model's name drawn in.

    site.run("models export scorecard --out card.obligor")
    site.run("models import card.obligor --portfolio elsewhere")
    original = figures("scorecard")
    assert "measured on a stratified hold-out of 120 loans" in original
    assert figures("scorecard --portfolio elsewhere") == original
    assert figures("card.obligor") == original.replace("scorecard:1", "card")


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("validate", "no portfolio yet"),
        ("validate loans.csv", "--target"),
        ("validate loans.csv --target bad --date nope", '"nope"'),
        ("validate loans.csv --model knn --folds 3", "Leave out"),
        ("validate loans.csv --target bad --report loans.csv", "would overwrite"),
        ("validate loans.csv --target bad --report no/such.html", "folder that exists"),
        ("validate loans.csv --target bad --acceptance 70", "such as 0.7"),
        ("validate loans.csv --target bad --cost-ratio nan", "above 0"),
        ("validate loans.csv --target bad --resamples 5", "from 100"),
    ],
)
def test_a_mistake_is_one_clear_message(empty, line, problem):
    empty.write("loans.csv", LOANS)
    assert problem in empty.run(line, status=1).err


@pytest.mark.slow
def test_the_lineage_has_the_checksum_of_each_of_two_files_of_one_name(empty):
    for year, loans in (("2025", LOANS), ("2026", LOANS.head(200))):
        (empty.folder / year).mkdir()
        empty.write(f"{year}/loans.csv", loans)
    empty.run(f"validate 2025/loans.csv --test 2026/loans.csv --target bad {QUICK} --report r.html")
    for year in ("2025", "2026"):
        checksum = hashlib.sha256((empty.folder / year / "loans.csv").read_bytes()).hexdigest()
        assert checksum in (empty.folder / "r.html").read_text()
