import polars as pl
import pytest

from tests.fixtures.make_artifacts import FOLDER

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.mark.slow
def test_a_champion_without_the_guard_is_named_with_a_remedy_that_works(empty, capfd):
    empty.run(f"models import {FOLDER / 'artifacts-1' / 'scorecard.obligor'} --portfolio old")
    empty.run("models promote scorecard")
    api = empty.serve()
    assert "champion lacks the guard" in capfd.readouterr().err
    for number in (1, 3):
        (warning,) = api.ok("GET", "/models")["warnings"]
        assert warning in empty.run("models list").err
        detail = api.ok("GET", f"/models/scorecard:{number}")
        assert (detail["guard"], detail["warnings"]) == (None, [warning])

        empty.run(warning.partition(": obligor ")[2])
        empty.run("models promote scorecard")
        assert api.ok("GET", "/models")["warnings"] == []
        assert api.ok("GET", "/models/scorecard")["guard"]["ranges"]

        empty.run("models revise scorecard --set cutoff.on_unknown=score")
        empty.run("models promote scorecard")


def test_a_model_is_shown_with_its_rules_guard_terms_and_economics(ruled):
    shown = ruled.run("models show").out
    for part in ("age < 23", "The guard refers", 'loses 60% of "income"', "0.14", "PD of 5%"):
        assert part in shown


def test_a_revised_model_shows_its_own_acceptance(ruled):
    for change in ("--acceptance-rate 0.4", "--set rules.young.when=age<50", "--cutoff 9000"):
        before = ruled.run("models show scorecard:1 --json").json()["metrics"]
        ruled.run(f"models revise scorecard:1 {change}")
        metrics = ruled.run("models show scorecard --json").json()["metrics"]
        scored = ruled.run("score loans.csv --model scorecard").table()
        real = scored.select((pl.col("decision") == "approve").mean()).item()
        assert metrics["development"]["acceptance_rate"] == pytest.approx(real)
        assert metrics["holdout"]["acceptance_rate"] == pytest.approx(real, abs=0.1)
        assert before["holdout"]["acceptance_rate"] > real + 0.1


def test_a_revision_that_is_registered_already_adds_no_version(ruled):
    again = ruled.run("models revise scorecard:1 --set rules.young=null")
    assert "scorecard:2 is that model already" in again.err
    assert len(ruled.contents()["models"]) == 2
