"""Models of ratios, from the example recipe's training to a replayed decision."""

import runpy
import tomllib
from pathlib import Path

import polars as pl
import pytest

import obligor
from obligor.errors import ArtifactError, DataError, InputError
from obligor.model.artifact import from_bytes, to_bytes
from tests.installation import codes, empty
from tests.model.artifact_files import resealed, unzipped
from tests.synthetic import applicants, make_loans, train

__all__ = ["empty"]

MODELS = Path(__file__).parents[2] / "models"
DATA, RECIPE = MODELS / "synthetic-statements.csv", MODELS / "company-statements.toml"
SHEET = {
    "Current assets": 800, "Cash": 5, "Stock": 260, "Fixed assets": 500,
    "Current liabilities": 1100, "Short-term borrowing": 70, "Trade payables": 190,
    "Long-term borrowing": 230, "Deferred income": 55, "Provisions": 25,
    "Equity": -110, "Retained earnings": -195,
}  # fmt: skip

LOANS = (
    make_loans(500, seed=3)
    .with_columns(limit=(1000 * (pl.col("noise").abs() + 1)).round())
    .with_columns(balance=pl.col("limit") * pl.col("utilisation"), a_key=pl.int_range(pl.len()) / 7)
    .with_columns(pl.col("limit") * (pl.int_range(pl.len()) % 20 > 0))
    .drop("noise", "utilisation")
)
USE = {"formula": "balance / limit", "keep": True}


@pytest.mark.slow
@pytest.mark.parametrize("family", ["scorecard", "logistic", "gam"])
def test_a_ratio_trains_and_scores_as_the_same_column_worked_out_beforehand(family):
    ratio = pl.when(pl.col("limit") != 0).then(pl.col("balance") / pl.col("limit"))
    worked_out = LOANS.with_columns(use=ratio).drop("balance", "limit")
    rule = {"winsorise": {"upper": 0.9}, "log": True, "keep": True, "reason_code": "R1"}
    # a_key sorts both frames alike, and reasons that tie go by the order of these.
    key = {"a_key": {"type": "number"}, "age": {}, "income": {}, "arrears": {}, "housing": {}}
    plain = train(worked_out, family, recipe={"columns": key | {"use": rule}, "tree": {}})
    model = train(LOANS, family, recipe={"columns": key, "ratios": {"use": USE | rule}, "tree": {}})
    assert model.score_frame(LOANS).equals(plain.score_frame(worked_out))
    ours = model.score(applicants(LOANS)[1]).explanation
    theirs = plain.score(applicants(worked_out)[1]).explanation
    own, given = (each.pop("values", {"use": 0})["use"] for each in (ours, theirs))
    assert own == pytest.approx(given, rel=1e-5)
    assert ours == theirs
    assert model.predictor.summary() == plain.predictor.summary()
    assert obligor.reason_fidelity(model, LOANS) == obligor.reason_fidelity(plain, worked_out)


def test_filters_train_as_if_the_rows_were_not_there_and_count_them():
    recipe = {"ratios": {"use": USE}, "filters": {"adult": "age >= 25", "drawn": "use > 0.1"}}
    adults = LOANS.filter(pl.col("age") >= 25)
    kept = adults.filter((pl.col("limit") == 0) | (pl.col("balance") > 0.1 * pl.col("limit")))
    model = train(LOANS, recipe=recipe, test=LOANS)
    assert model.model_id == train(kept, recipe=recipe).model_id
    notes = " ".join(model.provenance.notes)
    assert f"(age >= 25) leaves out {500 - len(adults)} of 500 loans" in notes
    assert f"leaves out {len(adults) - len(kept)} of {len(adults)} test loans" in notes
    assert f"passes {(adults['limit'] == 0).sum()} that a missing value leaves open" in notes
    with pytest.raises(DataError, match="The filters leave 0 good and 0 bad loans"):
        train(LOANS, recipe={"filters": {"old": "age > 100"}})


@pytest.fixture(scope="module")
def model():
    with pytest.warns(obligor.DataWarning) as notes:
        trained = obligor.train(DATA, recipe=RECIPE, holdout=0)
    assert any("The filter" in str(note.message) for note in notes)
    return trained


def test_the_example_file_is_what_its_script_writes(tmp_path):
    runpy.run_path(MODELS / "make_statements.py")["write"](tmp_path / "made.csv")
    assert (tmp_path / "made.csv").read_text() == DATA.read_text()


def test_a_balance_sheet_goes_in_and_reasons_come_out_as_ratios(model):
    answer = model.score(SHEET | {"cash_ratio": 9.0})
    assert answer.decision == "decline"
    assert {reason.characteristic for reason in answer.reasons} <= model.recipe.ratios.keys()
    assert "Liabilities are high for the company's assets" in [r.text for r in answer.reasons]
    assert [w.text for w in answer.warnings] == [
        '"cash_ratio" is worked out from other fields, and was ignored.'
    ]
    assert answer.pd == model.score(SHEET).pd

    schema = model.applicant_schema()
    assert schema["properties"].keys() == {*SHEET, "Turnover", "Employees"}
    assert {"Cash", "Provisions"} <= set(schema["required"]) <= SHEET.keys()
    with pytest.raises(InputError, match='"Provisions" is absent'):
        model.score({name: amount for name, amount in SHEET.items() if name != "Provisions"})
    with pytest.raises(DataError, match='no column "Provisions"'):
        model.score_frame(pl.DataFrame([SHEET]).drop("Provisions"))


def test_a_filter_or_a_new_zero_denominator_gives_a_score_and_a_warning_alone_and_in_a_file(model):
    sheets = [SHEET | {"Employees": 900}, SHEET | {"Current liabilities": 0, "Equity": 990}, SHEET]
    answers, lines = list(map(model.score, sheets)), model.score_frame(pl.DataFrame(sheets))
    assert answers[0].pd == answers[2].pd
    assert lines["pd"].to_list() == [answer.pd for answer in answers]
    assert lines["warnings"][[0, 2]].to_list() == ["outside_filter: staff", None]
    assert [(w.code, w.characteristic) for w in answers[0].warnings] == [
        ("outside_filter", "staff")
    ]
    assert "unseen_gap: cash_ratio" in lines["warnings"][1]
    assert "zero denominator" in answers[1].warnings[0].text


def test_an_artifact_whose_formula_gives_other_values_does_not_load(model):
    def scale_the_ratios(manifest):
        for each in manifest["characteristics"]:
            for step in each["derivation"]["steps"] if each["derivation"] else ():
                step[1] = f"1.5 * ({step[1]})"

    files = unzipped(to_bytes(model))
    assert from_bytes(resealed(files, lambda _: None), "m").score(SHEET) == model.score(SHEET)
    with pytest.raises(ArtifactError, match="does not reproduce"):
        from_bytes(resealed(files, scale_the_ratios), "m")


@pytest.mark.slow
def test_the_design_set_keeps_raw_fields_and_knn_follows_only_loans_that_pass_the_filters(empty):
    empty.train(f"{DATA} --recipe {RECIPE} --family knn")
    stored = empty.run("design-set export").table()
    assert (stored.height, set(stored.columns)) == (1200, set(pl.read_csv(DATA).columns))

    api = empty.serve()
    answers = [api.score(SHEET)]
    for staff, warnings in ((900, ["outside_filter"]), (9, [])):
        applicant = SHEET | {"Employees": staff}
        records = [{"id": f"{staff}-{i}", "applicant": applicant, "bad": False} for i in range(30)]
        assert codes(api.append(records)) == warnings
        answers.append(api.score(applicant))
        assert codes(answers[-1]) == warnings
    assert answers[0]["pd"] == answers[1]["pd"] > answers[2]["pd"]
    assert [api.replay(answer) for answer in answers] == answers
    assert empty.retrain(api)["status"] == "succeeded"
    sizes = [
        api.score(SHEET, model=f"knn:{n}")["explanation"]["neighbours"]["design_size"]
        for n in (1, 2)
    ]
    assert sizes == [answers[0]["explanation"]["neighbours"]["design_size"] + 30] * 2


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_init_export_and_revise_take_ratios(empty):
    fields = tomllib.loads(RECIPE.read_text())["preset"]["fields"]
    mapping = [f"--field={field}={column}" for field, column in fields.items()]
    empty.run(f"init {DATA} --target defaulted --preset qiu --unit 1000", *mapping)
    empty.train(f"{DATA} --recipe recipe.toml")
    empty.run("models export scorecard:1 --format recipe --out fitted.toml")
    empty.train("--recipe fitted.toml")
    first, second = (obligor.load(f"models/default/scorecard-{n}.obligor") for n in (1, 2))
    for name, ratio in first.encoder.inputs.items():
        assert second.recipe.ratios[name].edges == ratio.edges

    worst = first.score(SHEET).reasons[0]
    empty.run(f"models revise scorecard:1 --set ratios.{worst.code}.reason_text=Thin")
    revised = obligor.load("models/default/scorecard-3.obligor").score(SHEET).reasons[0]
    assert (revised.text, revised.points) == ("Thin", worst.points)
    assert f"ratios.{worst.code}.formula" in empty.refused(
        f"models revise scorecard:1 --set ratios.{worst.code}.formula=Cash"
    )
