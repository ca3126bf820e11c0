"""The swap test: whether a refused applicant's first reason is what lowers the score most."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from obligor.errors import DataError
from obligor.files.read import from_frame
from obligor.model.model import Model
from obligor.recipe.columns import read_inputs
from obligor.strategy.decision import DECISIONS, decide_each
from obligor.strategy.policy import pds_and_scores


@dataclass(frozen=True)
class Fidelity:
    fidelity: float
    """`first_reason_gain` over `best_gain`; 1 if every first reason is the best single swap."""
    first_reason_gain: float
    best_gain: float
    """Both are mean gains in log-odds."""
    agreement: float
    """The share of the applicants whose first reason is their best single swap."""
    applicants: int


def reason_fidelity(
    model: Model, frame: object, *, applicants: int = 300, donors: int = 20, seed: int = 0
) -> Fidelity:
    """The swap test, on a polars or pandas frame of applicants that the model was not trained on.

    Up to `applicants` declined ones are drawn. Each scored column or ratio in turn takes the
    values of `donors` approved ones, and its gain is the mean fall in the log-odds of default.
    """
    inputs = read_inputs(from_frame(frame), model.encoder.fields, model.recipe)
    return swap_test(model, inputs, applicants, donors, seed)


def swap_test(
    model: Model, inputs: pl.DataFrame, applicants: int, donors: int, seed: int
) -> Fidelity:
    """`reason_fidelity`, on columns that have already been read by the recipe."""
    rng, names = np.random.default_rng(seed), list(model.encoder.inputs)
    inputs, encode = model.encoder.derive_frame(inputs), model.encoder.encode_input_frame
    inputs = inputs[[name for name in names if name in inputs]]
    log_odds = model.log_odds(encode(inputs))
    scores = pds_and_scores(log_odds, model.recipe.scale)[1]
    decisions = np.take(DECISIONS, decide_each(model.policy, scores))
    declined, approved = (np.flatnonzero(decisions == each) for each in ("decline", "approve"))
    if not (len(declined) and len(approved)) or min(applicants, donors) < 1:
        raise DataError(
            "The swap test needs declined and approved applicants, and there are "
            f"{len(declined):,} and {len(approved):,}. Give it more rows, and ask for at least "
            "one of each."
        )
    declined = rng.permutation(declined)[:applicants]
    copies = inputs[np.repeat(declined, donors)]
    given = inputs[rng.choice(approved, len(declined) * donors)]
    swapped = [
        model.log_odds(encode(copies.with_columns(given[name]))).reshape(-1, donors).mean(axis=1)
        for name in names
    ]
    gains = log_odds[declined, None] - np.column_stack(swapped)

    answers = model.answers_by_score(encode(inputs[declined]))
    first = gains[
        np.arange(len(gains)), [names.index(a.reasons[0].characteristic) for a in answers]
    ]
    best = gains.max(axis=1)
    return Fidelity(
        fidelity=float(first.mean() / best.mean()),
        first_reason_gain=float(first.mean()),
        best_gain=float(best.mean()),
        agreement=float((first == best).mean()),
        applicants=len(declined),
    )
