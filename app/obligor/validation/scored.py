"""What a model says of some loans."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.features.loans import Loans
from obligor.metrics.figures import Predictions
from obligor.scoring.model import Model
from obligor.scoring.policy import grade_of, pds_and_scores


@dataclass(frozen=True)
class Scored:
    rows: Ints
    """Their places among all the loans measured on."""
    pd: Floats
    scores: Ints
    approved: Bools
    """A referral is not an approval."""
    grade: Ints
    """0 is the best."""

    @classmethod
    def by(cls, model: Model, loans: Loans, rows: Ints) -> "Scored":
        """`loans` are those at `rows`."""
        return cls.of(model, model.log_odds(model.encoder.encode_frame(loans.inputs)), rows)

    @classmethod
    def of(cls, model: Model, log_odds: Floats, rows: Ints) -> "Scored":
        pd, scores = pds_and_scores(log_odds, model.recipe.scale)
        grade = grade_of(scores, model.policy)
        return cls(rows, pd, scores, scores >= model.policy.cutoff, grade)

    @classmethod
    def joined(cls, parts: Sequence["Scored"]) -> "Scored":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def against(self, bad: Bools, weight: Floats) -> Predictions:
        """Beside the outcomes and weights of all the loans measured on."""
        return Predictions(self.rows, self.pd, self.approved, bad[self.rows], weight[self.rows])
