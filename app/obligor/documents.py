"""The base of everything that is written down: recipes, options and the parts of a manifest."""

from collections.abc import Sequence
from typing import Annotated, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError


class Document(BaseModel):
    """Immutable, finite, and without unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def as_tuple(value: object) -> object:
    """For a key that takes a list, or one value alone."""
    return value if isinstance(value, list | tuple) else (value,)


T = TypeVar("T")
Grid = Annotated[tuple[T, ...], BeforeValidator(as_tuple), Field(min_length=1, max_length=20)]
"""An option that takes one value, or several among which the best is searched."""


def describe_invalid(error: ValidationError, within: Sequence[str] = ()) -> str:
    """One line that names each wrong key, as a dotted path, and what is wrong with it."""
    problems: dict[str, str] = {}
    for item in error.errors(include_input=False):
        # Pydantic puts the name of a union's member into the path; a user never wrote it.
        keys = [str(key) for key in item["loc"] if not _names_a_type(str(key))]
        message = "unknown key" if item["type"] == "extra_forbidden" else item["msg"]
        problems.setdefault(".".join([*within, *keys]), message.removeprefix("Value error, "))
    return "; ".join(f"{path}: {text}" if path else text for path, text in problems.items())


def _names_a_type(key: str) -> bool:
    return key.startswith(("constrained-", "function-", "literal[", "tuple[", "list["))
