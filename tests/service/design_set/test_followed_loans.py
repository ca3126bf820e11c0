"""A model that follows the design set reads appended loans as training would have read them."""

import json
from datetime import date

import numpy as np
import polars as pl
import pytest

import obligor
from obligor.recipe.filters import apply_filters
from obligor.service.design_set import stored_loans
from obligor.service.design_set.store import Record
from tests.installation import APPLICANT, LOANS

RECIPE = {
    "target": "bad",
    "missing": ["unknown", -1],
    "columns": {"arrears": {"special": [-7, "no file"]}, "age": {"min": 16, "max": 120}},
    "ratios": {"per_year": {"formula": "income / age"}},
    "filters": {"earning": "income > 100"},
}
VALUES = [
    *(None, "", " ", "NA", "unknown", "no file", " No File", "own", " OWN ", "boat", True),
    *(0, -1, -7, 17, 50, 41.0, 0.25, 1e200, 10**30, "41", "+5", ".5", "1e3", "007", "Infinity"),
    *(["1,5", 1.5], ["12%", 0.12], ["-", 0.0], ["-", None], ["1.234,5", 1234.5]),
]


@pytest.mark.filterwarnings("ignore::obligor.DataWarning")
def test_any_stored_value_falls_in_the_bin_that_a_frame_gives_it():
    model = obligor.train(LOANS.drop("sex"), recipe=RECIPE, holdout=0)
    sent = [{}, *({**APPLICANT, name: value} for name in APPLICANT for value in VALUES)]
    records = [
        Record(str(n), json.dumps(each), n % 3 == 0, date(2026, 1, 1), 2.0)._replace(revision=2)
        for n, each in enumerate(sent)
    ]
    loans = apply_filters(stored_loans.loans_of(records, model.recipe), model.recipe)[0]
    added = stored_loans.additions_of(records, model)
    assert 100 < len(loans) < len(records)
    assert pl.Series(added.identities.ids).to_list() == loans.loan_ids().to_list()
    assert added.bad.tolist() == loans.bad.tolist()
    np.testing.assert_array_equal(added.rows.slots, model.encoder.encode_frame(loans.inputs).slots)
