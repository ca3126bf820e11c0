"""What a follower made of a loan that has since been erased.

Other borrowers' decisions were made with that loan among their neighbours, and must still replay.
A trace is what the model's artifact would hold of it, had it been trained on it: its bins, its
outcome, its weight and its age. It holds no value of any input.
"""

import math
from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from obligor.db.database import Database
from obligor.documents import Document
from obligor.families.base import Additions
from obligor.families.sample import Identities
from obligor.features.encoder import Rows
from obligor.model.model import Model
from obligor.recipe.filters import apply_filters
from obligor.service.design_set import trace_store
from obligor.service.design_set.erasure import HeldRecord


class _Trace(Document):
    slots: tuple[int, ...]
    bad: bool
    weight: float | None
    recency: int


def leave(connection: sa.Connection, model: Model, held: Sequence[HeldRecord]) -> None:
    """Before `held` are blanked. One that the model's filters leave out needs none."""
    from obligor.service.design_set import stored_loans

    for each in held:
        loan = apply_filters(stored_loans.typed([each.loan], model.recipe).loans, model.recipe)[0]
        if not len(loan):
            continue
        trace = _Trace(
            slots=model.encoder.encode_frame(loan.inputs).slots[0].tolist(),
            bad=each.loan.bad,
            weight=each.loan.weight,
            recency=int(Identities.of(loan, model.recipe).recency[0]),
        )
        trace_store.save(connection, model.model_id, each.id, trace.model_dump_json())


def with_erased(
    database: Database, model: Model, added: Additions, design: int, revision: int, *, after: int
) -> Additions:
    """`added`, and the erased loans that came after `after` and were present at `revision`.

    It is to be called after `added` was read, so that a loan erased in between is not missed.
    """
    with database.read() as connection:
        stored = trace_store.find(connection, model.model_id, design, revision, after=after)
    known = set(added.identities.ids.tolist()) if stored else set()
    found = {n: _Trace.model_validate_json(text) for n, text in stored.items() if n not in known}
    if not found:
        return added
    every = found.values()
    made_up = model.encoder.typical_rows(np.array([each.slots for each in every], np.int32))
    return Additions(
        Rows(
            np.concatenate((added.rows.values, made_up.values)),
            np.concatenate((added.rows.slots, made_up.slots)),
        ),
        np.concatenate((added.bad, [each.bad for each in every])),
        np.concatenate((added.stated_weight, [each.weight or math.nan for each in every])),
        Identities(
            np.concatenate((added.identities.ids, list(found))),
            np.concatenate((added.identities.recency, [each.recency for each in every])),
        ),
    )
