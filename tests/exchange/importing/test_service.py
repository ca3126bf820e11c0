"""An imported model among the others in a portfolio."""

import shlex
import subprocess
import sys

import lightgbm
import polars as pl
import pytest

from tests.exchange.importing.lender import IN_SAMPLE, LOANS, SAMPLE, SCORED, TOOLS, Lender
from tests.reference import DOCS
from tests.service.monitoring.test_shadows import let_it_score
from tests.test_documented_commands import commands

LATER = LOANS.slice(IN_SAMPLE)
CARD = TOOLS / "r.csv"
RULE = "--set 'rules.low.when=score < 380' --set rules.low.action=decline"


def decided(api):
    batch = {"items": [{"applicant": each} for each in LATER.drop("bad").to_dicts()]}
    return api.ok("POST", "/score/batch", batch)["results"]


def saved_lightgbm(folder):
    inputs = LOANS.select("income", "use", "months")
    data = lightgbm.Dataset(inputs.to_numpy(), LOANS["bad"].to_numpy(), feature_name=inputs.columns)
    booster = lightgbm.train({"objective": "binary", "verbose": -1, "num_leaves": 4}, data, 10)
    booster.save_model(folder / "model.txt")
    return booster.predict(inputs.to_numpy())


@pytest.mark.slow
def test_the_page_leads_from_a_lenders_model_to_its_successor(database_url, tmp_path):
    with Lender(database_url, tmp_path) as lender:
        pds = saved_lightgbm(tmp_path)
        lender.write("loans.csv", SAMPLE.with_columns(old_pd=pds[:IN_SAMPLE]))
        for line in commands(DOCS / "importing.md"):
            if line.startswith("shadows compare"):
                api = lender.serve()
                answers = decided(api)
                outcomes = zip(answers, LATER["bad"], strict=True)
                api.append([{"decision_id": a["decision_id"], "bad": bool(b)} for a, b in outcomes])
                let_it_score(lender, "scorecard")
            lender.run("", *shlex.split(line))

        assert [each["pd"] for each in answers] == pytest.approx(pds[IN_SAMPLE:], abs=1e-12)
        assert api.replay(answers[0]) == answers[0]
        assert api.ok("GET", "/shadows/scorecard")["shadow"]["scored"] == len(LATER)
        assert api.score(LATER.row(0, named=True))["model"] == "scorecard:1"
        assert "old_pd" not in api.ok("GET", "/models/scorecard")["recipe"]["columns"]
        assert "fitted elsewhere" in (tmp_path / "incumbent.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_card_is_revised_monitored_and_succeeded_on_its_own_scale(lender):
    card = lender.imports(CARD, "--set cutoff.score=430")
    again = lender.run(f"models import {CARD} --sample sample.csv --set cutoff.score=430")
    assert "was already imported-scorecard:1" in again.out
    lender.run("models revise imported-scorecard", *shlex.split(RULE))
    lender.run("models promote imported-scorecard:2")
    api = lender.serve()
    answers = decided(api)
    own = SCORED["r"].slice(IN_SAMPLE)
    assert [each["score"] for each in answers] == own.to_list()
    assert [each["rules"] == ["low"] for each in answers] == (own < 380).to_list()
    assert "imported-scorecard:2" in lender.run("monitor").out

    assert api.problem(422, "POST", "/admin/retrain", {"families": ["imported-scorecard"]})
    assert lender.retrain(api)["models"] == ["scorecard:1"]
    successor = api.ok("GET", "/models/scorecard")
    assert successor["recipe"]["scale"] == card.recipe.scale.model_dump()
    assert (successor["policy"]["cutoff"], list(successor["recipe"]["rules"])) == (430, ["low"])
    assert successor["metrics"]["holdout"]


def test_a_portfolio_keeps_its_loans_and_champion_and_lends_its_cutoff_by_pd(lender):
    lender.write("loans.csv", LOANS.with_columns(branch=pl.col("months") % 3))
    (trained,) = lender.train("loans.csv --target bad --set cutoff.score=510")["models"]
    design = lender.design_set()
    card = lender.imports(CARD)
    assert lender.design_set() == design
    assert lender.run("models show --json").json()["model"] == trained["model"]
    scale = card.recipe.scale
    assert (card.policy.cutoff - scale.offset) / scale.factor == pytest.approx(
        (510 - 600) / 20 * 0.693147 + 3.912023, abs=0.01
    )
    lender.run("models revise scorecard", *shlex.split(RULE))
    lender.run("models promote scorecard:2")
    assert "--set rules.low=null" in lender.cannot_import(CARD)


def test_a_protected_column_is_scored_only_when_the_recipe_says_so(lender):
    file = lender.write(
        "card.csv", (TOOLS / "scorecardpy.csv").read_text() + "0,sex,f,5\n0,sex,m,0\n"
    )
    sample = SAMPLE.with_columns(sex=pl.Series(["f", "m"] * (IN_SAMPLE // 2)))
    setting = "--set columns.sex.scored=true"
    assert setting in lender.cannot_import(file, sample=sample)
    assert "sex" in lender.imports(file, setting, sample).encoder.names


def test_options_that_do_not_fit_the_file_are_refused(lender):
    assert "--sample DATA" in lender.refused(f"models import {CARD}")
    assert "Leave out --trees" in lender.cannot_import(CARD, "--trees all")
    artifact = TOOLS.parent / "artifacts-2" / "scorecard.obligor"
    assert "Leave out --sample, --target" in lender.cannot_import(artifact)


@pytest.mark.slow
def test_neither_library_is_loaded_to_import_or_to_score(lender):
    saved_lightgbm(lender.folder)
    lender.write("loans.csv", SAMPLE)
    script = """if True:
        import sys
        sys.modules.update(lightgbm=None, xgboost=None)
        from obligor.cli.main import app
        for line in ("models import model.txt --sample loans.csv --target bad", "score loans.csv"):
            app(line.split(), standalone_mode=False)
    """
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.stdout.count("approve") > 200, ended.stderr


@pytest.mark.slow
def test_an_imported_cards_points_can_be_set_by_hand(lender):
    lender.imports(CARD, "--set cutoff.score=430")
    before = lender.run("bins use --model imported-scorecard --json").json()
    first = before["characteristic"]["bins"][0]
    points = f'columns.use.points={{ "{first["label"]}" = {before["points"][0] - 7:.0f} }}'
    assert "Gini goes from" in lender.run("models revise imported-scorecard:1 --set", points).err
    old, new = (
        lender.run(f"score sample.csv --model imported-scorecard:{n}").table() for n in (1, 2)
    )
    assert (old["score"] - new["score"]).sum() == 7 * first["rows"]
