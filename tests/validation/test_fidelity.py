import numpy as np
import polars as pl
import pytest

import obligor
from obligor.families.scorecard import Scorecard
from obligor.model.model import Model
from tests.synthetic import applicants, make_loans, train

NEW = make_loans(600, seed=5)


@pytest.fixture(scope="module")
def card():
    return train(make_loans(3000))


def test_it_equals_the_swap_test_worked_out_from_a_scorecards_points(card):
    answers = [card.score(each) for each in applicants(NEW)]
    points = pl.DataFrame(
        [{p["characteristic"]: p["points"] for p in a.explanation["points"]} for a in answers]
    )
    approved = np.array([a.decision == "approve" for a in answers])
    gains = (
        (points.to_numpy()[approved].mean(axis=0) - points.to_numpy()[~approved]) * np.log(2) / 20
    )
    first = [
        points.columns.index(a.reasons[0].characteristic)
        for a in answers
        if a.decision == "decline"
    ]

    found = obligor.reason_fidelity(card, NEW, applicants=1000, donors=400)
    assert found.applicants == len(gains)
    assert found.best_gain == pytest.approx(gains.max(axis=1).mean(), rel=0.01)
    assert found.first_reason_gain == pytest.approx(
        gains[np.arange(len(gains)), first].mean(), rel=0.01
    )
    assert found.fidelity == found.first_reason_gain / found.best_gain


def test_reasons_that_always_name_one_column_fail_it(card):
    class OneTune(Scorecard):
        def shortfalls(self, rows, baseline, link):
            return np.tile(np.array(self.encoder.names) == "housing", (len(rows), 1)).astype(float)

    predictor = OneTune(card.encoder, card.predictor.details)
    unfaithful = Model(card.content, card.provenance, predictor, card.profile, card.model_id)
    assert (
        obligor.reason_fidelity(unfaithful, NEW).fidelity
        < 0.5
        < 0.9
        < obligor.reason_fidelity(card, NEW).fidelity
    )


def test_it_needs_declined_and_approved_applicants(card):
    with pytest.raises(obligor.DataError, match="there are 0 and"):
        obligor.reason_fidelity(card, NEW.filter(card.score_frame(NEW)["decision"] == "approve"))
