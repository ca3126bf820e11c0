"""Examples for the API docs. They fit the model of `obligor demo`."""

from fastapi import Body, Path
from fastapi.openapi.models import Example

from obligor.demo import APPLICANT


def _body(**examples: Example) -> object:
    """What marks a route's parameter as its body, with these examples."""
    return Body(openapi_examples=examples)


SCORE = _body(
    champion=Example(summary="The champion's answer", value={"applicant": APPLICANT}),
    named=Example(
        summary="Another model, with your own reference",
        value={"applicant": APPLICANT, "model": "knn", "reference": "app-1842"},
    ),
    quote=Example(
        summary="A quote that is not recorded",
        value={"applicant": APPLICANT, "explain": False, "record": False},
    ),
)

_ITEMS = [
    {"applicant": APPLICANT, "reference": "app-1843"},
    {"applicant": {**APPLICANT, "credit_amount": "12k"}, "reference": "app-1844"},
]
BATCH = _body(two=Example(summary="One answer and one problem", value={"items": _ITEMS}))

_TENSORS = [
    {"name": n, "shape": [1], "datatype": "BYTES" if isinstance(v, str) else "FP64", "data": [v]}
    for n, v in APPLICANT.items()
]
INFER = _body(one=Example(summary="One applicant", value={"inputs": _TENSORS}))

_LOAN = {"id": "loan-1", "applicant": APPLICANT, "bad": True, "date": "2026-05-01"}
_OUTCOME = {"decision_id": "019b5a3e-7c10-7d2e-8f41-6a0c93b7e215", "bad": False}
APPEND = _body(
    loan=Example(summary="A loan with its applicant", value={"records": [_LOAN]}),
    decision=Example(summary="The outcome of a recorded decision", value={"records": [_OUTCOME]}),
)

_DECLINE = {"decision": "decline", "comment": "Employer unknown", "reason_codes": ["U12"]}
OVERRIDE = _body(
    approve=Example(summary="An approval", value={"decision": "approve", "comment": "Payslips"}),
    decline=Example(
        summary="A decline of a referral that is still open",
        value=_DECLINE | {"expected_decision": "refer"},
    ),
)

RECALIBRATE = _body(plain=Example(summary="The newest scorecard", value={"model": "scorecard"}))

RETRAIN = _body(
    plain=Example(summary="The champion's family, not promoted", value={}),
    contest=Example(
        summary="Two challengers", value={"families": ["scorecard", "knn"], "promote": "if-better"}
    ),
)

SETTINGS = _body(plain=Example(summary="One person promotes", value={"two_person": False}))

ROLLBACK = _body(plain=Example(summary="In the first portfolio", value={}))

REF = Path(openapi_examples={"family": Example(summary="The newest scorecard", value="scorecard")})

PROMOTE = _body(
    plain=Example(summary="The newest kNN", value={"model": "knn"}),
    pinned=Example(summary="One version, frozen", value={"model": "knn:1", "pin": True}),
)

ERASE = _body(
    look=Example(summary="What would go", value={"reference": "app-1842", "dry_run": True})
)

RETENTION = _body(
    look=Example(summary="What is past five years", value={"days": 1826, "dry_run": True})
)

_NO_ERASURES = {"exported_at": "2026-05-31T18:00:00Z", "decisions": [], "loans": []}
ERASURES = _body(
    empty=Example(summary="An empty list", value={"format": "obligor-erasures-1", **_NO_ERASURES})
)
