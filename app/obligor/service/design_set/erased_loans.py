"""Keeping other borrowers' decisions replayable after a loan has been erased.

A model that follows the design set may have had that loan among an applicant's neighbours. So it
keeps a trace: the loan's bins, outcome, weight and age, which is what its artifact would hold had
it been trained on the loan. A trace holds no value of any input.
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
from obligor.service.design_set import stored_loans
from obligor.service.design_set.erasure import HeldRecord
from obligor.service.design_set.store import present_at, with_revisions
from obligor.service.design_set.tables import changes, records, traces


class _Trace(Document):
    slots: tuple[int, ...]
    bad: bool
    weight: float | None
    recency: int


def save_traces(connection: sa.Connection, model: Model, held: Sequence[HeldRecord]) -> None:
    """Call it before `held` are blanked. A loan that the model's filters leave out needs none."""
    for each in held:
        loan = apply_filters(stored_loans.read([[each.loan]], model.recipe).loans, model.recipe)[0]
        if not len(loan):
            continue
        trace = _Trace(
            slots=model.encoder.encode_frame(loan.inputs).slots[0].tolist(),
            bad=each.loan.bad,
            weight=stored_loans.followed_weight(each.loan),
            recency=int(Identities.of(loan, model.recipe).recency[0]),
        )
        key = {"model_id": model.model_id, "record": each.id}
        connection.execute(traces.delete().filter_by(**key))
        connection.execute(traces.insert().values(**key, content=trace.model_dump_json()))


def with_erased(
    database: Database, model: Model, added: Additions, design: int, revision: int, *, after: int
) -> Additions:
    """`added`, and the erased loans that came after `after` and were present at `revision`.

    It is to be called after `added` was read, so that a loan erased in between is not missed.
    """
    query = (
        sa.select(records.c.loan_id, traces.c.content)
        .select_from(with_revisions)
        .join(traces, traces.c.record == records.c.id)
        .where(traces.c.model_id == model.model_id, records.c.design_set == design)
        .where(changes.c.revision > after, present_at(revision))
    )
    with database.read() as connection:
        stored = {row.loan_id: row.content for row in connection.execute(query)}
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
