"""Every error that Obligor raises on purpose. Each message names the cause and the remedy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True, slots=True)
class Fault:
    """One thing wrong with a request. `path` leads to the field; `detail` holds no user's value."""

    path: tuple[str | int, ...]
    code: str
    detail: str

    def under(self, *parents: str | int) -> "Fault":
        """The same fault, seen from a document that holds this one at `parents`."""
        return Fault((*parents, *self.path), self.code, self.detail)


class ObligorError(Exception):
    """The root of the tree."""

    def __init__(self, message: str, faults: Sequence[Fault] = ()) -> None:
        super().__init__(message)
        self.faults = tuple(faults)

    @classmethod
    def of(cls, faults: Sequence[Fault]) -> Self:
        """An error whose message is its first few faults."""
        more = f" There are {len(faults) - 3:,} more faults." if len(faults) > 3 else ""
        return cls(" ".join(fault.detail for fault in faults[:3]) + more, faults)

    def under(self, *parents: str | int) -> Self:
        return type(self)(str(self), [fault.under(*parents) for fault in self.faults])


class DataError(ObligorError):
    """A file or frame cannot be read, or its rows cannot train a model."""


class RecipeError(ObligorError):
    """A recipe or an option is wrong."""


class InputError(ObligorError):
    """An applicant, a record or a request is wrong."""


class ArtifactError(ObligorError):
    """A model file is damaged, too new, or does not reproduce its stored scores."""


class NotFoundError(ObligorError):
    """No portfolio, model, record, decision, job or key has that name."""


class UnknownNameError(NotFoundError):
    """No portfolio or model has that name. `choices` says which do, for a caller who may know."""

    def __init__(self, problem: str, choices: str) -> None:
        super().__init__(f"{problem} {choices}")
        self.problem = problem


class GoneError(ObligorError):
    """It was there, and has been erased."""


class DeletedModelError(GoneError, ArtifactError):
    """The version's artifact has been deleted, so it answers and replays nothing."""


class ConflictError(ObligorError):
    """The request is well formed, but contradicts what is stored."""


class AuthenticationError(ObligorError):
    """The API key is absent, unknown, revoked or expired."""


class ScopeError(ObligorError):
    """The API key does not allow this."""


class UnavailableError(ObligorError):
    """The database, or a revision of the design set, cannot be reached now. A retry may succeed."""


class SetupError(ObligorError):
    """A setting, the schema or the installation needs the operator's attention."""


class DataWarning(UserWarning):
    """Something that training inferred, set aside or found suspect."""
