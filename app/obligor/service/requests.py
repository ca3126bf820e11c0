"""What a caller sends about one applicant or one loan."""

import datetime
import re
from collections.abc import Sequence
from typing import Annotated, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    StrictInt,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import ErrorDetails

from obligor.documents import Document
from obligor.errors import Fault, InputError
from obligor.recipe.values import MAX_ID, MAX_WEIGHT, is_storable

MAX_ITEMS = 10_000
MAX_ITEMS_WITH_ALTERNATIVES = 100
MAX_COMMENT = 2_000
MAX_FAULTS = 100
"""The most that are listed for one document."""

DocumentT = TypeVar("DocumentT", bound=Document)


def trimmed(text: str) -> str:
    if not is_storable(text) or not text.strip():
        raise ValueError("may not be blank, nor hold NUL or a lone surrogate")
    return text.strip()


def _iso_date(value: object) -> object:
    if value is not None and not (
        isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value)
    ):
        raise ValueError("must be a date written as 2026-05-31")
    return value


Day = Annotated[datetime.date | None, BeforeValidator(_iso_date)]
Label = Annotated[str, Field(min_length=1, max_length=MAX_ID), AfterValidator(trimmed)]
Comment = Annotated[str, Field(min_length=1, max_length=MAX_COMMENT), AfterValidator(trimmed)]
LoanId = Annotated[Label | Annotated[StrictInt, Field(ge=0, lt=10**30)], AfterValidator(str)]
Applicant = Annotated[
    dict[str, object],
    WithJsonSchema(
        {
            "type": "object",
            "description": "Column name to value, with null for a missing value. "
            "GET /models/{ref} gives each model's own schema.",
            "additionalProperties": {"type": ["number", "string", "boolean", "null"]},
        }
    ),
]


class Item(Document):
    """One application to score."""

    applicant: Applicant
    reference: LoanId | None = Field(None, description="Your own name for this application.")
    date: Day = Field(
        None, description="Of the application, for monitoring and the outcome; by default today."
    )


class InPortfolio(Document):
    portfolio: Label | None = Field(None, description="By default the first that was created.")


class Commented(Document):
    comment: Comment | None = Field(None, description="Why, for the audit log.")


class ScoreOptions(InPortfolio):
    model: Label | None = Field(
        None,
        description="family:version, a family's newest, or a model_id; by default the champion.",
    )
    explain: StrictBool = Field(True, description="False leaves `explanation` empty; reasons stay.")
    alternatives: StrictBool = Field(
        False, description="Add up to three smallest changes that would get an approval."
    )
    record: StrictBool = Field(True, description="False stores no decision.")
    min_revision: Annotated[StrictInt, Field(ge=0, lt=2**31)] | None = Field(
        None, description="Wait up to 2 s for this revision of the design set."
    )


class LoanRecord(Document):
    """A loan's outcome, with its applicant or with the decision that recorded the applicant."""

    id: LoanId | None = Field(None, description="By default the decision's reference, else its id.")
    applicant: Applicant | None = None
    decision_id: Label | None = None
    bad: StrictBool | Literal[0, 1]
    date: Day = Field(None, description="Of the application; by default that of the decision.")
    weight: Annotated[float, Field(gt=0, le=MAX_WEIGHT, strict=True)] | None = None

    @model_validator(mode="after")
    def _has_an_applicant(self) -> Self:
        if self.applicant is None and self.decision_id is None:
            raise ValueError("needs an applicant or a decision_id")
        return self


def validated(kind: type[DocumentT], content: object, *, is_body: bool = False) -> DocumentT:
    """A whole body is read as FastAPI reads it, so that every route gives the same error codes."""
    try:
        return kind.model_validate(content, from_attributes=is_body)
    except ValidationError as error:
        raise invalid_request(error.errors()) from None


def each_validated(kind: type[DocumentT], given: Sequence[object]) -> list[DocumentT | InputError]:
    """Validate each document alone, so that a malformed one hides no other's result."""
    results: list[DocumentT | InputError] = []
    for content in given:
        try:
            results.append(validated(kind, content))
        except InputError as error:
            results.append(error)
    return results


def invalid_request(errors: list[ErrorDetails]) -> InputError:
    """Pydantic's findings as faults. The input that it would echo is left behind."""
    faults: dict[tuple[str | int, ...], Fault] = {}
    for error in errors[:MAX_FAULTS]:
        path = error["loc"]
        # Under a field that holds one value, what follows is only the name of a union's member.
        if len(path) > 1 and path[0] in ("id", "reference", "bad"):
            path = path[:1]
        path = tuple(key[:100] if isinstance(key, str) else key for key in path)
        problem = _PLAINER.get(error["type"], error["msg"].removeprefix("Value error, "))
        name = f'"{path[-1]}": ' if path and isinstance(path[-1], str) else ""
        faults.setdefault(path, Fault(path, error["type"], f"{name}{problem}."))
    return InputError.of(list(faults.values()))


_PLAINER = {
    "extra_forbidden": "there is no such field",
    "missing": "this is required",
    "model_type": "A JSON object is needed here",
    "model_attributes_type": "A JSON object is needed here",
    "dict_type": "must be a JSON object",
}
