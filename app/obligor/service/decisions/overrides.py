"""Overriding a decision: a person settles a referral, or overrules the model."""

import dataclasses
import re
from dataclasses import replace
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from obligor.db.tables import now
from obligor.documents import Document
from obligor.errors import ConflictError
from obligor.files.names import loose_key
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.decisions import override_store, store
from obligor.service.decisions.answers import RecordedDecision, recorded
from obligor.service.decisions.idempotency import KeyedRequest, key_reused
from obligor.service.decisions.override_store import Override, Settled
from obligor.service.governance import audit
from obligor.service.monitoring import overridden
from obligor.service.requests import Comment, Label
from obligor.strategy.decision import Decision

MAX_REASON_CODES = 10


def _one_code(code: str) -> str:
    if re.search(r"[;\r\n]", code):
        raise ValueError("a reason code may hold no semicolon or line break. List each by itself")
    return code


class OverrideRequest(Document):
    decision: Settled
    comment: Comment = Field(description="Why.")
    reason_codes: list[Annotated[Label, AfterValidator(_one_code)]] = Field(
        default_factory=list,
        max_length=MAX_REASON_CODES,
        description="Your own or the model's. A decline needs one or more, for the applicant.",
    )
    expected_decision: Decision | None = Field(
        None, description="The `final_decision` that you saw; 409 if it is another by now."
    )

    @model_validator(mode="after")
    def _a_decline_has_reasons(self) -> Self:
        if self.decision == "decline" and not self.reason_codes:
            raise ValueError(
                'A decline needs "reason_codes": the principal reasons to give the applicant'
            )
        return self


def override(
    service: Service,
    decision_id: str,
    request: OverrideRequest,
    *,
    actor: str,
    keyed: KeyedRequest | None = None,
) -> tuple[RecordedDecision, bool]:
    """The decision with its new override, and whether that had been made already.

    It is one commit. The stored answer stays as it is, and the latest override is final.
    """
    with service.database.write() as connection:
        record = store.get(connection, decision_id)
        override_store.lock(connection, record.id)
        record = store.get(connection, decision_id)  # As whoever held the lock has left it.
        (before,) = recorded(connection, [record])
        if keyed and (use := override_store.use_of(connection, keyed.digests[0])):
            if (use.decision_id, use.fingerprint) != (record.id, keyed.digests[1]):
                raise key_reused()
            return _with(before, before.overrides[: use.position + 1]), True

        codes = list(dict.fromkeys(request.reason_codes))
        new = Override(request.decision, request.comment, codes, actor, now())
        if not keyed and _repeats_the_last(before, new):
            return before, True
        _check_it_changes(before, new, request.expected_decision)
        position, digests = len(before.overrides), keyed.digests if keyed else None
        if not override_store.add(connection, record.id, position, new, digests):
            raise key_reused()
        overridden.save(connection, record._replace(final_decision=new.decision))
        where = before.portfolio, record.id
        moved = {"before": before.final_decision, "after": new.decision}
        audit.record(connection, actor, "decision.override", *where, comment=None, **moved)
    return _with(before, [*before.overrides, new]), False


def _with(decision: RecordedDecision, overrides: list[Override]) -> RecordedDecision:
    return replace(decision, final_decision=overrides[-1].decision, overrides=overrides)


def _repeats_the_last(before: RecordedDecision, new: Override) -> bool:
    return any(replace(last, created_at=new.created_at) == new for last in before.overrides[-1:])


def _check_it_changes(before: RecordedDecision, new: Override, expected: Decision | None) -> None:
    """A decline may be made again with other reasons, which corrects them."""
    final, by, reasons = before.final_decision, before.model, [r.code for r in before.reasons]
    if before.overrides:
        last = before.overrides[-1]
        by, reasons = f"{last.actor} at {last.created_at:%Y-%m-%d %H:%M} UTC", last.reason_codes
    state = f'The final decision is "{final}", by {by}'
    if expected not in (None, final):
        raise ConflictError(f'{state}, and not "{expected}". Look at it again before overriding.')
    if new.decision == final and (final == "approve" or new.reason_codes == reasons):
        raise ConflictError(f"{state}, so this override would change nothing.")


def without_protected(service: Service, found: list[RecordedDecision]) -> list[RecordedDecision]:
    """The decisions as an underwriter may see them: what the model may not use, they may not."""
    catalog, barred = service.latest_catalog(), {}
    for name in {each.portfolio for each in found}:
        recipe = Recipe.model_validate_json(catalog.portfolio(name).recipe)
        barred[name] = set(map(loose_key, recipe.protected))

    def shown(each: RecordedDecision) -> RecordedDecision:
        values = {
            k: v for k, v in each.applicant.items() if loose_key(k) not in barred[each.portfolio]
        }
        return dataclasses.replace(each, applicant=values)

    return list(map(shown, found))
