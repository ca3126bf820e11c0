import pytest

import obligor
from tests.exchange.cards import as_results
from tests.exchange.importing.lender import totals
from tests.synthetic import make_loans, train

LOANS = make_loans(800)
RECIPE = {
    "ratios": {"room": {"formula": "income * (1 - utilisation)", "keep": True}},
    "columns": {
        "age": {"min": 18, "reason_code": "R1", "reason_text": "=Age", "missing": [-1]},
        "income": {"scored": True, "missing_joins": 1000},
        "arrears": {"special": [2], "keep": True},
    },
    "tree": {"columns": ["income", "housing", "arrears"], "leaves": 8},
    "filters": {"working": "age < 74"},
    "rules": {
        "young": {"when": "age < 21 and pd > 0.1", "action": "decline", "reason_code": "K1"},
        "noisy": {"when": "noise > 2", "action": "refer", "if_missing": "pass"},
    },
    "grades": {"names": ["A", "B"], "pds": [0.1], "terms": {"rate": [0.05, 1], "plan": ["x", "y"]}},
    "economics": {"amount": "income", "loss_given_default": 0.5},
    "cutoff": {"refer_band": 5, "on_unknown": "decline"},
    "scale": {"score": 500, "odds": 20, "pdo": 35},
}


@pytest.fixture(scope="module")
def original():
    return train(LOANS, recipe=RECIPE)


@pytest.mark.parametrize("form", ["csv", "pmml"])
def test_an_export_comes_back_with_its_whole_decision(lender, original, form):
    file = lender.write("card", obligor.export(original, form).text)
    model = lender.imports(file, sample=LOANS)
    later = make_loans(300, seed=1).drop("bad").to_dicts()
    later += [later[0] | dict.fromkeys([name]) for name in later[0]]
    later += [row | {"housing": "boat", "age": -1} for row in later[:20]]
    for row in later:
        assert as_results(model.score(row)) == as_results(original.score(row))
    assert obligor.export(model, "sql").text.count("\n") > 50
    with pytest.raises(obligor.InputError, match="at least 18"):
        model.score(later[0] | {"age": 17})


def test_pmml_that_was_edited_is_read_as_it_now_is(lender):
    original = train(LOANS, recipe={"columns": {"arrears": {"special": [2, "none"]}}})
    text = obligor.export(original, "pmml").text.replace('initialScore="', 'initialScore="1')
    file = lender.write("card.pmml", text)
    assert '"decision"' in lender.cannot_import(file, sample=LOANS)
    model = lender.imports(file, "--points-only", LOANS)
    later = make_loans(200, seed=1)
    assert totals(model, later) == (original.score_frame(later)["score"] + 1000).to_list()


def test_a_table_that_is_cut_off_or_has_other_rows_is_refused_by_name(lender, original):
    text = obligor.export(original, "csv").text
    lines = text.splitlines(keepends=True)
    for changed, message in (
        ([line for line in lines if not line.startswith("missing,age,")], 'some bins of "age"'),
        ([line for line in lines if line.split(",")[1] != "age"], 'the points of "age"'),
        ([line for line in lines if not line.startswith("share,tree,unseen")], "some leaves"),
        ([text.replace("\nterm,", "\nfee,", 1)], 'the kind "fee"'),
    ):
        file = lender.write("card.csv", "".join(changed))
        assert message in lender.cannot_import(file, sample=LOANS)
